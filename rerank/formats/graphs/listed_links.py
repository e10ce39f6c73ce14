"""Edge lists in which one cell holds several ids, such as all of a paper's references."""

import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace

import numpy as np
import pyarrow.compute as pc

from rerank.core.edges import EdgeList
from rerank.core.errors import shown
from rerank.core.ids import Array, as_strings, joined
from rerank.core.matching import encode
from rerank.core.notices import note, warn
from rerank.core.ragged import ranges, starts_of
from rerank.formats.tables.lists import TYPED_LIST, marked_list, split_at

_SEPARATORS = "|;,"
_NAMES_A_LIST = re.compile(
    r"(references|refs|works|citations|links|targets|ids|neighbou?rs|cites|cited_?by)$", re.IGNORECASE
)
_SAMPLE = 2000
_OFTEN = 0.2  # of the distinct cells


def _shape(identifier: str) -> str:
    return re.sub(r"\d+", "0", identifier)


def likely_separator(cells: Sequence[str], others: Collection[str], column_name: str) -> str | None:
    """What parts the ids in these cells, if anything does. `others` are ids from the other end of the links.

    An id may hold any of the separators, as URLs, DOIs and titles do. So the parts have to be ids that are seen
    elsewhere, or numbered like them, unless the column's name says that it is a list.
    """
    known = {*others, *cells}
    shapes = {_shape(each) for each in others if _shape(each) != each}
    for separator in _SEPARATORS:
        parts = [part for cell in cells if separator in cell for part in split_at(cell, separator)]
        if not parts or any(separator in each for each in others):
            continue
        if separator != "," and _NAMES_A_LIST.search(column_name):
            return separator
        if sum(part in known or _shape(part) in shapes for part in parts) > len(parts) / 2:
            return separator
    return None


def _expanded(edges: EdgeList, nodes: Array, lists: Sequence[list[str]]) -> EdgeList:
    """Each link to one of `nodes` becomes a link to each id of that node's list."""
    items = as_strings([item for own in lists for item in own])
    is_kept = np.ones(len(edges.ids), bool)
    is_kept[nodes] = False
    is_kept[edges.sources] = True
    codes, ids = encode(joined([edges.ids.filter(is_kept), items]))
    new_number = np.full(len(edges.ids), -1, np.int32)
    new_number[is_kept] = codes[: is_kept.sum()]

    # Every old node stands for a run of `members`: its list, or else itself alone.
    members = np.concatenate([new_number, codes[is_kept.sum() :]])
    lengths, firsts = np.ones(len(edges.ids), np.int64), np.arange(len(edges.ids))
    lengths[nodes] = list(map(len, lists))
    firsts[nodes] = len(edges.ids) + starts_of(lengths[nodes])[:-1]
    repeats = lengths[edges.targets]
    targets = members[ranges(firsts[edges.targets], repeats)]
    weights = None if edges.weights is None else edges.weights.repeat(repeats)
    return replace(edges, ids=ids, sources=new_number[edges.sources].repeat(repeats), targets=targets, weights=weights)


def _split_targets(edges: EdgeList, suspects: Array, column_name: str, separator: str | None, file: str) -> EdgeList:
    is_target = np.zeros(len(edges.ids), bool)
    is_target[edges.targets] = True
    nodes = np.flatnonzero(suspects & is_target)
    if not len(nodes):
        return edges
    is_source = np.zeros(len(edges.ids), bool)
    is_source[edges.sources] = True
    sample = edges.ids.take(nodes[:_SAMPLE]).to_pylist()
    split: Callable[[str], list[str] | None] = marked_list
    # `[1]` may be an id, but not if every target is like that and no source is.
    are_marked = sample[0].startswith(TYPED_LIST) or (
        not is_source[nodes].any() and all(marked_list(cell) is not None for cell in sample)
    )
    if separator or not are_marked:
        plain = edges.ids.filter(is_target & ~suspects)[:_SAMPLE].to_pylist()
        others = set(edges.ids.filter(is_source)[: 50 * _SAMPLE].to_pylist())
        chosen = separator or likely_separator([*sample, *plain], others, column_name)
        if chosen is None:
            listed = [cell for cell in sample if "|" in cell or ";" in cell]
            if len(listed) > _OFTEN * (len(sample) + len(plain)) and not is_source[nodes].any():
                warn(f"{file}: {shown(listed[0])} is taken as one id. If it is a list, give --list-separator.")
            return edges
        note(f"{file}: {column_name} holds lists, parted by {shown(chosen)}; --list-separator none takes each whole.")
        split = lambda cell: split_at(cell, chosen)  # noqa: E731
    cells = edges.ids.take(nodes).to_pylist()
    return _expanded(edges, nodes, [[cell] if (items := split(cell)) is None else items for cell in cells])


def with_lists_split(edges: EdgeList, column_names: tuple[str, str], separator: str | None, file: str) -> EdgeList:
    """Either end may be the lists. `separator` is the user's, or "none"."""
    if separator == "none":
        separator, pattern = None, f"^{TYPED_LIST}"
    elif separator:
        pattern = re.escape(separator)
    else:
        pattern = rf"^[\[{TYPED_LIST}]|[{_SEPARATORS}]"
    for name in column_names[::-1]:
        suspects = pc.match_substring_regex(edges.ids, pattern).to_numpy(zero_copy_only=False)
        if suspects.any():
            edges = _split_targets(edges, suspects, name, separator, file)
        edges = edges.reversed()
    return edges
