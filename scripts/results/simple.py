"""The simple things that a reader would try first."""

from typing import Any

import pandas as pd
from cells import Row, change
from testbeds import Testbed

import rerank
from rerank.retrieval.options import SearchSettings, first_stage_grid

HITS = 100  # enough for nDCG@10, and RM3 is slow
_RM3_GRID = {"k1": [1.2], "b": [0.4, 0.75], "rm3": [True], "fb_terms": [10, 30], "original_weight": [0.5, 0.8]}


def with_adjacent_chunks(bed: Testbed) -> pd.DataFrame | None:
    """Each hit, followed by its previous and its next chunk."""
    if "sequence" not in bed.corpus.graphs:
        return None
    links = bed.corpus.graphs["sequence"].to_edges()
    ids = links.ids.to_pandas()
    pairs = pd.DataFrame({"doc_id": ids[links.sources].to_numpy(), "next_to": ids[links.targets].to_numpy()})
    hits = bed.run.groupby("query_id").head(HITS)
    hits = hits.assign(score=-hits.groupby("query_id").cumcount())
    beside = hits.merge(pairs).assign(doc_id=lambda rows: rows.pop("next_to"), score=lambda rows: rows["score"] - 0.5)
    both = pd.concat([hits, beside[hits.columns]]).sort_values("score", ascending=False)
    return both.drop_duplicates(["query_id", "doc_id"])


def _rm3_runs(bed: Testbed) -> list[Any]:
    return [bed.search(each) for each in first_stage_grid(SearchSettings(hits=HITS), _RM3_GRID) if each.rm3]


def simple_things(bed: Testbed, ours: rerank.Sweep) -> tuple[Row, rerank.Sweep]:
    """Their changes over BM25; and our sweep on top of the tuned RM3, which is that sweep's baseline."""
    first, *others = _rm3_runs(bed)
    on_rm3 = bed.sweep(first, bed.everything, first_stages=others)
    lexboost = bed.sweep(bed.run, rerank.Features(graph=bed.text_graph, methods="lexboost"))
    row = {"tuned RM3": change(bed.compare(bed.run, on_rm3.baseline)), "LexBoost": change(lexboost.comparison)}
    parts = ours.controls.parts
    row["title match"] = change(parts.rest) if parts and parts.other_evidence else ""
    adjacent = with_adjacent_chunks(bed)
    row["adjacent chunks"] = "" if adjacent is None else change(bed.compare(bed.run, adjacent))
    row["--graph"] = change(bed.sweep(bed.run, graph=bed.text_graph).comparison)
    row["--corpus"] = change(ours.comparison)
    return row, on_rm3
