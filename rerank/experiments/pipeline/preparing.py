"""The costly stages of an experiment: data set, index, search, graph and scores."""

from dataclasses import asdict
from functools import cached_property, partial
from pathlib import Path
from typing import Any

from rerank.core.errors import InputError, check_choice
from rerank.core.options import pick
from rerank.core.types import PathLike
from rerank.corpus.options import HistoryOptions, ScorerOptions
from rerank.corpus.store import STORE_FILES
from rerank.datasets.classic import DATASETS, dataset
from rerank.experiments.pipeline.plan import LINKS, TEXT, Settings
from rerank.experiments.pipeline.stages import Stage, Stages, is_built_in
from rerank.formats.corpora.document import CorpusOptions
from rerank.formats.graphs.options import GraphOptions, refuse_unused_options
from rerank.formats.runs import write_run
from rerank.formats.scores import save_scores
from rerank.graph.building.inputs import file_arguments, locate
from rerank.graph.building.loading import load_graph, read_graph, write_graph
from rerank.graph.building.similar import similar_graph
from rerank.graph.scoring import score_columns, static_variants
from rerank.graph.solver import Solver
from rerank.graph.spec import MethodSpec
from rerank.retrieval.indexing import index
from rerank.retrieval.options import SearchSettings
from rerank.retrieval.searching import search_candidates
from rerank.signals.graphs.building import corpus_graphs

_DATASET_FILES = {
    "corpus": "docs.jsonl",
    "topics": "topics.tsv",
    "qrels": "qrels.txt",
    "links": "links.tsv",
    "nodes": "nodes.txt",
}
_CORPUS_FOLDER = "graphs"
_GRAPH_FILES = {LINKS: "links.graph", TEXT: "similar.graph"}


