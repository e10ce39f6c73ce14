"""What a model records of its features' files, and how it finds them again."""

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from rerank.core.candidates import Candidates
from rerank.core.hashing import absorb, hash_ids
from rerank.core.notices import warn
from rerank.core.types import PathLike
from rerank.formats.checksums import checksum
from rerank.formats.graphs.options import GraphOptions
from rerank.formats.text.source import is_path
from rerank.fusion.feature import Feature
from rerank.fusion.features import Features
from rerank.fusion.model import Term
from rerank.graph.building.inputs import file_arguments, locate

_FOLDERS_UP = 3


def _storable(options: Mapping[str, Any]) -> dict[str, Any]:
    """Switches, words and paths. Data in memory cannot be recorded."""
    switches = {key: value for key, value in options.items() if isinstance(value, bool)}
    return switches | {key: os.fspath(value) for key, value in options.items() if is_path(value)}


def source_record(
    features: Features, terms: Sequence[tuple[Term, Feature]], find: Callable[[Any], Any]
) -> dict[str, Any]:
    """Paths as they were given, with a checksum for each."""
    defaults = asdict(GraphOptions())
    options = _storable(features.graph_options)
    id_map = options.pop("id_map", None) if features.id_map is None else features.id_map
    graphs = features.all_graphs
    given = {"scores": features.scores, "graph": graphs[0] if len(graphs) == 1 else None, "id_map": id_map}
    paths = {name: os.fspath(path) for name, path in given.items() if is_path(path) and os.path.exists(path)}
    record: dict[str, Any] = dict(paths)
    if len(graphs) > 1 and all(map(is_path, graphs)):
        record["graphs"] = list(map(os.fspath, graphs))
    record["graph_options"] = {key: value for key, value in options.items() if value != defaults[key]}
    if features.passage_separator:
        record["passage_separator"] = features.passage_separator
    specs = (feature.variant.spec for _, feature in terms)
    named = {file: find(file) for spec in specs if spec for file in file_arguments(spec)}
    others = [*record.get("graphs", []), *filter(None, [options.get("nodes")])]
    files = paths | {_key(path): path for path in others} | {_key(file): path for file, path in named.items()}
    record["topic_field"] = features.topic_field
    record["folders"] = [os.getcwd(), *map(os.path.abspath, features.folders)]
    record["checksums"] = {key: checksum(path) for key, path in files.items()}
    return record


def _fingerprint(run: Candidates) -> str:
    """The same for every file format that holds this ranking, in any order of topics."""
    documents = hash_ids(run.doc_ids)[run.docs]
    rows = absorb(run.per_row(hash_ids(run.topic_ids)), documents)
    rows = absorb(rows, run.scores.astype(np.float32).view(np.uint32).astype(np.uint64))
    return f"{int(rows.sum()):016x}"


def first_stage_record(chosen: Candidates, others: Sequence[Candidates]) -> dict[str, Any]:
    """Which of several runs the weights were tuned on."""
    return {"run": chosen.name, "fingerprint": _fingerprint(chosen), "others": list(map(_fingerprint, others))}


def check_first_stage(source: Mapping[str, Any], run: Candidates | None) -> None:
    """Warn unless this is the run that the model's sweep chose. A live pipeline has no `run` to compare."""
    record = source.get("first_stage")
    fingerprint = _fingerprint(run) if record and run else None
    if not record or fingerprint == record["fingerprint"]:
        return
    tuned = f"The model was tuned on top of the first stage {record['run']}"
    if run and fingerprint in record["others"]:
        warn(f"{tuned}, which beat {run.name}. On this run it may score below the baseline; give it that one.")
    else:
        warn(f"{tuned}. Its weights hold only for a run that is made in the same way.")


def _key(path: PathLike) -> str:
    return f"file:{os.fspath(path)}"


class RecordedFiles:
    """Finds the files of a model's record, also after they were moved together with the model."""

    def __init__(self, source: Mapping[str, Any], first_folders: Sequence[PathLike] = ()) -> None:
        self._source, self._sums = source, source.get("checksums", {})
        self._folders = [*first_folders, *source.get("folders", [])]
        self._checksums: dict[str, str | None] = {}

    def _moved_to(self, path: str) -> Iterator[str]:
        """Each ending of the path, under the model's folder and those around it."""
        home = Path(self._source.get("home", "."))
        parts = [part for part in Path(path).parts if part not in ("..", Path(path).anchor)]
        for start in range(len(parts)):
            for folder in (home, *self._folders, *list(home.parents)[:_FOLDERS_UP]):
                if Path(folder, *parts[start:]).exists():
                    yield str(Path(folder, *parts[start:]))

    def is_same(self, path: Any, key: str) -> bool:
        if not is_path(path) or key not in self._sums:
            return False
        if os.fspath(path) not in self._checksums:
            self._checksums[os.fspath(path)] = checksum(path)
        return bool(self._checksums[os.fspath(path)] == self._sums[key])

    def check(self, path: Any, key: str) -> None:
        if is_path(path) and self._sums.get(key) and os.path.exists(path) and not self.is_same(path, key):
            warn(f"{os.fspath(path)} has changed since the model was tuned.")

    def find(self, path: Any, key: str | None = None) -> Any:
        """The file at its recorded place, or else one with its content nearby. A change is pointed out."""
        if not is_path(path):
            return path
        key, found = key or _key(path), locate(path, self._folders)
        if not os.path.exists(found):
            nearby = list(self._moved_to(os.fspath(path)))
            found = next((each for each in nearby if self.is_same(each, key)), nearby[0] if nearby else found)
        self.check(found, key)
        return found

    def check_nodes(self, given: Any) -> None:
        recorded = self._source.get("graph_options", {}).get("nodes")
        if recorded:
            self.check(given, _key(recorded))

    def is_a_recorded_graph(self, graph: Any) -> bool:
        return any(self.is_same(graph, key) for key in ("graph", *map(_key, self._source.get("graphs", []))))
