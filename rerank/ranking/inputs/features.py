"""What a user asks to fuse."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

from rerank.core.errors import InputError
from rerank.core.types import LabelsLike, LinksLike, PathLike, RunLike, ScoresLike, TopicsLike, as_list, one_or_several
from rerank.corpus.opening import as_corpora
from rerank.corpus.options import CHOICE_OPTIONS, HISTORY_FILES, with_fields_as_text
from rerank.formats.text.source import is_path
from rerank.graph.building.inputs import file_arguments, locate
from rerank.graph.graph import Graph
from rerank.graph.spec import MethodSpec, parse_method
from rerank.signals.plugins import plugin_options

RECOMMENDED = "recommended"  # stands for no method where a name is needed


@dataclass(frozen=True, eq=False)
class Features:
    """The evidence for `apply` and `sweep`. The sources choose the recipe; see docs/methods.md.

    Args:
        scores: a score file or frame; `columns` picks from it.
        graph: a Graph or anything that `read_graph` takes, with `graph_options`; `methods` run on it.
        graphs: several such graphs, whose values are mixed.
        runs: other runs, whose scores become features.
        topics: the queries' text, for a corpus or for topic_sensitive.
        id_map: a table from the ids of the scores or the graph to the run's.
        passage_separator: lets an id such as `doc#3` take the value of `doc`.
        folders: where to look for the files that methods name, before the current folder.
        recipe: the way to rerank with these. By default the sources decide.
        corpus: documents in any form, or their `corpus_graphs`. `corpus_options` are that function's.
        partial: read only the part of the corpus around the run's documents. By default that is done above 500 MB.
        text_match: also read the query against each document's text.
        history: past queries and their documents, as a log or as judgments. `history_topics` has the latter's text.
            With `quote_history`, a reason may quote a past query.
        history_columns, topic_columns: the columns of those two, by name or by number from 1.
        fill_weights: with a model, give the graphs that its corpus lacked their untuned weights.
        scorer, budget: a cross-encoder, and how many documents it reads. Its other options go into `corpus_options`.
        without, plugins: kinds of graph to turn off, and your own kinds and signals. They join `corpus_options`.

    Example:
        rerank.Features(graph="links.tsv", methods=["pagerank", "propagate"])
    """

    scores: ScoresLike | None = None
    columns: str | Sequence[str] = ()
    graph: Graph | LinksLike | None = None
    methods: str | MethodSpec | Sequence[str | MethodSpec] = ()
    graph_options: Mapping[str, Any] = field(default_factory=dict)
    topics: TopicsLike | None = None
    topic_field: str = "title"
    id_map: LabelsLike | None = None
    passage_separator: str | None = None
    folders: Sequence[PathLike] = ()
    graphs: Sequence[Graph | LinksLike] = ()
    runs: RunLike | Sequence[RunLike] = ()
    recipe: str | None = None
    corpus: Any = None
    corpus_options: Mapping[str, Any] = field(default_factory=dict)
    partial: bool | None = None
    without: str | Sequence[str] | None = None
    plugins: Any = None
    text_match: bool | None = None
    history: Any = None
    history_topics: TopicsLike | None = None
    quote_history: bool | None = None
    history_columns: str | Sequence[str | int] | None = None
    topic_columns: str | Sequence[str | int] | None = None
    fill_weights: bool | None = None
    scorer: Any = None
    budget: int | None = None

    def __post_init__(self) -> None:
        for name in ("columns", "methods"):
            value = getattr(self, name)
            object.__setattr__(self, name, [value] if isinstance(value, str | MethodSpec) else list(value))
        for name in ("graphs", "runs"):
            object.__setattr__(self, name, one_or_several(getattr(self, name)))
        declared = {each.name: getattr(self, each.name, None) for each in CHOICE_OPTIONS}
        chosen = {name: value for name, value in declared.items() if _is_given(value)}
        object.__setattr__(self, "corpus_options", with_fields_as_text({**chosen, **self.corpus_options}))
        if self.corpus is not None:
            object.__setattr__(self, "corpus", as_corpora(self.corpus))
        if self.methods == [RECOMMENDED]:
            object.__setattr__(self, "methods", [])
        if self.methods and not self.all_graphs:
            raise InputError("a method is given without a graph", "Add --graph GRAPH; for a score file, use --column")
        if self.columns and self.scores is None:
            raise InputError("a column is given without a score file", "Add --scores FILE")

    @property
    def all_graphs(self) -> list[Any]:
        return [*([] if self.graph is None else [self.graph]), *self.graphs]

    @property
    def kinds(self) -> set[str]:
        """Which kinds of source are given."""
        given: dict[str, Any] = {
            "graph": self.all_graphs,
            "method": self.methods,
            "scores": self.scores is not None,
            "with": self.runs,
        }
        given["corpus"] = self.corpus
        given |= {name: _is_given(self.corpus_options.get(name)) for name in ("text_match", "scorer", "scorer_only")}
        return {kind for kind, value in given.items() if value}

    def method_files(self) -> list[str]:
        """The paths that the methods name, as they spell them."""
        specs = (parse_method(method).with_default_grid() for method in as_list(self.methods))
        return [file for spec in specs for file in file_arguments(spec)]

    def files(self) -> list[str]:
        """The paths that the features are read from."""
        graphs = [part for graph in self.all_graphs for part in one_or_several(graph)]
        tables = [self.id_map, self.graph_options.get("id_map"), self.graph_options.get("nodes"), self.topics]
        named = [locate(file, self.folders) for file in self.method_files()]
        plugins = as_list(self.corpus_options.get("plugins"))
        given = (self.scores, *graphs, *as_list(self.runs), *(self.corpus or ()), *tables, *named, *plugins)
        given += tuple(map(self.corpus_options.get, HISTORY_FILES))
        scorer = self.corpus_options.get("scorer")
        if is_path(scorer) and os.path.isdir(scorer):
            given += (scorer,)
        return [os.fspath(path) for path in given if is_path(path)]


FeaturesLike: TypeAlias = Features | Graph | ScoresLike
GraphsLike: TypeAlias = Graph | LinksLike | Sequence[Graph | LinksLike]


def as_features(features: Any, graph: Any = None, corpus: Any = None, topics: Any = None) -> Features:
    """Gather a call's sources into `Features`. `graph`, `corpus` and `topics` are the short way to give those."""
    if isinstance(features, Graph):
        features = Features(graph=features)
    elif not isinstance(features, Features):
        features = Features(scores=features)
    for name, value in {"corpus": corpus, "topics": topics}.items():
        if value is not None and getattr(features, name) is not None:
            raise InputError(f"{name} is given twice, also in the features", "Leave one out")
        if value is not None:
            features = replace(features, **{name: value})  # type: ignore[arg-type]
    if graph is None:
        return features
    return replace(features, graphs=[*features.graphs, *one_or_several(graph)])


def _is_given(value: Any) -> bool:
    return value is not None and value is not False and not (isinstance(value, list | tuple) and not value)


def with_corpus_options(features: Features, settings: Mapping[str, Any]) -> tuple[Features, dict[str, Any]]:
    """Move the keywords that choose a corpus's graphs and signals from the settings to the features."""
    plugins = settings.get("plugins") or features.corpus_options.get("plugins")
    names = {each.name for each in (*CHOICE_OPTIONS, *plugin_options(plugins))}
    if settings.get("topic_columns") is not None:
        features = replace(features, topic_columns=settings["topic_columns"])
    moved = {name: value for name, value in settings.items() if name in names and _is_given(value)}
    others = {name: value for name, value in settings.items() if name not in (*names, "topic_columns")}
    if moved:
        features = replace(features, corpus_options={**features.corpus_options, **moved})
    return features, others
