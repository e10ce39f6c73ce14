"""The whole pipeline on Python's standard library, with nothing to download."""

import shutil
from collections.abc import Sequence
from pathlib import Path

from rerank.core.notices import note, warn
from rerank.core.types import PathLike
from rerank.datasets.stdlib import sample_file, stdlib_collection
from rerank.evaluation.evaluating import Evaluation
from rerank.experiments.running import run_experiment
from rerank.formats.output.files import open_output, write_text
from rerank.formats.output.folders import claim_folder
from rerank.retrieval.jvm import INSTALL, pyserini_available

CAVEAT = (
    "The judgments are model-labelled and the documents are this Python's standard library, "
    "so the figures vary with the Python version and prove nothing about a method."
)
_EXPERIMENT = """\
version = 1
title = "Do graphs improve search over Python's standard library?"
note = "{caveat}"
methods = ["corpus"]

[data]
corpus = "collection/docs.jsonl"
{start}topics = "collection/topics.tsv"
qrels = "collection/qrels.txt"
links = "collection/links.tsv"
nodes = "collection/nodes.txt"

[corpus]
text_match = true

[sweep]
methods = ["corpus"]

[evaluation]
measures = ["nDCG@10", "AP", "GMAP", "P@10"]
"""


def run_demo(output: PathLike = "rerank-demo", *, figures: Sequence[str] = ()) -> Evaluation:
    """Write the collection and an experiment file into `output`, and run it there.

    Returns:
        The evaluation, as from `run_experiment`.

    Example:
        rerank.run_demo("rerank-demo").to_frame()
    """
    with claim_folder(output, ["demo.toml"]):
        _write_inputs(Path(output))
        return run_experiment(Path(output, "demo.toml"), output, figures=figures)


def _write_inputs(folder: Path) -> None:
    note("Reading the standard library: modules are documents and imports are links.")
    stdlib_collection().write(folder / "collection")
    if pyserini_available():
        note("Indexing and searching with Pyserini.")
        start = ""
    else:
        warn(f"Pyserini is not installed, so the demo starts from a shipped BM25 run. To install it: {INSTALL}")
        with (
            open(sample_file("runs/stdlib-bm25.run"), "rb") as shipped,
            open_output(folder / "collection/bm25.run") as copy,
        ):
            shutil.copyfileobj(shipped, copy)
        start = 'run = "collection/bm25.run"\n'
    write_text(_EXPERIMENT.format(caveat=CAVEAT, start=start), folder / "demo.toml")
