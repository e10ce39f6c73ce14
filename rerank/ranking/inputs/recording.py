"""What a model records of its features' files, and how it finds them again."""

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from rerank.core.candidates import Candidates
from rerank.core.hashing import absorb, hash_ids
from rerank.core.notices import flag_of, note, warn
from rerank.core.types import PathLike, as_list
from rerank.corpus.opening import Corpora, is_built
from rerank.corpus.options import HISTORY_OPTIONS, SCORER_OPTIONS, is_url
from rerank.formats.graphs.options import GraphOptions
from rerank.formats.own_outputs import checksum
from rerank.formats.text.source import is_path
from rerank.graph.building.inputs import file_arguments, locate
from rerank.ranking.inputs.corpus import SourceCorpus
from rerank.ranking.inputs.features import Features
from rerank.ranking.models.feature import AnyTerms, features_in

_FOLDERS_UP = 3
# A model never brings these in itself.
_GIVEN_ANEW = ("plugins", "text_match", "fill_weights", *(each.name for each in HISTORY_OPTIONS))
_OF_A_SCORER = [each.name for each in SCORER_OPTIONS if each.name != "budget"]
_CONTENT = "corpus content"  # among the checksums: the corpus's fingerprint, or else that it was
_PARTIAL = "read in part"


def _storable(options: Mapping[str, Any]) -> dict[str, Any]:
    """Switches, words and paths. Data in memory cannot be recorded."""
    switches = {key: value for key, value in options.items() if isinstance(value, bool)}
    return switches | {key: os.fspath(value) for key, value in options.items() if is_path(value)}


def source_record(features: Features, terms: AnyTerms, find: Callable[[Any], Any]) -> dict[str, Any]:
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
    if features.corpus and all(map(is_path, features.corpus)):
        record["corpus"] = list(map(os.fspath, features.corpus))
    record["graph_options"] = {key: value for key, value in options.items() if value != defaults[key]}
    if features.passage_separator:
        record["passage_separator"] = features.passage_separator
    specs = (feature.variant.spec for feature in features_in(terms))
    named = {file: find(file) for spec in specs if spec for file in file_arguments(spec)}
    corpus_files = filter(os.path.exists, record.get("corpus", []))
    others = [*record.get("graphs", []), *corpus_files, *filter(None, [options.get("nodes")])]
    files = paths | {_key(path): path for path in others} | {_key(file): path for file, path in named.items()}
    record["topic_field"] = features.topic_field
    record["folders"] = [os.getcwd(), *map(os.path.abspath, features.folders)]
    record["checksums"] = {key: checksum(path) for key, path in files.items()}
    return record


def _fingerprint(run: Candidates) -> str:
    """A checksum that is equal for every file format that holds this ranking, in any order of topics."""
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


def _is_unchanged(record: Mapping[str, Any], path: Any, key: str) -> bool:
    checksums = record.get("checksums", {})
    return is_path(path) and key in checksums and checksum(path) == checksums[key]


def _warn_if_changed(record: Mapping[str, Any], path: Any, key: str) -> None:
    is_comparable = is_path(path) and record.get("checksums", {}).get(key) and os.path.exists(path)
    if is_comparable and not _is_unchanged(record, path, key):
        warn(f"{os.fspath(path)} has changed since the model was tuned.")


def _places_nearby(record: Mapping[str, Any], path: str) -> Iterator[str]:
    """Each ending of the path that exists under the model's folder, or under one around it."""
    home = Path(record.get("home", "."))
    folders = (home, *record.get("folders", []), *list(home.parents)[:_FOLDERS_UP])
    parts = [part for part in Path(path).parts if part not in ("..", Path(path).anchor)]
    for start in range(len(parts)):
        for folder in folders:
            if Path(folder, *parts[start:]).exists():
                yield str(Path(folder, *parts[start:]))


def _located(record: Mapping[str, Any], path: str, key: str) -> str:
    """The file at its recorded place, or else one with its content nearby."""
    found = str(locate(path, record.get("folders", [])))
    if not os.path.exists(found):
        nearby = list(_places_nearby(record, path))
        for place in nearby:
            if _is_unchanged(record, place, key):
                return place
        found = next(iter(nearby), found)
    return found


def find_recorded(record: Mapping[str, Any], path: str, key: str | None = None) -> str:
    """Where a file of the model's is now. A change to it is pointed out."""
    key = key or _key(path)
    found = _located(record, path, key)
    _warn_if_changed(record, found, key)
    return found


def _scorer_record(options: Mapping[str, Any]) -> dict[str, Any]:
    """The options that open a scorer again. A file must not choose where texts are sent, so a URL is left out."""
    scorer = options["scorer"]
    if not is_path(scorer) or is_url(scorer):
        return {}
    sizes = {name: int(options[name]) for name in ("scorer_tokens", "scorer_bits") if name in options}
    return {"scorer": os.fspath(scorer), **sizes}


def _with_recorded_scorer(given: Features, record: Mapping[str, Any]) -> Features:
    recorded = dict(record.get("scorer", {}))
    if "scorer" not in recorded:
        return given
    name, chosen = recorded["scorer"], given.corpus_options.get("scorer")
    recorded["scorer"] = locate(name, record.get("folders", []))
    if chosen is None or (is_path(chosen) and os.path.abspath(chosen) == os.path.abspath(recorded["scorer"])):
        return replace(given, corpus_options={**recorded, **given.corpus_options})
    warn(f"The model was tuned with the scorer {name}. Its weights may not fit another.")
    return given


