"""A seeded web-like graph: heavy-tailed sites, 70% of links inside a site, 25% sinks, string ids."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rerank.formats.output.files import open_output
from rerank.formats.output.rows import write_rows

SIMPLE_WIKIPEDIA = (897_577, 6_986_460)
WIKIPEDIA_2011 = (6_832_616, 144_231_297)
_INSIDE, _SINKS = 0.7, 0.25


def _site_sizes(nodes: int, random: np.random.Generator) -> np.ndarray:
    sizes = np.minimum(20 * (1 + random.pareto(1.1, nodes // 20 + 1)), max(nodes // 50, 20)).astype(np.int64)
    ends = np.minimum(np.cumsum(sizes), nodes)
    return np.diff(np.unique(np.concatenate([[0], ends, [nodes]])))


def _links(sizes: np.ndarray, edges: int, random: np.random.Generator) -> Iterator[np.ndarray]:
    """Distinct links without loops as `source << 32 | target`, in order of source."""
    nodes = int(sizes.sum())
    site_size, site_start = np.repeat(sizes, sizes), np.repeat(np.cumsum(sizes) - sizes, sizes)
    # A page cannot have many distinct links inside a small site.
    activity = np.minimum(random.lognormal(0, 1, nodes), site_size * nodes / edges / 2)
    activity[random.random(nodes) < _SINKS] = 0
    degrees = (activity > 0) + random.poisson(activity * (edges - (activity > 0).sum()) / activity.sum())
    popular = random.permutation(nodes)
    for first in range(0, nodes, 200_000):
        pages = np.arange(first, min(first + 200_000, nodes))
        sources = np.repeat(pages, degrees[pages])
        inside = random.random(len(sources)) < _INSIDE
        links = np.empty(0, np.int64)
        for attempt in range(12):  # a repeat or a loop is drawn again, of the same kind while there is room
            draw = random.random(len(sources))
            local = site_start[sources] + (site_size[sources] * draw ** (2 if attempt < 3 else 1)).astype(np.int64)
            targets = np.where(inside & (attempt < 10), local, popular[(nodes * draw**3).astype(np.int64)])
            keys = sources << 32 | targets
            new = np.zeros(len(keys), bool)
            new[np.unique(keys, return_index=True)[1]] = True
            new &= sources != targets
            if len(links):
                new &= links[np.minimum(np.searchsorted(links, keys), len(links) - 1)] != keys
            links = np.sort(np.concatenate([links, keys[new]]))
            sources, inside = sources[~new], inside[~new]
        yield links


def write_web_graph(path: Path, nodes: int, edges: int, shuffled: bool = False, seed: int = 0) -> Path:
    """Write the edge list unless it exists. `shuffled` scrambles both the ids and the order of the lines."""
    if path.exists():
        return path
    random = np.random.default_rng(seed)
    sizes = _site_sizes(nodes, random)
    site = np.repeat(np.arange(len(sizes)), sizes)
    page = np.arange(nodes) - np.repeat(np.cumsum(sizes) - sizes, sizes)
    ids = pc.binary_join_element_wise("s", pa.array(site).cast("string"), ".org/p", pa.array(page).cast("string"), "")
    parts = _links(sizes, edges, random)
    if shuffled:
        parts = iter([random.permutation(np.concatenate(list(parts)))])
        ids = ids.take(random.permutation(nodes))
    with open_output(path) as file:
        for part in parts:
            write_rows(
                file,
                len(part),
                lambda rows, p=part: [ids.take(p[rows] >> 32), ids.take(p[rows] & 0xFFFFFFFF)],
            )
    return path
