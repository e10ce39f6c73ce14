"""Scoring on Apache Spark, for graphs beyond one machine."""

import os
import tempfile
from contextlib import ExitStack
from typing import Any

from rerank.core.errors import InputError, require
from rerank.core.options import changed
from rerank.core.types import Frame, PathLike
from rerank.formats.graphs.options import GraphOptions, refuse_unused_options
from rerank.graph.scoring import static_variants
from rerank.graph.solver import Solver
from rerank.graph.spark.session import session as spark_session
from rerank.graph.spec import MethodSpec


def _refuse_unsupported(variants: dict[str, MethodSpec], options: GraphOptions) -> None:
    require("pyspark", "spark")
    from rerank.graph.spark.methods import METHODS

    for name, spec in variants.items():
        clusters = spec.arguments.get("clusters")
        if spec.method.name not in METHODS or (isinstance(clusters, str) and clusters == "text"):
            raise InputError(f"the Spark engine cannot run {name}", "Use the local engine, or give clusters as a file")
    refuse_unused_options(changed(options, "id_field", "text_fields"), {"table"})
    if options.id_map is not None or options.node_id or options.format not in (None, "edges", "clickstream"):
        cause = "the Spark engine reads edge tables, without --id-map or --node-id"
        raise InputError(cause, "Convert the graph with `rerank graph`, or give --id-map to apply and sweep")


def score_on_spark(
    edges: PathLike | Frame,
    *methods: str | MethodSpec,
    output: PathLike,
    spark: Any = None,
    master: str | None = None,
    checkpoint_dir: PathLike | None = None,
    tol: float = 1e-9,
    max_iterations: int = 50_000,
    **options: Any,
) -> None:
    """Like `score`, on Spark.

    Args:
        edges: a Spark DataFrame, or text or Parquet at any location that Spark reads.
        output: a folder of Parquet files if it ends in .parquet, has no extension or is a URL; otherwise one TSV file.
        spark: your own session.
        checkpoint_dir: by default OUTPUT.checkpoint. Calling again with the same input and settings resumes.
        options: those of `read_graph`.

    Example:
        rerank.score_on_spark("links.tsv", "pagerank", output="scores.parquet")
    """
    variants, solver, reading = static_variants(methods), Solver(tol, max_iterations), GraphOptions(**options)
    _refuse_unsupported(variants, reading)
    from rerank.graph.spark.engine import run_job

    target = os.fspath(output).rstrip("/")
    with ExitStack() as stack:
        active = stack.enter_context(spark_session(spark or getattr(edges, "sparkSession", None), master))
        if checkpoint_dir is None and (target == "-" or target.startswith("/dev/")):
            if not active.sparkContext.master.startswith("local"):
                raise InputError("a cluster needs a place for checkpoints", "Give --checkpoint-dir")
            checkpoint_dir = stack.enter_context(tempfile.TemporaryDirectory())
        run_job(active, edges, variants, solver, reading, target, os.fspath(checkpoint_dir or f"{target}.checkpoint"))