def with_corpus_record(source: Mapping[str, Any], corpus: SourceCorpus) -> dict[str, Any]:
    """A model's record, with what it keeps of its corpus besides the paths."""
    record = dict(source)
    content = _PARTIAL if corpus.is_partial else corpus.graphs.fingerprint
    record["checksums"] = {**source["checksums"], _CONTENT: content}
    options = {name: value for name, value in corpus.options.items() if name not in (*_GIVEN_ANEW, *_OF_A_SCORER)}
    numbers = {name: value for name, value in options.items() if isinstance(value, int | float)}
    turned_off = {"without": as_list(options["without"])} if "without" in options else {}
    if options:
        record["corpus_options"] = _storable(options) | numbers | turned_off
    if corpus.signal_set.plugins:
        record["plugins"] = list(corpus.signal_set.plugins)
    if "scorer" in corpus.options:
        record["scorer"] = _scorer_record(corpus.options)
    return record


def _is_another_corpus(record: Mapping[str, Any], corpus: SourceCorpus) -> bool:
    """Whether the corpus is known to differ from the model's. Without both fingerprints, the files decide."""
    content = record.get("checksums", {}).get(_CONTENT)
    if corpus.graphs.fingerprint and content not in (None, _PARTIAL):
        return bool(corpus.graphs.fingerprint != content)
    paths = record.get("corpus", [])
    recorded = {record.get("checksums", {}).get(_key(path)) for path in paths}
    if not paths or None in recorded or not all(map(is_path, corpus.parts)):
        return False
    was_built = is_built(_located(record, paths[0], _key(paths[0])))
    if was_built == is_built(corpus.parts[0]):
        return set(map(checksum, corpus.parts)) != recorded
    built_from = corpus.graphs.sources
    are_comparable = bool(built_from) and not any(os.path.isdir(each.path) for each in built_from)
    return are_comparable and {each.sha256 for each in built_from} != recorded


def check_corpus(record: Mapping[str, Any], corpus: SourceCorpus) -> None:
    """Warn unless the corpus is the model's, and is read as it was."""
    if _is_another_corpus(record, corpus):
        warn(f"{corpus.name} has changed since the model was tuned, or is another corpus. Its weights may not fit.")
    checksums = record.get("checksums", {})
    if _CONTENT not in checksums or (checksums[_CONTENT] == _PARTIAL) == corpus.is_partial:
        return
    if corpus.is_partial:
        warn("The model was tuned on the whole corpus, and only a part is read now. Give --whole for the same graphs.")
    else:
        warn("The model was tuned with --partial, and the whole corpus is read now, which gives other graphs.")


def _with_recorded_sources(given: Features, record: Mapping[str, Any]) -> Features:
    found: dict[str, Any] = {
        name: find_recorded(record, record[name], name) for name in ("scores", "graph") if name in record
    }
    graphs = [find_recorded(record, path) for path in record.get("graphs", [])]
    for path in (*found.values(), *graphs):
        note(f"Reading the model's features from {path}.")
    return replace(given, **found, graphs=graphs)


def _with_recorded_reading(given: Features, record: Mapping[str, Any]) -> Features:
    """Add the model's reading options, so that the same file is read in the same way."""
    options = dict(record.get("graph_options", {}))
    if "nodes" in options and "nodes" in given.graph_options:
        _warn_if_changed(record, given.graph_options["nodes"], _key(options["nodes"]))
    elif "nodes" in options:
        options["nodes"] = find_recorded(record, options["nodes"])
    id_map = given.id_map
    if id_map is not None:
        _warn_if_changed(record, id_map, "id_map")
    elif "id_map" in record:
        id_map = find_recorded(record, record["id_map"], "id_map")
    return replace(given, graph_options={**options, **given.graph_options}, id_map=id_map)


def _is_a_recorded_source(given: Features, record: Mapping[str, Any]) -> bool:
    sources = [source for source in (given.scores, *given.all_graphs) if is_path(source)]
    keys = ("scores", "graph", *map(_key, record.get("graphs", [])))
    recorded = {record.get("checksums", {}).get(key) for key in keys} - {None}
    return any(checksum(source) in recorded for source in sources)


def _with_recorded_corpus(given: Features, record: Mapping[str, Any]) -> Features:
    """The features with the model's corpus if they have none, read and used as it was then."""
    if not given.corpus and "corpus" in record:
        given = replace(given, corpus=Corpora(_located(record, path, _key(path)) for path in record["corpus"]))
        note(f"Reading the model's corpus from {', '.join(given.corpus)}.")
    if not given.corpus:
        return given
    return replace(given, corpus_options={**record.get("corpus_options", {}), **given.corpus_options})


def with_recorded(given: Features, record: Mapping[str, Any]) -> Features:
    """Fill in from a model's record what the caller left out."""
    given = _with_recorded_scorer(_with_recorded_corpus(given, record), record)
    recorded_options = [*record.get("graph_options", {}), *(["id_map"] if "id_map" in record else [])]
    if given.scores is None and not given.all_graphs:
        given = _with_recorded_reading(_with_recorded_sources(given, record), record)
    elif recorded_options:  # checksums take time, and matter only if there is something to inherit
        own_options = [*given.graph_options, *([] if given.id_map is None else ["id_map"])]
        lacking = [flag_of(name) for name in recorded_options if name not in own_options]
        if _is_a_recorded_source(given, record):
            given = _with_recorded_reading(given, record)
        elif given.all_graphs and lacking:
            warn(f"The model was tuned on a graph read with {', '.join(lacking)}, which this one is not.")
    if given.topic_field == "title":
        given = replace(given, topic_field=record.get("topic_field", "title"))
    return replace(given, passage_separator=given.passage_separator or record.get("passage_separator"))
