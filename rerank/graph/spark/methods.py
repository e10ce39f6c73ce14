"""The methods on DataFrames. Their weighting formulas are imported from the local engine's files."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from pyspark.sql import functions as sql

from rerank.core.errors import InputError, check_range, shown, unknown
from rerank.graph.methods.d2pr import log_attraction, mixed
from rerank.graph.methods.fatigued import freshness, paper_jump
from rerank.graph.methods.weighted import link_probability, type_shares
from rerank.graph.spark.graph import SparkGraph
from rerank.graph.spark.iteration import Iteration, Result, scaled, total_of

_HELPER = -(2**63)  # an extra node that carries a total from one step to the next


@dataclass(frozen=True)
class Job:
    graph: SparkGraph
    iteration: Iteration

    def ones(self) -> Any:
        return self.graph.nodes.select("id", sql.lit(1.0).alias("x"))

    def values(self, table: Any) -> Any:
        """A vector from rows of id0 and value; all ones without them."""
        if table is None:
            return self.ones()
        for row in table.groupBy("id0").count().where("count > 1").limit(1).collect():
            raise InputError(f"the id {shown(row.id0)} has two values", "Keep one row for each id")
        vector = table.select(self.graph.id_of("id0").alias("id"), sql.col("value").alias("x"))
        vector = vector.join(self.graph.nodes, "id", "left_semi")
        if not total_of(vector):
            raise InputError("no node of the graph has a positive reward or teleport value", "Use the graph's ids")
        return vector

    def stationary(self, entries: Any, alpha: float, teleport: Any = None) -> Result:
        check_range("alpha", alpha, 0, 1, below=True)
        return self.iteration.solve(entries, alpha, self.values(teleport), normalise=True)


def _with_row_total(edges: Any, keys: list[str], aggregate: Any, name: str) -> Any:
    """By a join, not a window, which would sort a hub's links on one executor."""
    return edges.join(edges.groupBy(*keys).agg(aggregate.alias(name)), keys)


def _normalised(edges: Any, weight: Any, name: str = "p") -> Any:
    """Add each row's share of `weight`. Links without weight go, so a node that has only those is a sink."""
    weighed = edges.withColumn(name, weight).where(sql.col(name) > 0)
    totals = _with_row_total(weighed, ["src"], sql.sum(name), "total")
    return totals.withColumn(name, sql.col(name) / sql.col("total")).drop("total")


def _walk(edges: Any, weight: Any = None) -> Any:
    return _normalised(edges, sql.col("w") if weight is None else weight).select("src", "dst", "p")


def _with_helper(
    job: Job, walk: Any, alpha: float, jump: Callable[[Any], Any], sent: Callable[[Any], Any]
) -> tuple[Any, Any]:
    """Entries and a start for x ← α·Pᵀx + jump·t, where the helper node holds t = Σ sent·x.

    `jump` and `sent` map a table of id and is_sink to an id and x. So several steps fit into one job.
    """
    senders = walk.select(sql.col("src").alias("id")).distinct().withColumn("is_sink", sql.lit(0.0))
    nodes = job.graph.nodes.join(senders, "id", "left").fillna(1.0, ["is_sink"])
    helper = sql.lit(_HELPER).cast("long")
    links = walk.withColumn("p", sql.col("p") * alpha)
    entries = links.union(jump(nodes).select(helper, "id", "x"))
    # The next t is the same sum over the next x, so each entry also feeds the helper.
    weights = sent(nodes).withColumnRenamed("id", "dst")
    feeding = entries.join(weights, "dst").groupBy("src").agg(sql.sum(sql.col("p") * sql.col("x")).alias("p"))
    start = scaled(job.ones(), 1 / job.graph.node_count)
    first = sent(nodes).agg(sql.sum("x").alias("x")).select(helper, sql.col("x") / job.graph.node_count)
    return entries.union(feeding.select("src", helper, "p")), start.union(first)


def indegree(job: Job) -> Result:
    return Result(job.graph.edges.groupBy(sql.col("dst").alias("id")).agg(sql.sum("w").alias("x")))


def outdegree(job: Job) -> Result:
    return indegree(replace(job, graph=job.graph.reversed()))


def pagerank(job: Job, alpha: float, teleport: Any, iterations: int | None) -> Result:
    walk = _walk(job.graph.edges)
    if iterations is None:
        return job.stationary(walk, alpha, teleport)
    check_range("alpha", alpha, 0, 1)
    check_range("iterations", iterations, 0)
    jump = job.values(teleport)
    jump = scaled(jump, 1 / total_of(jump))

    def jumping(nodes: Any) -> Any:
        return nodes.select("id", (1 - alpha + alpha * sql.col("is_sink")).alias("x"))

    entries, start = _with_helper(job, walk, alpha, lambda nodes: jump, jumping)
    return job.iteration.power([entries], start, iterations, _HELPER)


def reverse_pagerank(job: Job, **arguments: Any) -> Result:
    return pagerank(replace(job, graph=job.graph.reversed()), **arguments)


def hits(job: Job) -> Result:
    heaviest = job.graph.edges.agg(sql.max("w")).first()[0]
    sides = (job.graph.reversed(), job.graph)
    factors = [side.edges.select("src", "dst", (sql.col("w") / heaviest).alias("p")) for side in sides]
    return job.iteration.power(factors, scaled(job.ones(), 1 / job.graph.node_count))


def hubs(job: Job) -> Result:
    return hits(replace(job, graph=job.graph.reversed()))


