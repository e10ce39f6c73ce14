"""A corpus's graphs in a folder: `corpus.json` says what is there, and `corpus.arrays` is mapped into memory."""

import hashlib
import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import MISSING, fields
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from rerank.core.analysis.pieces import WordCases
from rerank.core.analysis.tokens import ANALYSIS
from rerank.core.errors import InputError
from rerank.core.hashing import buffers_of
from rerank.core.ids import Array, Strings
from rerank.core.types import PathLike
from rerank.corpus.access import Access
from rerank.corpus.chunk_order import ChunkOrder
from rerank.corpus.graphs import NO_FORMER_TEXTS, Build, CorpusGraphs, DocumentTerms, FormerTexts, UpdateIndex
from rerank.corpus.keys import NO_KEYS, KeyIndex
from rerank.corpus.origin import SourceFile
from rerank.corpus.text_index import TextIndex
from rerank.corpus.titles import TitleIndex
from rerank.formats.graphs.stored import StoredArrays, write_stored
from rerank.formats.output.files import seen_from, write_text
from rerank.formats.output.folders import replaced_folder
from rerank.formats.output.scratch import recover_folder
from rerank.formats.text.source import is_path, open_source, parse_json
from rerank.graph.graph import Graph
from rerank.graph.numerics.adjacency import Adjacency

_DESCRIPTION, _ARRAYS = "corpus.json", "corpus.arrays"
STORE_FILES = (_DESCRIPTION, _ARRAYS)
_FORMAT, _VERSION = "rerank-corpus", 1
_PLAIN = ("parents", "title_starts", "title_documents")
_BUILD = "build"
_ATTEMPTS = 3
_CURE = "Build it again with `rerank graph --all`"


def is_store(path: Any) -> bool:
    """Whether a path is a built folder. A user's corpus may well be called corpus.json, so that name is not enough."""
    if not is_path(path):
        return False
    description = Path(path, _DESCRIPTION)
    if Path(path, _ARRAYS).is_file():
        return True
    if not description.is_file():
        return False
    with description.open("rb") as file:
        return f'"format": "{_FORMAT}"'.encode() in file.read(40)


def _arrays_of_strings(name: str, strings: Strings) -> dict[str, Array]:
    data, offsets = buffers_of(strings)
    return {f"{name}_offsets": offsets, f"{name}_bytes": data[: offsets[-1]]}


def _arrays_of_a_given_graph(number: int, graph: Graph) -> dict[str, Array]:
    rows = graph.outgoing
    arrays = _arrays_of_strings("id", graph.ids) | {"starts": rows.starts, "targets": rows.neighbours}
    if rows.weights is not None:
        arrays["weights"] = rows.weights
    return {f"given.{number}.{name}": values for name, values in arrays.items()}


def _arrays_of(corpus: CorpusGraphs) -> dict[str, Array]:
    arrays = _arrays_of_strings("title", corpus.titles)
    if corpus.texts is not None:
        arrays |= _arrays_of_strings("body", corpus.texts)
    if corpus.parent_names is not None:
        arrays |= _arrays_of_strings("parent", corpus.parent_names)
    arrays |= {name: getattr(corpus, name) for name in _PLAIN}
    arrays |= {f"numbers.{name}": values for name, values in corpus.numbers.items()}
    parts: dict[str, Any] = {"titles": corpus.title_index, "terms": corpus.terms}
    if corpus.text:
        arrays["places"] = np.asarray(corpus.places)
        parts["text"] = corpus.text
    arrays |= {f"owners.{field}.hashes": owners for field, owners in corpus.access.owners.items()}
    arrays["removed"] = corpus.removed
    if corpus.is_rewritten is not None:
        arrays["rewritten"] = corpus.is_rewritten
    for number, graph in enumerate(corpus.given):
        arrays |= _arrays_of_a_given_graph(number, graph)
    if corpus.update_index:
        parts |= {"ledger.order": corpus.update_index.order, "ledger.cases": corpus.update_index.word_cases}
        parts["ledger.former"] = corpus.update_index.former
        parts |= {f"ledger.keys.{name}": index for name, index in corpus.update_index.keys.items()}
    parts |= {kind: graph.outgoing for kind, graph in corpus.graphs.items()}
    for name, part in parts.items():
        arrays |= {f"{name}.{each.name}": getattr(part, each.name) for each in fields(part)}
    return {name: values for name, values in arrays.items() if values is not None}


