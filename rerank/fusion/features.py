"""Where features come from: the columns of a score table, methods on a graph, or both."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from rerank.core.candidates import Candidates
from rerank.core.errors import InputError, unknown
from rerank.core.ids import Array, Strings, positions
from rerank.core.types import PathLike
from rerank.formats.checksums import checksum
from rerank.formats.graphs.options import GraphOptions
from rerank.formats.scores import open_scores
from rerank.formats.tables.columnar import ColumnarTable
from rerank.formats.text.source import display_name, is_path
from rerank.formats.topics import load_topics
from rerank.fusion.evidence import Evidence, RunningSummary, Summary, summary_by_topic
from rerank.fusion.lookup import LoadedScores, StreamedScores, Wanted, report_coverage
from rerank.graph.building.inputs import Inputs, file_arguments
from rerank.graph.building.loading import load_graph
from rerank.graph.graph import Graph
from rerank.graph.node_data import Queries
from rerank.graph.scoring import run_method
from rerank.graph.solver import Solver
from rerank.graph.spec import MethodSpec, parse_method

_STATIC_KEPT = 4  # score vectors, each as long as the graph


@dataclass(frozen=True, eq=False)
class Features:
    """The link evidence for `apply` and `sweep`.

    scores: a score file or frame; `columns` picks from it.
    graph: a Graph or anything that `read_graph` takes, with `graph_options`; `methods` run on it.
    topics: the queries' text, which topic_sensitive needs.
    id_map: a table from the ids of the scores or the graph to the run's.
    passage_separator: lets an id such as `doc#3` take the value of `doc`.
    folders: where to look for the files that methods name, before the current folder.
    """

    scores: Any = None
    columns: Sequence[str] = ()
    graph: Any = None
    methods: Sequence[str | MethodSpec] = ()
    graph_options: Mapping[str, Any] = field(default_factory=dict)
    topics: Any = None
    topic_field: str = "title"
    id_map: Any = None
    passage_separator: str | None = None
    folders: Sequence[PathLike] = ()

    def __post_init__(self) -> None:
        for name in ("columns", "methods"):
            if isinstance(value := getattr(self, name), str | MethodSpec):
                object.__setattr__(self, name, [value])
        if self.methods and self.graph is None:
            raise InputError("a method is given without a graph", "Add --graph GRAPH; for a score file, use --column")
        if self.columns and self.scores is None:
            raise InputError("a column is given without a score file", "Add --scores FILE")

    def files(self) -> list[str]:
        """The paths that the features are read from."""
        given = [self.scores, self.graph, self.id_map, self.graph_options.get("nodes"), self.topics]
        named = [
            file
            for spec in self.methods
            for file in file_arguments(parse_method(spec).with_default_grid(), self.folders)
        ]
        return [os.fspath(path) for path in (*given, *named) if is_path(path)]

    def record(self) -> dict[str, Any]:
        """What a model needs to find these features again."""
        paths = {name: getattr(self, name) for name in ("scores", "graph", "id_map")}
        paths = {name: os.fspath(path) for name, path in paths.items() if is_path(path) and os.path.exists(path)}
        defaults = asdict(GraphOptions())
        options = {key: value for key, value in self.graph_options.items() if is_path(value) or isinstance(value, bool)}
        return {
            **paths,
            "graph_options": {k: os.fspath(v) if is_path(v) else v for k, v in options.items() if v != defaults[k]},
            **({"passage_separator": self.passage_separator} if self.passage_separator else {}),
            "topic_field": self.topic_field,
            "folders": [os.getcwd(), *map(os.path.abspath, self.folders)],
            "checksums": {name: checksum(path) for name, path in paths.items()},
        }


def as_features(features: Any) -> Features:
    return features if isinstance(features, Features) else Features(scores=features)


class FeatureStore:
    """Opens the sources of `Features` once, for any number of runs.

    `wanted` names the columns to read where `features.columns` does not.
    """

    def __init__(self, features: Features, wanted: Sequence[str] = ()) -> None:
        if features.scores is None and features.graph is None:
            raise InputError("no feature is given", "Give --scores FILE, or --graph GRAPH with -m METHOD")
        self.features = features
        self.specs = [parse_method(spec) for spec in features.methods]
        self.table: LoadedScores | StreamedScores | None = None
        self._static: dict[str, tuple[Array, Summary]] = {}
        if features.scores is not None:
            with open_scores(features.scores) as table:
                self.scores_name = table.name
                names = [self._column(name, table.names) for name in features.columns]
                names = list(dict.fromkeys(names or [name for name in wanted if name in table.names] or table.names))
                on_disk = is_path(features.scores) and isinstance(table.table, ColumnarTable) and table.table.on_disk
                streamed = on_disk and features.id_map is None
                self.table = StreamedScores(table, names) if streamed else LoadedScores(table, names, features.id_map)

    def _column(self, name: str, names: Sequence[str]) -> str:
        matches = [other for other in names if other.replace(" ", "") == name.replace(" ", "")]
        if name not in names and len(matches) != 1:
            raise unknown("column", name, names, self.scores_name)
        return name if name in names else matches[0]

    @property
    def columns(self) -> list[str]:
        return self.table.names if self.table else []

    @cached_property
    def graph(self) -> Graph:
        options = GraphOptions(**self.features.graph_options)
        if self.features.id_map is not None:
            options = replace(options, id_map=self.features.id_map)
        return load_graph(self.features.graph, options)[0]

    @cached_property
    def inputs(self) -> Inputs:
        return Inputs(self.graph, self.features.folders)

    @cached_property
    def texts(self) -> dict[str, str] | None:
        return None if self.features.topics is None else load_topics(self.features.topics, self.features.topic_field)

    def resolve(self, name: str) -> "str | MethodSpec":
        """A model's feature as a column if there is one of that name, and otherwise as a method."""
        if name in self.columns:
            return name
        if self.features.graph is None:
            raise unknown("column", name, self.columns, self.scores_name)
        variants = (variant for spec in self.specs if spec.arguments for variant in spec.expand())
        return next((variant for variant in variants if str(variant) == name), None) or parse_method(name).single()

    def static_values(self, spec: MethodSpec) -> tuple[Array, Summary]:
        if str(spec) not in self._static:
            if len(self._static) == _STATIC_KEPT:
                del self._static[next(iter(self._static))]
            values = run_method(self.graph, spec, Solver(), self.inputs).values
            self._static[str(spec)] = values, RunningSummary().add(values).result()
        return self._static[str(spec)]

    def ids_of(self, name: str) -> Strings:
        """Every document that has a value of a query-independent feature."""
        return self.table.ids if self.table and name in self.columns else self.graph.ids


