"""The figures of docs/results.md: what `--corpus` gains on each kind of task, and on top of each retriever."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from cells import Row, change, figure, listing
from defaults import gains_of_settings, leave_one_out
from simple import HITS, simple_things
from testbeds import CRANFIELD_CLEAN, DL19, MEASURE, Testbed

import rerank
from rerank.report.tables import Listing

KINDS = {
    "multi-hop": ("2WikiMultiHopQA", "MuSiQue"),
    "chunks": ("QMSum", "Chroma"),
    "ad hoc": ("NFCorpus", "CACM", "CISI", "Cranfield", CRANFIELD_CLEAN, "Medline", "Cora"),
    "arguments": ("ArguAna",),
    "little or no help": ("ObliQA", "Spider", "ToolLens"),
}
_SEARCHED = [name for names in KINDS.values() for name in names]
_SLOWEST = ("ArguAna", "ObliQA")
COLLECTIONS = (*_SLOWEST, *(name for name in _SEARCHED if name not in _SLOWEST), DL19)
_OTHER_MEASURES = ("AP", "GMAP", "P@10", "R@5")
_SAMPLED, _AT_A_TIME = 100, 5  # topics, for reading only a part of the corpus
_IN_PART = ("2WikiMultiHopQA", "MuSiQue", "QMSum", "Chroma", "NFCorpus", "Cranfield, no grade 0")


def _row(bed: Testbed, baseline: Any, untuned: Any, held_out: Any, measure: str = MEASURE) -> Row:
    before, after = (bed.compare(baseline, run, measure) for run in (untuned, held_out))
    return {"run": f"{before.baseline:.3f}", "untuned": figure(before), "held-out": figure(after)}


def _on_top_of(bed: Testbed, run: Any, features: rerank.Features, baseline: Any = None, **options: Any) -> Row:
    baseline = run if baseline is None else baseline
    runs = rerank.apply(run, features, **options), bed.sweep(run, features, **options).run
    row = _row(bed, baseline, *runs)
    if bed.name in KINDS["multi-hop"]:
        recalls = [bed.compare(baseline, each, "R@5") for each in runs]
        row["R@5"] = f"{recalls[0].baseline:.3f}, {recalls[0].value:.3f}, {recalls[1].value:.3f}"
    return row


def _retrievers(bed: Testbed, on_rm3: rerank.Sweep) -> dict[str, Row]:
    rm3 = on_rm3.baseline.to_frame()
    rows = {"tuned RM3": _row(bed, rm3, rerank.apply(rm3, bed.everything), on_rm3.run)}
    if bed.name in KINDS["multi-hop"]:
        rows["BM25's top 20"] = _on_top_of(bed, bed.run.groupby("query_id").head(20), bed.everything)
    dense = bed.source / "minilm.run.gz"
    if dense.exists():
        rows["MiniLM"] = _on_top_of(bed, dense, bed.everything)
        fused = rerank.fuse([bed.run, dense], "combsum")
        rows["hybrid"] = _on_top_of(bed, fused, bed.everything)
        if bed.name in KINDS["multi-hop"]:
            rows["hybrid by --with"] = _on_top_of(bed, bed.run, replace(bed.everything, runs=[dense]), fused)
    return rows


def _in_part(bed: Testbed) -> Row:
    """The gain when only the documents around a few topics' hits are read."""
    topics = np.random.default_rng(0).permutation(bed.run["query_id"].unique())[:_SAMPLED]
    run = bed.run.groupby("query_id").head(HITS).query("query_id in @topics")
    features = rerank.Features(corpus=bed.folder / "docs.jsonl", topics=bed.folder / "topics.tsv", partial=True)
    batches = np.array_split(topics, len(topics) // _AT_A_TIME)
    in_part = pd.concat([rerank.apply(run[run["query_id"].isin(batch)], features) for batch in batches])
    runs = {"run": run, "whole": rerank.apply(run, bed.everything), "part": in_part}
    results = rerank.evaluate(bed.qrels.query("query_id in @topics"), runs, [MEASURE]).comparisons
    whole, part = (results[name][MEASURE] for name in ("whole", "part"))
    return {"whole corpus": change(whole), "--partial": change(part), "kept": f"{part.change / whole.change:.0%}"}


def measure(bed: Testbed) -> dict[str, Any]:
    if bed.name == DL19:
        files = sorted(bed.source.glob("*.run"))
        return {"runs": {file.stem: _on_top_of(bed, file, bed.everything, admit=0) for file in files}}
    sweep = bed.sweep(bed.run, bed.everything)
    runs = bed.run, rerank.apply(bed.run, bed.everything), sweep.run
    simple, on_rm3 = simple_things(bed, sweep)
    assert sweep.controls.parts is not None
    means = rerank.evaluate(bed.qrels, dict(zip("abc", runs, strict=True)), _OTHER_MEASURES).means
    added = {"links" if name == "the graph" else name: each for name, each in sweep.controls.parts.graphs.items()}
    return {
        "main": _row(bed, *runs),
        "others": {name: ", ".join(f"{own[name]:.3f}" for own in means.values()) for name in _OTHER_MEASURES},
        "graphs": {name: change(each) for name, each in added.items()},
        "simple": simple,
        "retrievers": _retrievers(bed, on_rm3),
        "gains": gains_of_settings(sweep),
        "part": _in_part(bed) if bed.name in _IN_PART else None,
    }


def tables(done: Mapping[str, Any]) -> dict[str, Listing]:
    def gathered(part: str) -> dict[str, Any]:
        return {name: done[name][part] for name in _SEARCHED if done[name][part] is not None}

    def on(retriever: str) -> dict[str, Row]:
        return {name: own[retriever] for name, own in gathered("retrievers").items() if retriever in own}

    main = {name: {"task": kind, **done[name]["main"]} for kind, names in KINDS.items() for name in names}
    short = {f"{name}, top 20": row for name, row in on("BM25's top 20").items()}
    by_with = {f"{name}, by --with": row for name, row in on("hybrid by --with").items()}
    return {
        "main": listing(main),
        **{part: listing(gathered(part)) for part in ("others", "graphs", "simple", "part")},
        "dense": listing(on("MiniLM")),
        "hybrid": listing(on("hybrid") | by_with),
        "rm3": listing(on("tuned RM3")),
        "short": listing(short),
        "dl19": listing(done[DL19]["runs"]),
        "defaults": leave_one_out({name: each for name, each in gathered("gains").items() if name != "Cranfield"}),
    }
