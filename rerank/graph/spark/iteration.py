"""Sparse matrix iterations on DataFrames, with a checkpoint after every few steps."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any

from pyspark import StorageLevel
from pyspark.sql import functions as sql

from rerank.core.errors import ConvergenceError
from rerank.core.notices import note
from rerank.graph.solver import Solver, error_bound, estimated_error
from rerank.graph.spark.session import Files, configured, literal

HUB_LINKS = 100_000  # a node with more out-links is split into pieces of about this many
_STEPS = 10  # in one job: fewer cost more in scheduling and writing, more in planning
_VECTOR = "id long, x double"


class Matrix:
    """Entries (src, dst, p), partitioned and cached once. Only the vector moves in each product."""

    def __init__(self, entries: Any, partitions: int) -> None:
        pieces = entries.groupBy("src").agg(sql.ceil(sql.count("*") / HUB_LINKS).cast("int").alias("pieces"))
        self._hubs = pieces.where("pieces > 1").withColumnRenamed("src", "id").persist()
        self._has_hubs = self._hubs.count() > 0
        self._keys = ["id", "piece"] if self._has_hubs else ["id"]
        entries = entries.withColumnRenamed("src", "id")
        if self._has_hubs:
            piece = sql.pmod(sql.xxhash64("dst"), sql.coalesce("pieces", sql.lit(1))).cast("int")
            entries = entries.join(sql.broadcast(self._hubs), "id", "left").withColumn("piece", piece).drop("pieces")
        self._entries = entries.repartition(partitions, *self._keys).persist(StorageLevel.MEMORY_AND_DISK)

    def times(self, vector: Any, plus: Any = None) -> Any:
        """Mᵀx, and `plus`. Many links into one node are summed before the shuffle."""
        if self._has_hubs:
            pieces = sql.explode(sql.sequence(sql.lit(0), sql.coalesce("pieces", sql.lit(1)) - 1)).alias("piece")
            vector = vector.join(sql.broadcast(self._hubs), "id", "left").select("id", "x", pieces)
        sent = self._entries.join(vector.hint("shuffle_hash"), self._keys)
        terms = sent.select(sql.col("dst").alias("id"), (sql.col("p") * sql.col("x")).alias("x"))
        return (terms if plus is None else terms.union(plus)).groupBy("id").agg(sql.sum("x").alias("x"))

    def release(self) -> None:
        self._entries.unpersist()
        self._hubs.unpersist()


@dataclass(frozen=True)
class Result:
    """`vector` has id and x; a node that it lacks has 0."""

    vector: Any
    iterations: int = 0
    error: float | None = None
    estimated: bool = False


def total_of(vector: Any) -> float:
    return vector.agg(sql.sum("x")).first()[0] or 0.0


def scaled(vector: Any, factor: float) -> Any:
    return vector.select("id", (sql.col("x") * factor).alias("x"))


class Iteration:
    """One method's iteration. Each checkpoint is a Parquet vector, which cuts the lineage, and then a marker."""

    def __init__(self, spark: Any, folder: str, solver: Solver, partitions: int) -> None:
        self._spark, self._files, self._folder = spark, Files(spark), folder
        self._solver, self._partitions = solver, partitions

    def _stored(self, frame: Any, name: str) -> Any:
        location = f"{self._folder}/{name}"
        if not self._files.exists(f"{location}/_SUCCESS"):
            frame.write.mode("overwrite").parquet(location)
        return self._spark.read.schema(frame.schema).parquet(literal(location))

    @contextmanager
    def _matrices(self, entries: Sequence[Any]) -> Iterator[list[Matrix]]:
        stored = [self._stored(each, f"matrix-{number}") for number, each in enumerate(entries)]
        with ExitStack() as stack:
            # Adaptive execution would merge partitions, and so shuffle the edges again in every step.
            stack.enter_context(configured(self._spark, {"spark.sql.adaptive.enabled": False}))
            matrices = [Matrix(each, self._partitions) for each in stored]
            for matrix in matrices:
                stack.callback(matrix.release)
            yield matrices

    def _vector(self, step: int) -> Any:
        return self._spark.read.schema(_VECTOR).parquet(literal(f"{self._folder}/step-{step}"))

    def _rounds(
        self, start: Any, step: Callable[[Any], Any], judge: Callable[[Any, Any, dict], Any], limit: int, stride: int
    ) -> tuple[Any, dict]:
        """Step until `judge` sets the state's error within tolerance, or `limit` steps are done.

        `judge` may return a better vector to go on from.
        """
        markers = [
            int(name[5:-5])
            for name in self._files.names(self._folder)
            if name.startswith("step-") and name.endswith(".json")
        ]
        state: dict[str, Any] = {"steps": 0, "error": None, "scale": 1.0, "changes": []}
        vector = start
        if markers:
            state = self._files.read_json(f"{self._folder}/step-{max(markers)}.json")
            vector = scaled(self._vector(state["steps"]), state["scale"])
            note(f"Resuming from the checkpoint at iteration {state['steps']}.")
        while state["steps"] < limit and (state["error"] is None or state["error"] > self._solver.tol):
            before, later = state["steps"], vector
            state["last"] = min(stride, limit - before)
            for _ in range(state["last"]):
                later = step(later)
            state["steps"] += state["last"]
            later.write.mode("overwrite").parquet(f"{self._folder}/step-{state['steps']}")
            if (better := judge(vector, self._vector(state["steps"]), state)) is not None:
                better = self._stored(better, f"step-{state['steps']}-extrapolated")
            self._files.write_json(f"{self._folder}/step-{state['steps']}.json", state)
            for old in (f"step-{before}.json", f"step-{before}", f"step-{before}-extrapolated"):
                self._files.delete(f"{self._folder}/{old}")
            vector = scaled(self._vector(state["steps"]), state["scale"]) if better is None else better
            note(f"Iteration {state['steps']}" + ("" if state["error"] is None else f": error {state['error']:.1e}"))
        if state["error"] is not None and state["error"] > self._solver.tol:
            raise ConvergenceError(state["steps"], state["error"], self._solver.tol)
        return vector, state

    @staticmethod
    def _distance(one: Any, other: Any) -> float:
        differences = one.union(scaled(other, -1)).groupBy("id").agg(sql.abs(sql.sum("x")).alias("x"))
        return total_of(differences)

    def solve(
        self, entries: Any, gamma: float, rewards: Any, normalise: bool = False, depth: int | None = None
    ) -> Result:
        """x = γ·Pᵀx + r, or with `depth` its first terms. k steps contract by γᵏ, which gives the bound."""

        def judge(before: Any, after: Any, state: dict) -> Any:
            if depth is not None:
                return None
            changes, contraction = state["changes"], gamma ** state["last"]
            changes.append(self._distance(before, after))
            state["error"] = error_bound(contraction, changes[-1], total_of(after)) * (2 if normalise else 1)
            # Every other round, sum the geometric series of changes, but only while that beats the sure rate.
            due = len(changes) % 2 == 1 and len(changes) > 1 and changes[-1] <= min(changes[:-1]) * contraction * 1.001
            if not due or state["error"] <= self._solver.tol:
                return None
            rest = changes[-1] / max(changes[-2] - changes[-1], changes[-2] * (1 - contraction))
            ahead = scaled(after, 1 + rest).union(scaled(before, -rest)).groupBy("id")
            return ahead.agg(sql.greatest(sql.sum("x"), sql.lit(0.0)).alias("x"))

        rewards = self._stored(rewards, "rewards")
        with self._matrices([entries.withColumn("p", sql.col("p") * gamma)]) as (matrix,):
            limit = self._solver.max_iterations if depth is None else depth
            vector, state = self._rounds(rewards, lambda x: matrix.times(x, rewards), judge, limit, _STEPS)
        return Result(scaled(vector, 1 / total_of(vector)) if normalise else vector, state["steps"], state["error"])

    def power(self, factors: Sequence[Any], start: Any, count: int | None = None, hidden: int | None = None) -> Result:
        """Power iteration on a product of matrices, scaled to sum 1 without the helper node `hidden`."""

        def real(vector: Any) -> Any:
            return vector if hidden is None else vector.where(sql.col("id") != hidden)

        def judge(before: Any, after: Any, state: dict) -> None:
            state["scale"] = 1 / (total_of(real(after)) or 1)
            if count is None:
                state["changes"].append(self._distance(real(before), scaled(real(after), state["scale"])))
                state["error"] = estimated_error(state["changes"])

        def step(vector: Any) -> Any:
            for matrix in matrices:
                vector = matrix.times(vector)
            return vector

        with self._matrices(factors) as matrices:
            limit = self._solver.max_iterations if count is None else count
            vector, state = self._rounds(start, step, judge, limit, _STEPS // len(factors))
        return Result(real(vector), state["steps"], state["error"], estimated=True)