@contextmanager
def new_store(folder: PathLike) -> Iterator[Path]:
    """Refuses a folder with other files, before the work starts."""
    with replaced_folder(folder, lambda old: STORE_FILES if is_store(old) else (), "a corpus's graphs") as scratch:
        yield scratch


def write_store(corpus: CorpusGraphs, scratch: Path) -> None:
    """Write a corpus's graphs to a folder.

    Both files get the same `build`, which tells a reader that they belong together.
    """
    description = {
        "format": _FORMAT,
        "version": _VERSION,
        "documents": corpus.size,
        "language": corpus.language,
        "analysis": corpus.analysis,
        "graphs": list(corpus.graphs),
        "findings": list(corpus.findings),
        "fingerprint": corpus.fingerprint,
        "plugins": list(corpus.plugins),
        "options": {name: own for name, own in corpus.options.items() if isinstance(own, str | int | float)},
        "quoted_titles": corpus.has_quoted_titles,
        "partition": corpus.access.partition_field,
        "kinds": list(corpus.update_index.kinds) if corpus.update_index else [],
        "unsettled": corpus.update_index.unsettled if corpus.update_index else 0,
        "sources": [each._replace(path=seen_from(scratch, each.path))._asdict() for each in corpus.sources],
    }
    build = hashlib.sha256(json.dumps(description).encode()).digest()
    write_stored(corpus.ids, _arrays_of(corpus) | {_BUILD: np.frombuffer(build, np.uint8)}, scratch / _ARRAYS)
    write_text(json.dumps(description | {_BUILD: build.hex()}, indent=2) + "\n", scratch / _DESCRIPTION)


def _description(folder: PathLike) -> dict[str, Any]:
    with open_source(Path(folder, _DESCRIPTION)) as file:
        content = parse_json(file.text(), file.name)
    if not isinstance(content, dict) or content.get("format") != _FORMAT:
        raise file.error("this does not describe a corpus's graphs", _CURE)
    if content.get("version") != _VERSION:
        cause = f"the folder has format version {content.get('version')!r}, and this release reads {_VERSION}"
        raise file.error(cause, "Upgrade rerank")
    content = {"plugins": [], "kinds": [], "options": {}, "partition": None, "unsettled": 0, "analysis": 1, **content}
    if content["analysis"] not in range(1, ANALYSIS + 1):
        raise file.error(
            f"its text has the analysis {content['analysis']!r}, unknown to this release", "Upgrade rerank"
        )
    lists = ("graphs", "findings", "plugins", "kinds")
    types = {"documents": int, "unsettled": int, "language": str, "options": dict} | dict.fromkeys(lists, list)
    is_whole = all(isinstance(content.get(key), kind) for key, kind in types.items())
    if not is_whole or not all(isinstance(name, str) for key in lists for name in content[key]):
        raise file.error("the description is damaged", _CURE)
    return content


def _sources(description: dict[str, Any], folder: PathLike) -> list[SourceFile]:
    try:
        listed = [SourceFile(**each) for each in description.get("sources", [])]
        here = os.path.realpath(folder)
        return [each._replace(path=os.path.normpath(os.path.join(here, each.path))) for each in listed]
    except TypeError as error:
        raise InputError("the description is damaged", _CURE, str(Path(folder, _DESCRIPTION))) from error


def _belong_together(description: dict[str, Any], file: StoredArrays) -> bool:
    """Whether both files are of one build. Release 0.3 wrote no `build`, so the graphs and the size count too."""
    build = file.array(_BUILD).tobytes().hex() if file.has(_BUILD) else None
    graphs = [name.removesuffix(".neighbours") for name in file.names if name.endswith(".neighbours")]
    size = len(file.array("id_offsets")) - 1
    return (build, graphs, size) == (description.get(_BUILD), description["graphs"], description["documents"])


def _one_build(folder: PathLike) -> tuple[dict[str, Any], StoredArrays]:
    """The description and the arrays of the same build. A rebuild may replace the folder between the two reads."""
    for _ in range(_ATTEMPTS):
        recover_folder(folder)
        description = _description(folder)
        with open_source(Path(folder, _ARRAYS)) as source:
            file = StoredArrays(source, _CURE)
        if _belong_together(description, file):
            return description, file
    raise InputError("the folder's two files do not belong together", _CURE, str(folder))