class RunFeatures:
    """A store's features on the rows of one run. Coverage is checked and reported once for each source."""

    def __init__(
        self, store: FeatureStore, run: Candidates, checked: bool = True, texts: dict[str, str] | None = None
    ) -> None:
        self.store, self.run, self._checked, self._texts = store, run, checked, texts
        self._wanted = Wanted.of(run, store.features.passage_separator)

    @cached_property
    def _columns(self) -> dict[str, tuple[Array, Summary]]:
        assert self.store.table is not None
        found = self.store.table.find(self._wanted.ids)
        columns = {
            name: (self._wanted.per_document(values, ~np.isnan(values)), summary)
            for name, (values, summary) in found.columns.items()
        }
        if self._checked:
            has_value = ~np.isnan(next(iter(columns.values()))[0])
            report_coverage(self.run, has_value, self.store.scores_name, found.others, found.example)
        return columns

    @property
    def _graph_name(self) -> str:
        return display_name(source) if is_path(source := self.store.features.graph) else "the graph"

    @cached_property
    def _nodes(self) -> Array:
        ids = self.store.graph.ids
        nodes = positions(self._wanted.ids, ids)
        nodes = self._wanted.per_document(nodes, nodes >= 0)
        if self._checked:
            report_coverage(self.run, nodes >= 0, self._graph_name, lambda: [ids], ids[0].as_py())
        return nodes[self.run.docs]

    def has_any_value(self) -> bool:
        in_table = self.store.table and any((~np.isnan(values)).any() for values, _ in self._columns.values())
        return bool(in_table or (self.store.features.graph is not None and (self._nodes >= 0).any()))

    def evidence(self, feature: str | MethodSpec) -> Evidence:
        """A column by name, or a method without a grid."""
        store, run = self.store, self.run
        if isinstance(feature, str):
            values, summary = self._columns[feature]
            return Evidence(feature, run, values[run.docs], summary, store.scores_name)
        nodes = self._nodes
        if feature.method.per_topic:
            values = run_method(
                store.graph, feature, Solver(), store.inputs, Queries(run, nodes, store.texts or self._texts)
            ).values
            summary = summary_by_topic(run, values)
        else:
            values, summary = store.static_values(feature)
            values = values[nodes]
        return Evidence(str(feature), run, np.where(nodes >= 0, values, np.nan), summary, self._graph_name)
