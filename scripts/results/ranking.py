"""One collection's column in each table of ranking results."""

from typing import Any

from testbeds import Testbed

import rerank
from rerank.evaluation.verdicts import format_p
from rerank.graph.methods import all_methods

PLACEBOS, ADMITTED = 19, 50
_CALLS = {
    "reinforcement": "reinforcement(depth=[1,3,10])",
    "weighted": "weighted(clusters=text,corpus=docs.jsonl)",
    "topic_sensitive": "topic_sensitive(categories={categories},corpus=docs.jsonl)",
}

Column = dict[str, str]


def change(result: rerank.Comparison) -> str:
    mark = "‡" if result.p < 0.01 else "†" if result.significant else ""
    return f"{result.change / result.baseline:+.1%}{mark}"


def figure(result: rerank.Comparison) -> str:
    return f"{result.value:.4f} {change(result)}"


def _tuned_first_stage(bed: Testbed, runs: list[Any]) -> Any:
    """Each topic from the run that the other folds prefer: a sweep's baseline."""
    nothing = dict.fromkeys(bed.run["doc_id"], 1.0)
    return bed.sweep(runs[0], nothing, first_stages=runs[1:], w=0, k=1, a=1, divisions=1).baseline


def _ours(bed: Testbed, baseline: Any, runs: list[Any]) -> Column:
    column = {}
    for name, graphs in bed.graphs.items():
        column[f"untuned, {name}"] = figure(bed.compare(baseline, rerank.apply(baseline, graph=graphs)))
        result = bed.sweep(runs[0], graph=graphs, first_stages=runs[1:], placebo=PLACEBOS, divisions=1)
        assert result.controls.placebo is not None
        column[f"tuned, {name}"] = f"{figure(result.comparison)} ({result.controls.placebo.p:.2f})"
    return column


def main_columns(bed: Testbed) -> dict[str, Column]:
    with_rm3 = bed.first_stages(rm3=True)
    tuned_rm3 = _tuned_first_stage(bed, with_rm3)
    rm3 = bed.compare(bed.run, tuned_rm3)
    lexboost = bed.sweep(bed.run, rerank.Features(graphs=bed.graphs["text"], methods="lexboost"))
    alone = {
        "BM25": f"{rm3.baseline:.4f}",
        "tuned BM25": figure(bed.compare(bed.run, _tuned_first_stage(bed, bed.first_stages(rm3=False)))),
        "tuned RM3": figure(rm3),
        "LexBoost, text": figure(lexboost.comparison),
    }
    on_top = {"tuned RM3": f"{rm3.value:.4f}", **_ours(bed, tuned_rm3, with_rm3)}
    return {"alone": alone | _ours(bed, bed.run, [bed.run]), "on_rm3": on_top}


def method_column(bed: Testbed) -> Column:
    categories = "categories.tsv" if (bed.folder / "categories.tsv").exists() else "text"
    calls = {name: _CALLS.get(name, name).format(categories=categories) for name in all_methods()}
    calls["fatigued(variant=reverse)"] = "fatigued(variant=reverse)"
    column = {name: change(bed.sweep(bed.run, bed.features(call)).comparison) for name, call in calls.items()}
    beyond = bed.sweep(bed.run, graph=bed.graph, beyond=bed.graphs["text"][0]).comparison
    return column | {"what links add to text neighbours": f"{change(beyond)} (p {format_p(beyond.p)})"}


def other_runs_column(bed: Testbed) -> Column:
    """The untuned setting on the text graph."""
    rank, head = bed.run.groupby("query_id").cumcount() + 1, bed.run.groupby("query_id").head(100)
    cases: dict[str, tuple[Any, int | None]] = {
        "BM25 scores": (bed.run, None),
        "bare ranks": (bed.run.assign(score=-rank), None),
        "RRF scores": (bed.run.assign(score=1 / (60 + rank)), None),
        "100 hits": (head, None),
        f"100 hits, --admit {ADMITTED}": (head, ADMITTED),
    }
    return {
        name: change(bed.compare(run, rerank.apply(run, graph=bed.graphs["text"], admit=admit)))
        for name, (run, admit) in cases.items()
    }


def anchor_column(bed: Testbed) -> Column:
    rerank.write_anchors(bed.folder / "html", bed.folder / "anchors.jsonl")
    rerank.index(bed.folder / "anchors.jsonl", bed.folder / "anchors")
    anchors = rerank.Features(runs=rerank.search(bed.folder / "anchors", bed.folder / "topics.tsv"))
    results = {"BM25 over anchor text": bed.sweep(bed.run, anchors)}
    results |= {f"tuned, {name}": bed.sweep(bed.run, graph=graphs) for name, graphs in bed.graphs.items()}
    column = {name: f"{figure(each.comparison)} (p {format_p(each.comparison.p)})" for name, each in results.items()}
    return {"BM25": f"{bed.compare(bed.run, bed.run).baseline:.4f}", **column}