def build_in(folder: PathLike) -> Build | None:
    """What a folder holds now, or None if that is no whole build."""
    try:
        return Build(os.path.realpath(folder), _one_build(folder)[1].digest)
    except InputError:
        return None


def plugins_in(folder: PathLike) -> list[str]:
    """The user's kinds and signals that a folder was built with."""
    return _description(folder)["plugins"]


def _part(file: StoredArrays, name: str, kind: Any) -> Any:
    """A dataclass of arrays. An earlier release did not write the fields that have a default."""
    own = [each.name for each in fields(kind) if each.default is MISSING or file.has(f"{name}.{each.name}")]
    return kind(**{field: file.array(f"{name}.{field}") for field in own})


def _graph(file: StoredArrays, ids: Strings, rows: Adjacency) -> Graph:
    if not rows.is_whole(len(ids)) or rows.neighbours.dtype != np.uint32:
        raise file.damaged()
    return Graph.from_rows(ids, rows)


def _given_graph(file: StoredArrays, name: str) -> Graph:
    weights = file.array(f"{name}.weights") if file.has(f"{name}.weights") else None
    rows = Adjacency(file.array(f"{name}.starts"), file.array(f"{name}.targets"), weights)
    return _graph(file, file.strings(f"{name}.id"), rows)


def _named_parts(file: StoredArrays, prefix: str, suffix: str) -> list[str]:
    """What stands between a prefix and a suffix in the arrays' names."""
    return [
        name[len(prefix) : -len(suffix)] for name in file.names if name.startswith(prefix) and name.endswith(suffix)
    ]


def _access(file: StoredArrays, partition_field: Any) -> Access:
    owners = {field: file.array(f"owners.{field}.hashes") for field in _named_parts(file, "owners.", ".hashes")}
    if partition_field not in [None, *owners]:
        raise file.damaged()
    return Access(owners, partition_field)


def _update_index(file: StoredArrays, description: dict[str, Any]) -> UpdateIndex | None:
    """What a change needs. The format calls it the ledger."""
    if not file.has("ledger.order.parents"):
        return None
    keys = {name: _part(file, f"ledger.keys.{name}", KeyIndex) for name in _named_parts(file, "ledger.keys.", ".nodes")}
    return UpdateIndex(
        keys=keys,
        order=_part(file, "ledger.order", ChunkOrder),
        word_cases=_part(file, "ledger.cases", WordCases),
        kinds=description["kinds"],
        former=_part(file, "ledger.former", FormerTexts) if file.has("ledger.former.ids") else NO_FORMER_TEXTS,
        unsettled=description["unsettled"],
    )


def read_store(folder: PathLike, needs_text: bool = True, may_change: bool = True) -> CorpusGraphs:
    """Map a built folder into memory. The text's index and the update index are checked only if needed."""
    description, file = _one_build(folder)
    ids = file.ids()
    part = partial(_part, file)
    parents, title_starts, title_documents = map(file.array, _PLAIN)
    return CorpusGraphs(
        ids=ids,
        titles=file.strings("title"),
        texts=file.strings("body") if file.has("body_offsets") else None,
        graphs={kind: _graph(file, ids, part(kind, Adjacency)) for kind in description["graphs"]},
        parents=parents,
        title_index=part("titles", TitleIndex),
        title_starts=title_starts,
        title_documents=title_documents,
        terms=part("terms", DocumentTerms),
        language=description["language"],
        analysis=description["analysis"],
        findings=description["findings"],
        size=description["documents"],
        fingerprint=description.get("fingerprint"),
        sources=_sources(description, folder),
        plugins=description["plugins"],
        text=part("text", TextIndex) if (needs_text or may_change) and file.has("text.starts") else None,
        access=_access(file, description["partition"]),
        update_index=_update_index(file, description) if may_change else None,
        parent_names=file.strings("parent") if file.has("parent_offsets") else None,
        has_quoted_titles=bool(description.get("quoted_titles")),
        options=description["options"],
        removed=file.array("removed") if file.has("removed") else NO_KEYS.keys,
        is_rewritten=file.array("rewritten") if file.has("rewritten") else None,
        given=[_given_graph(file, f"given.{number}") for number in _named_parts(file, "given.", ".targets")],
        build=Build(os.path.realpath(folder), file.digest),
        places=file.array("places") if file.has("places") else None,
        numbers={name: file.array(f"numbers.{name}") for name in description["plugins"] if file.has(f"numbers.{name}")},
    )
