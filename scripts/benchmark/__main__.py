"""Print the tables of docs/performance.md and docs/spark.md."""

import argparse
import os
import warnings
from pathlib import Path

from building import analysis, building, duplicates, large_build
from changes import changes
from corpora import corpus_sweep, large_corpus
from cross_encoder import cross_encoder
from embeddings import embeddings
from history import history
from large_runs import large_graph, large_run
from live import live
from live_query import live_query
from measuring import HERE, Places
from on_spark import spark, spark_failure
from plain_intrinsics import intrinsics
from rerankers import rerankers
from scoring import scale, scoring
from serving import serving, serving_memory
from startup import first_command, first_use, search, startup
from sweeps import sweep

from studies import study

_ALL = (
    building, duplicates, analysis, embeddings, large_corpus, corpus_sweep, rerankers, first_use, first_command,
    changes, history, large_graph, live, sweep, scoring, scale, large_run, search, startup, intrinsics, spark,
    spark_failure, live_query, large_build, cross_encoder, serving, serving_memory, study,
)  # fmt: skip
BENCHMARKS = {each.__name__: each for each in _ALL}


def main() -> None:
    root = HERE.parents[1]
    parser = argparse.ArgumentParser("python scripts/benchmark", description=__doc__)
    parser.add_argument("names", nargs="+", choices=BENCHMARKS)
    parser.add_argument("--data", type=Path, default=root.parent / "shared/data", help="the public data")
    parser.add_argument("--work", type=Path, default=root / "out/benchmark", help="for generated files, about 50 GB")
    arguments = parser.parse_args()
    arguments.work.mkdir(parents=True, exist_ok=True)
    warnings.simplefilter("ignore")
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # or else every command would compile its libraries anew
    for name in arguments.names:
        BENCHMARKS[name](Places(arguments.data.resolve(), arguments.work.resolve()))


if __name__ == "__main__":
    main()
