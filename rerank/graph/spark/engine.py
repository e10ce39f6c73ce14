"""One Spark job: read, score each method with checkpoints, write."""

import hashlib
import json
import math
from functools import partial
from typing import Any

import numpy as np
from pyspark.sql import functions as sql

from rerank import __version__
from rerank.core.notices import note, warn
from rerank.formats.graphs.options import GraphOptions
from rerank.formats.labels import LABELS, LINK_TYPES, select_labels
from rerank.formats.scores import SCORES, ScoreTable
from rerank.formats.tables.table import Selection, Table
from rerank.graph.building.inputs import file_arguments
from rerank.graph.solver import Solution, Solver
from rerank.graph.spark import writing
from rerank.graph.spark.graph import fingerprint, read_named, stored_graph
from rerank.graph.spark.iteration import Iteration
from rerank.graph.spark.methods import METHODS, Job
from rerank.graph.spark.reading import SparkTable
from rerank.graph.spark.session import Files, configured
from rerank.graph.spec import MethodSpec

_EDGES_IN_PARTITION = 2_000_000
_SMALL_GRAPH = 200_000
_JOB_PREFIX = "rerank-"
_SETTINGS = {
    # A broadcast passes through the driver.
    "spark.sql.autoBroadcastJoinThreshold": -1,
    "spark.sql.adaptive.autoBroadcastJoinThreshold": -1,
    # Lets every step of an iteration share its generated code.
    "spark.sql.codegen.useIdInClassName": False,
    "spark.sql.constraintPropagation.enabled": False,
}


def _select_values(table: Table) -> Selection:
    opened = ScoreTable(table)
    return opened.selection([opened.only_name()])


def _arguments(spark: Any, spec: MethodSpec) -> dict[str, Any]:
    """All of a method's arguments, with files as DataFrames."""
    arguments = {name: spec.arguments.get(name, each.default) for name, each in spec.method.parameters.items()}
    for name, value in arguments.items():
        kind = spec.method.parameters[name].input_kind
        if kind in (None, "corpus") or value is None or (isinstance(value, str) and value == "hosts"):
            continue
        if kind == "values":
            arguments[name] = SparkTable(spark, value, SCORES, _select_values).rows
        else:
            layout = LINK_TYPES if kind == "link_types" else LABELS
            arguments[name] = SparkTable(spark, value, layout, partial(select_labels, layout=layout)).rows
    return arguments


def _job_folder(files: Files, checkpoints: str, identity: list[Any]) -> str:
    """Named after the input's content and the settings, so that no other job's checkpoint is ever resumed."""

    def digest(value: Any) -> Any:
        return fingerprint(value) if hasattr(value, "sparkSession") else str(value)

    name = _JOB_PREFIX + hashlib.sha256(json.dumps(identity, default=digest).encode()).hexdigest()[:20]
    others = [each for each in files.names(checkpoints) if each.startswith(_JOB_PREFIX)]
    if others and name not in others:
        warn(
            f"The checkpoint in {checkpoints} is of other input or settings. "
            "It is left alone, and this job starts afresh."
        )
    return f"{files.absolute(checkpoints)}/{name}"


def run_job(
    spark: Any,
    source: Any,
    variants: dict[str, MethodSpec],
    solver: Solver,
    options: GraphOptions,
    output: str,
    checkpoints: str,
) -> None:
    files, cores = Files(spark), spark.sparkContext.defaultParallelism
    inputs = [source, options.nodes, *(file for spec in variants.values() for file in file_arguments(spec))]
    writing.check_output(files, output, inputs)
    users_folder = files.exists(checkpoints) and not files.names(checkpoints)
    with configured(spark, _SETTINGS):
        named = read_named(spark, source, options)
        arguments = [_arguments(spark, spec) for spec in variants.values()]
        links = fingerprint(named.links)
        lines = int(links[0]) * (1 + options.undirected)
        partitions = 1 if lines < _SMALL_GRAPH else cores * math.ceil(lines / _EDGES_IN_PARTITION / cores)
        reading = {key: value for key, value in vars(options).items() if key != "nodes"}
        with configured(spark, {"spark.sql.shuffle.partitions": partitions}):
            identity = [__version__, links, named.extra_nodes, reading, solver.tol, list(variants), arguments]
            folder = _job_folder(files, checkpoints, identity)
            graph = stored_graph(spark, named, options, folder)
            kind = "weighted edges" if named.weighted else "edges"
            note(f"{graph.node_count:,} nodes, {graph.edge_count:,} {kind}, {graph.sinks:,} sinks")
            table = graph.nodes
            for number, (name, spec) in enumerate(variants.items()):
                job = Job(graph, Iteration(spark, f"{folder}/method-{number}", solver, partitions))
                result = METHODS[spec.method.name](job, **arguments[number])
                note(f"{name}: {Solution(np.empty(0), result.iterations, result.error, result.estimated).describe()}")
                table = table.join(result.vector.toDF("id", f"x{number}"), "id", "left")
            columns = (sql.coalesce(f"x{number}", sql.lit(0.0)) for number in range(len(variants)))
            writing.write_scores(files, table.select("name", *columns).toDF("doc_id", *variants), output, inputs)
    files.delete(folder)
    if not users_folder and not files.names(checkpoints):
        files.delete(checkpoints)
