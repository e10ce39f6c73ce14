"""What is measured on each collection for docs/results.md."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from defaults import gains_of_settings
from simple import HITS, rm3_runs, tuned_bm25
from testbeds import DL19, MEASURE, Testbed

import rerank
from rerank import Comparison

WITH_HISTORY = ("ToolLens", "doc2dial", "Spider", "Natural Questions", "Chroma")
UNGROUPED, GROUPED = "held-out", "held-out by groups"
_GRAPHS = ["mentions", "names", "sequence", "similar", "links"]
_SAMPLED, _AT_A_TIME = 100, 5  # topics, for reading only a part of the corpus
_IN_PART = ("2WikiMultiHopQA", "MuSiQue", "QMSum", "Chroma", "NFCorpus")


@dataclass
class Figures:
    """One collection's comparisons, each by its column's name.

    main, instead, history: against BM25. on_top: against other runs, by the run's name.
    recalls: R@5 of the main runs. settings: the gains of other untuned weights. kept: the share that --partial keeps.
    """

    main: dict[str, Comparison] = field(default_factory=dict)
    instead: dict[str, Comparison] = field(default_factory=dict)
    history: dict[str, Comparison] = field(default_factory=dict)
    on_top: dict[str, dict[str, Comparison]] = field(default_factory=dict)
    recalls: dict[str, Comparison] = field(default_factory=dict)
    settings: pd.Series | None = None
    kept: float | None = None


def _untuned(bed: Testbed, run: Any, **options: Any) -> dict[str, Comparison]:
    return {
        "graphs, untuned": bed.compare(run, rerank.apply(run, bed.everything, **options)),
        "both, untuned": bed.compare(run, rerank.apply(run, bed.everything, text_match=True, **options)),
    }


def _on_top_of(bed: Testbed, run: Any, **options: Any) -> dict[str, Comparison]:
    held_out = bed.sweep(run, bed.everything, text_match=True, **options).comparison
    return _untuned(bed, run, **options) | {"both, held-out": held_out}


def _kept_in_part(bed: Testbed) -> float:
    """The share of the gain that is left when only the documents around a few topics' hits are read."""
    topics = np.random.default_rng(0).permutation(bed.run["query_id"].unique())[:_SAMPLED]
    run = bed.run.groupby("query_id").head(HITS).query("query_id in @topics")
    features = rerank.Features(corpus=bed.folder / "docs.jsonl", topics=bed.folder / "topics.tsv", partial=True)
    batches = np.array_split(topics, len(topics) // _AT_A_TIME)
    in_part = pd.concat([rerank.apply(run[run["query_id"].isin(batch)], features) for batch in batches])
    runs = {"run": run, "whole": rerank.apply(run, bed.everything), "part": in_part}
    results = rerank.evaluate(bed.qrels.query("query_id in @topics"), runs, [MEASURE]).comparisons
    return results["part"][MEASURE].change / results["whole"][MEASURE].change


def _add_main(figures: Figures, bed: Testbed) -> rerank.Sweep:
    both = bed.sweep(bed.run, bed.everything, text_match=True)
    untuned = rerank.apply(bed.run, bed.everything, text_match=True)
    text_alone = rerank.apply(bed.run, replace(bed.everything, graphs=[]), text_match=True, without=_GRAPHS)
    assert both.controls.parts is not None
    figures.main = {
        "graphs, untuned": bed.compare(bed.run, rerank.apply(bed.run, bed.everything)),
        "graphs, held-out": bed.sweep(bed.run, bed.everything).comparison,
        "text, untuned": bed.compare(bed.run, text_alone),
        "text, held-out": both.controls.parts.rest,
        "both, untuned": bed.compare(bed.run, untuned),
        "both, held-out": both.comparison,
        "graphs add to the text": both.controls.parts.together,
    }
    figures.recalls = {
        name: bed.compare(bed.run, run, "R@5") for name, run in [("untuned", untuned), ("held-out", both.run)]
    }
    figures.settings = gains_of_settings(both)
    return both


def _add_other_runs(figures: Figures, bed: Testbed, folds: dict[str, str]) -> None:
    first, *others = rm3_runs(bed)
    on_rm3 = bed.sweep(first, bed.everything, text_match=True, first_stages=others)
    rm3 = on_rm3.baseline.to_frame()
    figures.on_top["tuned RM3"] = _untuned(bed, rm3) | {"both, held-out": on_rm3.comparison}
    figures.instead["tuned BM25"] = bed.compare(bed.run, tuned_bm25(bed, folds))
    figures.instead["tuned RM3"] = bed.compare(bed.run, rm3)
    dense = bed.source / "minilm.run.gz"
    if dense.exists():
        hybrid = rerank.fuse([bed.run, dense], "combsum").groupby("query_id").head(HITS)
        figures.instead["hybrid"] = bed.compare(bed.run, hybrid)
        figures.on_top |= {"MiniLM": _on_top_of(bed, dense), "hybrid": _on_top_of(bed, hybrid)}


def _add_history(figures: Figures, bed: Testbed) -> None:
    history = bed.folder / "qrels.txt"
    figures.history["untuned"] = bed.compare(bed.run, rerank.apply(bed.run, bed.everything, history=history))
    if bed.name in WITH_HISTORY:
        figures.history[UNGROUPED] = bed.sweep(bed.run, bed.everything, history=history, groups=None).comparison
        if bed.groups:
            figures.history[GROUPED] = bed.sweep(bed.run, bed.everything, history=history).comparison


def measure(bed: Testbed) -> Figures:
    figures = Figures()
    if bed.name == DL19:
        figures.on_top = {file.stem: _on_top_of(bed, file, admit=0) for file in sorted(bed.source.glob("*.run"))}
        return figures
    folds = _add_main(figures, bed).topic_folds
    _add_other_runs(figures, bed, folds)
    _add_history(figures, bed)
    if bed.name in _IN_PART:
        figures.kept = _kept_in_part(bed)
    return figures