class Preparation:
    """Runs the stages. `data` has the inputs' paths, and `folders` are where the methods' files are looked for.

    needs_vectors: the index must allow RM3, although the settings ask for no such search.
    """

    def __init__(self, settings: Settings, folder: Path, source: PathLike | None, needs_vectors: bool = False) -> None:
        self._needs_vectors = needs_vectors
        self._settings, self._folder = settings, folder
        self._fields = pick(CorpusOptions, settings["data"])
        self._search = SearchSettings(**settings["search"])
        self.stages, self.data = Stages(folder), settings.paths()
        self._origin = source or self.data.get("from")
        self.folders = [settings.folder, *([folder / "data"] if "dataset" in settings["data"] else [])]
        if self._origin and "dataset" not in settings["data"]:
            raise InputError("--from or `from` is given without a dataset", "Name one under [data]", settings.file)

    def _static_methods(self) -> list[MethodSpec]:
        """The methods whose scores on the first graph are kept in scores.tsv."""
        entries = [entry for entry in self._settings.methods("") if entry.graph is None]
        return [entry.spec for entry in entries if entry.spec and not entry.spec.method.per_topic]

    def outputs(self) -> list[str]:
        """The files in the output folder that the stages write."""
        names = ["stages.json", *(_GRAPH_FILES[name] for name in self._settings.graph_names)]
        names += [f"first-stages/{search.label}.run" for search in self._settings.first_stage_grid()]
        if "run" not in self.data:
            names.append("baseline.run")
        if self._settings.uses_corpus:
            names += [f"{_CORPUS_FOLDER}/{file}" for file in STORE_FILES]
        if self._static_methods():
            names.append("scores.tsv")
        if "dataset" in self._settings["data"]:
            names += [f"data/{file}" for file in _DATASET_FILES.values()]
        return names

    def fetch_dataset(self) -> None:
        name, output = self._settings["data"].get("dataset"), self._folder / "data"
        if name is None:
            return
        check_choice("data set for an experiment", name, DATASETS)
        # A copy is vouched for by its counts, so a later run needs neither --from nor the network.
        make = partial(dataset, name, output, self._origin)
        self.stages.run(Stage("dataset", "datasets", name, [], output, make, always=bool(self._origin)))
        files: dict[str, Any] = {key: str(output / file) for key, file in _DATASET_FILES.items()}
        self.data = {**files, "corpus": [files["corpus"]], "links": [files["links"]], **self.data}

    @cached_property
    def _index(self) -> str:
        if "index" in self.data:
            return str(self.data["index"])
        corpus, output = self.data["corpus"], self._folder / "index"
        vectors = self._needs_vectors or any(each.rm3 for each in (self._search, *self._settings.first_stage_grid()))
        options = {"vectors": vectors, **self._fields, **asdict(self._search.analysis)}
        make = partial(index, corpus, output, threads=self._search.threads, **options)
        return self.stages.run(Stage("index", "retrieval", options, corpus, output, make))

    def searched(self, name: str, search: SearchSettings, output: Path) -> str:
        field, inputs = self._settings["data"].get("topic_field", "title"), [self._index, self.data["topics"]]

        columns = self._settings["data"].get("topic_columns")

        def make() -> None:
            run = search_candidates(self._index, self.data["topics"], field, search, columns)
            write_run(run, output, search.similarity)

        return self.stages.run(
            Stage(name, "retrieval", [field, columns, asdict(search) | {"threads": None}], inputs, output, make)
        )

    def baseline(self) -> tuple[str, str]:
        """The run's path, and its name in the table."""
        if "run" in self.data:
            return self.data["run"], "baseline"
        name = {"bm25": "BM25", "tfidf": "tf-idf"}[self._search.similarity] + "+RM3" * self._search.rm3
        return self.searched("search", self._search, self._folder / "baseline.run"), name

    def first_stages(self) -> list[str]:
        listed = self._settings["sweep"].get("first_stages")
        if isinstance(listed, list):
            return [locate(path, self.folders) for path in listed]
        return [
            self.searched(f"search {search.label}", search, self._folder / "first-stages" / f"{search.label}.run")
            for search in self._settings.first_stage_grid()
        ]

    def _link_graph(self, output: Path) -> Stage:
        sources = self.data.get("links") or self.data["corpus"]
        tables = {key: self.data[key] for key in ("nodes", "id_map") if key in self.data}
        options = pick(GraphOptions, self._settings["graph"])
        fields = self._fields if sources == self.data.get("corpus") else {}

        def make() -> None:
            loaded = load_graph(sources, GraphOptions(**options, **fields, **tables))
            refuse_unused_options(options, loaded.kinds)
            write_graph(loaded.graph, output)

        return Stage("graph", "graph", [options | fields, list(tables)], [*sources, *tables.values()], output, make)

    def _text_graph(self, output: Path) -> Stage:
        sources, count = self.data.get("corpus") or [self.data["index"]], self._settings["graph"]["similar"]
        options = {"language": self._search.language or "en", **self._fields} if "corpus" in self.data else {}

        def make() -> None:
            write_graph(similar_graph(sources, count, **options), output)

        return Stage("similar", "graph", [count, options], sources, output, make)

    def graphs(self) -> dict[str, str]:
        stages = {LINKS: self._link_graph, TEXT: self._text_graph}
        return {
            name: self.stages.run(stages[name](self._folder / _GRAPH_FILES[name]))
            for name in self._settings.graph_names
        }

    def corpus_graphs(self, store_text: bool = False) -> str | None:
        if not self._settings.uses_corpus:
            return None
        corpus = self.data["corpus"]
        output = self._folder / _CORPUS_FOLDER
        options = {"language": self._search.language or "en", **self._fields, **self._settings.corpus_options}
        of_ranking = {*vars(HistoryOptions()), *vars(ScorerOptions())}
        options = {name: own for name, own in options.items() if name not in of_ranking}
        if store_text or "scorer" in self._settings["corpus"]:
            options["store_text"] = True

        def make() -> None:
            corpus_graphs(corpus, output, **options)

        # A plug-in may call any other code, so its graphs are never reused.
        return self.stages.run(
            Stage("corpus graphs", "graph corpus signals", options, corpus, output, make, "plugins" in options)
        )

    def scores(self, graph: str | None) -> str | None:
        specs, output = self._static_methods(), self._folder / "scores.tsv"
        if not specs or graph is None:
            return None

        def make() -> None:
            loaded = read_graph(graph)
            save_scores(loaded.ids, score_columns(loaded, static_variants(specs), Solver(), None, self.folders), output)

        inputs = [graph, *(file for spec in specs for file in file_arguments(spec, self.folders))]
        has_own_method = not all(is_built_in(spec.method.function) for spec in specs)
        return self.stages.run(Stage("scores", "graph", list(map(str, specs)), inputs, output, make, has_own_method))
