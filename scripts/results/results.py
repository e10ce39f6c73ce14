"""The tables and the computed phrases of docs/results.md."""

from collections.abc import Iterable, Mapping
from statistics import median
from typing import Any

from cells import Row, change, gain, listing
from chart import draw
from defaults import leave_one_out
from tasks import GROUPED, UNGROUPED, WITH_HISTORY, Figures, measure  # noqa: F401
from testbeds import CRANFIELD, DL19, ROOT

from rerank import Comparison
from rerank.experiments.report.tables import Listing

_NEW = ("doc2dial", "COVID-QA", "Natural Questions", "OTT-QA", "EntailmentBank", "JSQuAD")
_TASKS = {
    "multi-hop": ("2WikiMultiHopQA", "MuSiQue", "OTT-QA", "EntailmentBank"),
    "chunks": ("QMSum", "Chroma", "doc2dial", "COVID-QA", "ObliQA"),
    "ad hoc": ("NFCorpus", "CACM", "CISI", CRANFIELD, "Medline", "Cora"),
    "one hop": ("Natural Questions", "JSQuAD"),
    "other": ("ArguAna", "Spider", "ToolLens"),
}
_SEARCHED = {name: task for task, names in _TASKS.items() for name in names}
_SLOWEST = ("OTT-QA", "ArguAna", "ObliQA", "COVID-QA", "Natural Questions")
COLLECTIONS = (*_SLOWEST, *(name for name in _SEARCHED if name not in _SLOWEST), DL19)
_NEURAL = {
    "tasb": "TAS-B",
    "ada2": "OpenAI ada-002",
    "splade": "SPLADE++",
    "repllama": "RepLLaMA",
    "bm25-rankgpt35": "BM25, then RankGPT",
    "splade-rankvicuna": "SPLADE++, then RankVicuna",
}
Results = Mapping[str, Mapping[str, Comparison]]  # by row, and then by column


def _column(results: Results, name: str) -> list[Comparison]:
    return [own[name] for own in results.values() if name in own]


def _counts(results: list[Comparison]) -> str:
    signs = [each.change > 0 for each in results if each.significant]
    return f"{signs.count(True)}, {signs.count(False)}"


def _summary(results: Results) -> dict[str, Row]:
    columns = {name: _column(results, name) for own in results.values() for name in own}
    return {
        "median": {name: f"{median(map(gain, own)):+.1%}" for name, own in columns.items()},
        "significant gains, losses": {name: _counts(own) for name, own in columns.items()},
    }


def _rows(results: Results, run: str = "run") -> dict[str, Row]:
    """Each row's own baseline, and then its changes."""
    rows = {}
    for name, own in results.items():
        first = next(iter(own.values()))
        rows[name] = {run: f"{first.baseline:.3f}"} | {column: change(each) for column, each in own.items()}
    return rows


def _main(main: Results) -> Listing:
    rows = {
        f"{name}{' §' * (name in _NEW)}": {"task": _SEARCHED[name], **row} for name, row in _rows(main, "BM25").items()
    }
    return listing(rows | _summary(main))


def _instead(done: Mapping[str, Figures]) -> Listing:
    results = {name: own.instead | {"both, held-out": own.main["both, held-out"]} for name, own in done.items()}
    rows = {name: {column: change(each) for column, each in own.items()} for name, own in results.items()}
    return listing(rows | _summary(results))


def _on_top(runs: Mapping[str, Results]) -> Listing:
    rows = {}
    for run, results in runs.items():
        rows[run] = {"runs": str(len(results))}
        for column in next(iter(results.values())):
            own = _column(results, column)
            rows[run][column] = f"{median(map(gain, own)):+.1%} ({_counts(own)})"
        rows[run]["both, untuned: worst"] = _worst({name: gain(own["both, untuned"]) for name, own in results.items()})
    return listing(rows)


def _history(done: Mapping[str, Figures]) -> Listing:
    results = {}
    for name in WITH_HISTORY:
        own = done[name]
        results[name] = {"no history, untuned": own.main["graphs, untuned"], "untuned": own.history["untuned"]}
        results[name]["held-out"] = own.history[UNGROUPED]
        if GROUPED in own.history:
            results[f"{name}, grouped by database"] = {"held-out": own.history[GROUPED]}
    return listing(_rows(results, "BM25"))


def _worst(gains: Mapping[str, float]) -> str:
    name = min(gains, key=gains.__getitem__)
    return f"{gains[name]:+.1%} on {name}"


def _listed(names: Iterable[str]) -> str:
    *others, last = list(names) or ["none"]
    return f"{', '.join(others)} and {last}" if others else last


def _phrases(done: Mapping[str, Figures], runs: Mapping[str, Results]) -> dict[str, str]:
    added = {name: own.main["graphs add to the text"] for name, own in done.items()}
    left_out = leave_one_out({name: own.settings for name, own in done.items()})
    costs = {name: gain(own.history["untuned"]) - gain(own.main["graphs, untuned"]) for name, own in done.items()}
    recalls = {name: done[name].recalls for name in ("2WikiMultiHopQA", "MuSiQue")}
    losses = [
        f"{name} ({change(own['both, untuned'])} on {run})"
        for run in ("MiniLM", "hybrid", "tuned RM3")
        for name, own in runs[run].items()
        if gain(own["both, untuned"]) < -0.0005
    ]
    with_hybrid = [own for own in done.values() if "hybrid" in own.instead]
    return {
        "idle": _listed(name for name, each in added.items() if not (each.significant and each.change > 0)),
        "new_median": f"{median(gain(done[name].main['graphs, untuned']) for name in _NEW):+.1%}",
        "left_out_median": f"{left_out.median():+.1%}",
        "left_out_worst": _worst(left_out.to_dict()),
        "beside_hybrid": f"{median(gain(own.main['both, held-out']) for own in with_hybrid):+.1%}",
        "hybrid_wins": _listed(
            name
            for name, own in done.items()
            if own in with_hybrid and own.instead["hybrid"].value > own.main["both, held-out"].value
        ),
        "losses": _listed(losses),
        "history_cost": _worst(costs),
        "kept": _listed(f"{own.kept:.0%} on {name}" for name, own in done.items() if own.kept is not None),
        "recalls": _listed(
            f"{own['untuned'].baseline:.3f}, {own['untuned'].value:.3f} and {own['held-out'].value:.3f} on {name}"
            for name, own in recalls.items()
        ),
    }


def tables(measured: Mapping[str, Figures]) -> dict[str, Any]:
    done = {name: measured[name] for name in _SEARCHED}
    main = {name: own.main for name, own in done.items()}
    neural = {title: measured[DL19].on_top[name] for name, title in _NEURAL.items()}
    runs = {
        run: {name: own.on_top[run] for name, own in done.items() if run in own.on_top}
        for run in ("MiniLM", "hybrid", "tuned RM3")
    }
    draw({"BM25": main, **runs, "strong neural runs": neural}, ROOT / "docs/results.svg")
    return {
        "main": _main(main),
        "instead": _instead(done),
        "on_top": _on_top(runs),
        "neural": listing(_rows(neural)),
        "history": _history(done),
        **_phrases(done, runs),
    }
