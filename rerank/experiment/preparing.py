"""The costly stages of an experiment: data set, index, search, graph and scores."""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from rerank.core.errors import InputError
from rerank.core.types import PathLike
from rerank.datasets.classic import dataset
from rerank.experiment.settings import Settings
from rerank.experiment.stages import Stages
from rerank.formats.runs import write_run
from rerank.formats.scores import save_scores
from rerank.graph.building.inputs import file_arguments
from rerank.graph.building.loading import read_graph, write_graph
from rerank.graph.scoring import score_columns, static_variants
from rerank.graph.solver import Solver
from rerank.graph.spec import parse_method
from rerank.retrieval.indexing import index
from rerank.retrieval.options import SearchSettings
from rerank.retrieval.searching import search_candidates

_DATASET_FILES = {
    "corpus": "docs.jsonl",
    "topics": "topics.tsv",
    "qrels": "qrels.txt",
    "links": "links.tsv",
    "nodes": "nodes.txt",
}


@dataclass(frozen=True)
class Prepared:
    """Paths. `folders` are where the files that methods name are looked for."""

    qrels: str
    topics: str | None
    run: str
    baseline_name: str
    graph: str
    scores: str | None
    folders: list[Path]


def _data(settings: Settings, folder: Path, stages: Stages, source: PathLike | None) -> dict[str, Any]:
    paths = settings.paths()
    name, origin = settings["data"].get("dataset"), source or paths.get("from")
    if name is None:
        if origin:
            raise InputError("--from or `from` is given without a dataset", "Name one under [data]", settings.file)
        return paths
    # A copy is vouched for by its counts, so a later run needs neither --from nor the network.
    stages.run(
        "dataset",
        name,
        [],
        folder / "data",
        lambda: dataset(name, folder / "data", origin),
        force=bool(origin),
    )
    files: dict[str, Any] = {key: str(folder / "data" / file) for key, file in _DATASET_FILES.items()}
    return {**files, "corpus": [files["corpus"]], "links": [files["links"]], **paths}


def _baseline(settings: Settings, folder: Path, stages: Stages, data: dict[str, Any]) -> tuple[str, str]:
    if "run" in data:
        return data["run"], "baseline"
    search = SearchSettings(**settings["search"])
    location = data.get("index") or stages.run(
        "index", search.rm3, data["corpus"], folder / "index",
        lambda: index(data["corpus"], folder / "index", threads=search.threads, vectors=search.rm3),
    )  # fmt: skip
    field, output = settings["data"].get("topic_field", "title"), folder / "baseline.run"

    def retrieve() -> None:
        write_run(search_candidates(location, data["topics"], field, search), output, search.similarity)

    run = stages.run(
        "search", [field, asdict(search) | {"threads": None}], [location, data["topics"]], output, retrieve
    )
    return run, {"bm25": "BM25", "tfidf": "tf-idf"}[search.similarity] + "+RM3" * search.rm3


def prepare(settings: Settings, folder: Path, stages: Stages, source: PathLike | None) -> Prepared:
    data = _data(settings, folder, stages, source)
    folders = [settings.folder, *([folder / "data"] if "dataset" in settings["data"] else [])]
    run, name = _baseline(settings, folder, stages, data)

    links, tables = (
        data.get("links") or data["corpus"],
        {key: data[key] for key in ("nodes", "id_map") if key in data},
    )
    stored = folder / "links.graph"
    graph = stages.run(
        "graph", [settings["graph"], list(tables)], [*links, *tables.values()], stored,
        lambda: write_graph(read_graph(links, **settings["graph"], **tables), stored),
    )  # fmt: skip

    static = [spec for spec in map(parse_method, settings[""].get("methods", [])) if not spec.method.per_topic]
    scores = None
    if static:

        def score() -> None:
            loaded = read_graph(graph)
            save_scores(
                loaded.ids,
                score_columns(loaded, static_variants(static), Solver(), None, folders),
                folder / "scores.tsv",
            )

        named = [file for spec in static for file in file_arguments(spec, folders)]
        scores = stages.run("scores", list(map(str, static)), [graph, *named], folder / "scores.tsv", score)
    return Prepared(data["qrels"], data.get("topics"), run, name, graph, scores, folders)
