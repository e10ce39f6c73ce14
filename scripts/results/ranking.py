"""Every method, tuned by cross-validation, against BM25."""

from testbeds import Testbed

import rerank
from rerank.graph.methods import all_methods
from rerank.report.tables import Listing
from rerank.report.verdicts import format_p

_CALLS = {
    "reinforcement": "reinforcement(depth=[1,3,10])",
    "weighted": "weighted(clusters=text,corpus=docs.jsonl)",
    "topic_sensitive": "topic_sensitive(categories={categories},corpus=docs.jsonl)",
}


def _calls(bed: Testbed) -> dict[str, str]:
    categories = "categories.tsv" if (bed.folder / "categories.tsv").exists() else "text"
    return {name: _CALLS.get(name, name).format(categories=categories) for name in all_methods()}


def method_table(bed: Testbed) -> Listing:
    runs = {name: rerank.sweep(bed.qrels, bed.run, bed.features(call)).run for name, call in _calls(bed).items()}
    runs = {"BM25": bed.run, **runs}
    alone, together = (rerank.evaluate(bed.qrels, runs, correction=each) for each in ("none", "holm"))
    rows = [["BM25", *alone.means["BM25"].values(), "", "", "", ""]]
    for name, by_measure in alone.comparisons.items():
        result, holm = by_measure["AP"], together.comparisons[name]["AP"].p
        outcome = f"{result.wins}/{result.ties}/{result.losses}"
        change = f"{result.change / result.baseline:+.1%}"
        rows.append([f"+ {name}", *alone.means[name].values(), change, outcome, format_p(result.p), format_p(holm)])
    return Listing(
        [f"{len(alone.topics)} topics", *alone.means["BM25"], "AP change", "wins/ties/losses", "p", "Holm p"], rows
    )