def fatigued(job: Job, beta: float, alpha: float, variant: str) -> Result:
    check_range("beta", beta, 0)
    check_range("alpha", alpha, 0, 1, below=True)
    if variant == "reverse":
        edges = _with_row_total(job.graph.edges.where("w > 0"), ["dst"], sql.sum("w"), "in_weight")
        return job.stationary(_walk(edges, sql.col("w") / sql.col("in_weight")), alpha)
    nodes = job.graph.node_count
    edges = _with_row_total(job.graph.edges, ["dst"], sql.count_if(sql.col("src") != sql.col("dst")), "in_links")
    walk = _walk(edges, sql.col("w") * freshness(sql.col("in_links"), nodes, beta, variant))
    if variant == "default":
        return job.stationary(walk, alpha)

    def jump(table: Any) -> Any:
        return table.select("id", paper_jump(sql.col("is_sink"), alpha, nodes).alias("x"))

    entries, start = _with_helper(job, walk, alpha, jump, lambda table: job.ones())
    return job.iteration.power([entries], start, hidden=_HELPER)


def d2pr(job: Job, p: float, beta: float, alpha: float) -> Result:
    check_range("p", p, -1e6, 1e6)
    check_range("beta", beta, 0, 1)
    edges = job.graph.edges.where("w > 0")
    degrees = edges.groupBy(sql.col("src").alias("dst")).agg(sql.sum("w").alias("degree"))
    smallest = degrees.agg(sql.min("degree")).first()[0]
    logs = log_attraction(sql.log(sql.coalesce("degree", sql.lit(smallest))), p)
    edges = _with_row_total(edges.join(degrees, "dst", "left").withColumn("log", logs), ["src"], sql.max("log"), "peak")
    # The floor keeps a link whose share underflows, since the plain walk may still use it.
    edges = _normalised(edges, sql.greatest(sql.exp(sql.col("log") - sql.col("peak")), sql.lit(1e-300)))
    if beta:
        edges = _normalised(edges, sql.col("w"), "plain").withColumn("p", mixed(sql.col("plain"), sql.col("p"), beta))
    return job.stationary(edges.select("src", "dst", "p"), alpha)


def reinforcement(job: Job, gamma: float, depth: int | None, rewards: Any) -> Result:
    check_range("gamma", gamma, 0, 1, below=depth is None)
    check_range("depth", depth or 0, 0)
    return job.iteration.solve(_walk(job.graph.edges), gamma, job.values(rewards), depth=depth)


def _cluster_types(graph: SparkGraph, clusters: Any, urls: Any) -> Any:
    if isinstance(clusters, str):  # hosts
        named = graph.nodes.select(sql.col("name").alias("id0"), sql.col("name").alias("id1")) if urls is None else urls
        pattern = r"^(?:[^/]*://(?:[^/?#@]*@)?([^/?#:]+)|([^/?#:]+\.[a-z]{2,})(?:[/?#:]|$))"
        host = sql.concat(*(sql.regexp_extract(sql.lower("id1"), pattern, group) for group in (1, 2)))
        clusters = named.withColumn("id1", host).where(sql.col("id1") != "")
    members = clusters.groupBy(graph.id_of("id0").alias("id")).agg(sql.collect_set("id1").alias("labels"))
    if members.join(graph.nodes, "id", "left_semi").isEmpty():
        raise InputError("no node of the graph has a cluster", "Use the graph's ids; clusters=hosts needs URLs")
    edges = graph.edges.join(members.toDF("src", "own"), "src", "left").join(
        members.toDF("dst", "other"), "dst", "left"
    )
    return edges.select(
        "src", "dst", "w", sql.when(sql.arrays_overlap("own", "other"), "intra").otherwise("inter").alias("type")
    )


def _listed_types(graph: SparkGraph, types: Any, shares: dict[str, float]) -> Any:
    listed = types.select(
        graph.id_of("id0").alias("src"), graph.id_of("id1").alias("dst"), sql.col("id2").alias("type")
    )
    typed = graph.edges.join(listed.distinct(), ["src", "dst"], "left")
    for row in typed.where(sql.col("type").isNull() | ~sql.col("type").isin(list(shares))).limit(1).collect():
        if row["type"] is None:
            raise InputError("a link of the graph has no type", "List every link in the types file")
        raise unknown("link type (it needs a weight)", row["type"], shares)
    return typed


def weighted(job: Job, clusters: Any, types: Any, urls: Any, alpha: float, **others: Any) -> Result:
    shares = type_shares(clusters, types, others["weights"], others["intra"], others["inter"])
    typed = _listed_types(job.graph, types, shares) if clusters is None else _cluster_types(job.graph, clusters, urls)
    share = sql.create_map(*(sql.lit(each) for pair in shares.items() for each in pair))[sql.col("type")]
    typed = _with_row_total(typed.where("w > 0").withColumn("share", share), ["src", "type"], sql.sum("w"), "total")
    present = typed.select("src", "type", "share").distinct().groupBy("src").agg(sql.sum("share").alias("present"))
    links = typed.groupBy("src", "dst", "w").agg(
        sql.sum(sql.col("share") * sql.col("w") / sql.col("total")).alias("typed")
    )
    links = _normalised(links, sql.col("w"), "even").join(present, "src")
    probability = link_probability(sql.col("typed"), sql.least("present", sql.lit(1.0)), sql.col("even"))
    return job.stationary(links.select("src", "dst", probability.alias("p")), alpha)


METHODS: dict[str, Callable[..., Result]] = {
    method.__name__: method
    for method in (indegree, outdegree, pagerank, reverse_pagerank, hits, hubs, fatigued, d2pr, reinforcement, weighted)
}
