"""A graph as two DataFrames with integer ids."""

from dataclasses import dataclass
from functools import cache
from typing import Any

from pyspark.sql import functions as sql

from rerank.core.errors import InputError
from rerank.core.notices import counted, warn
from rerank.formats.graphs.edge_columns import EDGES, EdgeColumns, edge_columns, has_header
from rerank.formats.graphs.edgelist import has_float_ids, oriented
from rerank.formats.graphs.listed_links import likely_separator
from rerank.formats.graphs.options import GraphOptions
from rerank.formats.tables.lists import marked_list
from rerank.formats.tables.table import Table
from rerank.graph.spark.reading import SparkTable, read_node_list
from rerank.graph.spark.session import Files, literal

_SALTS = 8


def fingerprint(frame: Any) -> list[str]:
    """A count and a sum of row hashes: the same for the same rows in any order and any files."""
    hashes = sql.xxhash64(*frame.columns).cast("decimal(38,0)")
    return [str(value) for value in frame.agg(sql.count("*"), sql.sum(hashes)).first()]


@dataclass(frozen=True)
class NamedGraph:
    """What was read: `links` has id0, id1 and value; `extra_nodes` has id0."""

    name: str
    links: Any
    extra_nodes: Any
    weighted: bool


def _links(table: SparkTable, columns: EdgeColumns, options: GraphOptions) -> Any:
    links = table.rows if table.has_value else table.rows.withColumn("value", sql.lit(1.0))
    ends = (columns.source, columns.target)
    for name, pair in (("id0", ends), ("id1", ends[::-1])):
        if has_float_ids(table.table, *pair):
            links = links.withColumn(name, sql.regexp_replace(name, r"\.0$", ""))
    kind = sql.lit("") if columns.kind is None else sql.lower("id2")
    if columns.is_clickstream:
        links = links.where(kind == "link")
    forward = links.select("id0", "id1", "value")
    if options.undirected or (columns.kind is None and not columns.undirected):
        return forward
    both_ways = (sql.lit(columns.undirected) | (kind == "undirected")) & (sql.col("id0") != sql.col("id1"))
    return forward.union(links.where(both_ways).select("id1", "id0", "value"))


def _refuse_lists(table: Table, columns: EdgeColumns, options: GraphOptions) -> None:
    if options.list_separator == "none":
        return
    for own, other in ((columns.target, columns.source), (columns.source, columns.target)):
        cells = table.cells(own)
        are_printed = bool(cells) and all(marked_list(cell) is not None for cell in cells)
        if options.list_separator or are_printed or likely_separator(cells, table.cells(other), table.label(own)):
            cause = "the Spark engine reads one link a row, and these cells hold lists"
            raise InputError(cause, "Convert the graph with `rerank graph`, or give --list-separator none", table.name)


def read_named(spark: Any, source: Any, options: GraphOptions) -> NamedGraph:
    @cache
    def columns_of(table: Table) -> EdgeColumns:
        return oriented(table, edge_columns(table, options), options)

    table = SparkTable(spark, source, EDGES, lambda table: columns_of(table).selection(), has_header(options))
    _refuse_lists(table.table, columns_of(table.table), options)
    links = _links(table, columns_of(table.table), options)
    extra = links.select("id0").limit(0) if table.declared is None else table.declared
    if options.nodes is not None:
        extra = extra.union(read_node_list(spark, options.nodes))
    return NamedGraph(table.name, links, extra, table.has_value or options.sum_repeats)


@dataclass(frozen=True)
class SparkGraph:
    """`nodes` has id and name, and `edges` has src, dst and w. An id is a salted hash of the name."""

    nodes: Any
    edges: Any
    salt: int
    node_count: int
    edge_count: int
    sinks: int

    def id_of(self, name: str) -> Any:
        return sql.xxhash64(sql.lit(self.salt), name)

    def reversed(self) -> "SparkGraph":
        edges = self.edges.select(sql.col("dst").alias("src"), sql.col("src").alias("dst"), "w")
        return SparkGraph(self.nodes, edges, self.salt, self.node_count, self.edge_count, self.sinks)


def _store_nodes(spark: Any, named: NamedGraph, folder: str) -> tuple[int, int]:
    """Hashing spares two joins of all the edges. A salt under which two names collide is passed over."""
    ends = named.links.select(sql.explode(sql.array("id0", "id1")).alias("id0"))
    ends.union(named.extra_nodes).distinct().toDF("name").write.mode("overwrite").parquet(f"{folder}/names")
    names = spark.read.parquet(literal(f"{folder}/names"))
    count = names.count()
    for salt in range(_SALTS):
        if names.select(sql.xxhash64(sql.lit(salt), "name")).distinct().count() == count:
            return salt, count
    raise InputError(f"{count:,} nodes are too many for 64-bit ids", "Score a part of the graph", named.name)


def _store_edges(spark: Any, named: NamedGraph, options: GraphOptions, salt: int, folder: str) -> dict[str, int]:
    ends = [sql.xxhash64(sql.lit(salt), name) for name in ("id0", "id1")][:: -1 if options.reverse else 1]
    edges = named.links.select(ends[0].alias("src"), ends[1].alias("dst"), "value")
    apart = edges.where(sql.col("src") != sql.col("dst"))
    edges = edges if options.keep_loops else apart
    edges = edges.union(apart.select("dst", "src", "value")) if options.undirected else edges
    weight = (sql.sum if options.sum_repeats else sql.max)("value").alias("w")
    merged = edges.groupBy("src", "dst").agg(weight, (sql.min("value") != sql.max("value")).alias("conflict"))
    merged.write.mode("overwrite").parquet(f"{folder}/edges")
    totals = (sql.count("*"), sql.count_distinct("src"), sql.count_if("conflict"), sql.max("w"))
    count, senders, conflicts, heaviest = spark.read.parquet(literal(f"{folder}/edges")).agg(*totals).first()
    if not heaviest:
        raise InputError("the graph has no edges", "Check the file", named.name)
    if conflicts and not options.sum_repeats:
        warn(f"{named.name}: {counted(conflicts, 'repeated edge')} with another weight. The largest counts.")
    return {"edges": count, "senders": senders}


def stored_graph(spark: Any, named: NamedGraph, options: GraphOptions, folder: str) -> SparkGraph:
    """Clean and encode the graph into `folder`, unless an interrupted job already has."""
    files, marker = Files(spark), f"{folder}/graph.json"
    if not files.exists(marker):
        salt, nodes = _store_nodes(spark, named, folder)
        files.write_json(marker, {"salt": salt, "nodes": nodes, **_store_edges(spark, named, options, salt, folder)})
    facts = files.read_json(marker)
    names = spark.read.parquet(literal(f"{folder}/names"))
    return SparkGraph(
        names.select(sql.xxhash64(sql.lit(facts["salt"]), "name").alias("id"), "name"),
        spark.read.parquet(literal(f"{folder}/edges")).drop("conflict"),
        facts["salt"],
        facts["nodes"],
        facts["edges"],
        facts["nodes"] - facts["senders"],
    )
