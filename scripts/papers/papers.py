"""The figures of docs/papers.md: every method on the collections with links, and the papers' claims."""

from collections.abc import Mapping
from typing import Any

import claims
from cells import Row, change, figure, listing, turned
from testbeds import MANUAL, Testbed
from updating import updating_figures, updating_table

import rerank
from rerank.experiments.report.tables import Listing
from rerank.graph.methods import all_methods

COLLECTIONS = ("Spider", "CACM", "Cora", "CISI", MANUAL)
_CALLS = {
    "reinforcement": "reinforcement(depth=[1,3,10])",
    "weighted": "weighted(clusters=text,corpus=docs.jsonl)",
    "topic_sensitive": "topic_sensitive(categories={categories},corpus=docs.jsonl)",
}


def _held_out(bed: Testbed, features: Any = None, **options: Any) -> rerank.Comparison:
    return bed.sweep(bed.run, features, measures=["AP"], **options).comparison


def _methods(bed: Testbed) -> Row:
    categories = "categories.tsv" if (bed.folder / "categories.tsv").exists() else "text"
    calls = {name: _CALLS.get(name, name).format(categories=categories) for name in all_methods() if name != "spread"}
    calls["fatigued(variant=reverse)"] = "fatigued(variant=reverse)"
    column = {name: change(_held_out(bed, bed.features(call))) for name, call in calls.items()}
    column["--graph alone"] = change(_held_out(bed, graph=bed.graph))
    column["--graph alone, --beyond the text graph"] = change(_held_out(bed, graph=bed.graph, beyond=bed.text_graph))
    return column


def _anchors(bed: Testbed) -> Row:
    rerank.write_anchors(bed.folder / "html", bed.folder / "anchors.jsonl")
    rerank.index(bed.folder / "anchors.jsonl", bed.folder / "anchors")
    anchors = rerank.Features(runs=rerank.search(bed.folder / "anchors", bed.folder / "topics.tsv"))
    results = {
        "BM25 over anchor text": _held_out(bed, anchors),
        "links": _held_out(bed, graph=bed.graph),
        "text graph": _held_out(bed, graph=bed.text_graph),
    }
    return {"BM25": f"{results['links'].baseline:.3f}", **{name: figure(each) for name, each in results.items()}}


def _claims(cacm: Testbed) -> dict[str, Listing]:
    updating = updating_figures(cacm)
    by_paper = {
        "fatigued": claims.fatigued(cacm.data, cacm),
        "d2pr": claims.d2pr(cacm.data),
        "reinforcement": claims.reinforcement(cacm, updating),
        "weighted": claims.weighted(cacm),
    }
    tables = {paper: Listing(["claim", "verdict", "measured"], rows) for paper, rows in by_paper.items()}
    return {**tables, "updating": updating_table(updating)}


def measure(bed: Testbed) -> dict[str, Any]:
    if bed.name == MANUAL:
        return {"anchors": _anchors(bed)}
    return {"methods": _methods(bed), "claims": _claims(bed) if bed.name == "CACM" else {}}


def tables(done: Mapping[str, Any]) -> dict[str, Listing]:
    methods = {name: done[name]["methods"] for name in ("CACM", "CISI", "Spider", "Cora")}
    return {
        "methods": listing(turned(methods)),
        "anchors": listing({"AP": done[MANUAL]["anchors"]}),
        **done["CACM"]["claims"],
    }
