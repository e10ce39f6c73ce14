"""From what a user calls a corpus to its graphs: built now, or read from a built folder."""

import os
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeAlias

from rerank.core.errors import InputError
from rerank.core.ids import as_strings, valid_text
from rerank.core.notices import unused
from rerank.core.types import PathLike
from rerank.corpus.building import chunks_of, options_of_building, reading_options
from rerank.corpus.contents import Contents
from rerank.corpus.graphs import CorpusGraphs
from rerank.corpus.store import is_store, read_store
from rerank.formats.corpora.fields import NO_PARTITION
from rerank.formats.corpora.reading import corpus_name
from rerank.formats.output.scratch import recover_folder
from rerank.formats.text.source import is_path

CorpusLike: TypeAlias = PathLike | CorpusGraphs | Mapping[str, Any] | Iterable[Any]


_FILE_NAME = re.compile(r"(\.{0,2}/|~/|[A-Za-z]:\\).*|(\S+ ){0,3}\S+(\.[A-Za-z]\w{1,7}|/\S*)")


class Corpora(list):
    """The parts of one corpus. Each is a path, built graphs, or records in memory."""


def _are_texts(items: Sequence[PathLike]) -> bool:
    """Whether some strings are documents' texts. Paths with a typing error must not pass for those."""
    paths = prose = 0
    for item in items:
        if not isinstance(item, str) or os.path.exists(item) or _FILE_NAME.fullmatch(item):
            paths += 1
        elif len(item.split()) > 1 or not item.isascii():
            prose += 1
    return prose > paths


def as_corpora(corpus: Any) -> Corpora:
    """What a user gave as a corpus, as its parts. A list of strings is either paths or the documents' texts."""
    if isinstance(corpus, Iterator):  # it may be needed twice
        corpus = list(corpus)
    if not isinstance(corpus, Corpora):
        is_strings = isinstance(corpus, list | tuple) and corpus and all(map(is_path, corpus))
        corpus = Corpora(corpus if is_strings and not _are_texts(corpus) else [corpus])
    for path in filter(is_path, corpus):
        recover_folder(path)
    return corpus


def is_built(corpus: Any) -> bool:
    return isinstance(corpus, CorpusGraphs) or is_store(corpus)


def _check_plugins_were_built(graphs: CorpusGraphs, contents: Contents, name: str) -> None:
    for each in contents.declarations:
        is_missing = each.name not in graphs.plugins or (getattr(each, "reads_texts", False) and graphs.texts is None)
        if each.name in contents.plugins and each.reads_documents and is_missing:
            cure = "Build it again, and give `rerank graph --all` the same --plugin"
            raise InputError(f"this was built without {each.name!r}", cure, name)


def refuse_options_of_building(options: Mapping[str, Any], contents: Contents, graphs: CorpusGraphs) -> None:
    """Refuse those options for a corpus that is built already, unless it was built with them."""
    of_building = options_of_building(contents)
    idle = [name for name in options if name in of_building and options[name] != graphs.options.get(name)]
    unused(idle, "on graphs that are built already", "Give it to `rerank graph --all`")


def _check_partitions_were_built(graphs: CorpusGraphs, field: str | None, name: str) -> None:
    if field not in (None, NO_PARTITION, graphs.access.partition_field):
        cause = f"this was built without the partitions of {field!r}, so its links may cross them"
        raise InputError(cause, f"Build it again with `rerank graph CORPUS --all --partition-field {field}`", name)


def built_graphs(
    corpora: Sequence[Any], options: Mapping[str, Any], contents: Contents, may_change: bool
) -> CorpusGraphs | None:
    """The graphs, if they were built already."""
    built = list(filter(is_built, corpora))
    if not built:
        return None
    if len(corpora) > 1:
        raise InputError("built graphs cannot be joined with another corpus", "Build them together with `graph --all`")
    graphs = built[0] if isinstance(built[0], CorpusGraphs) else read_store(built[0], contents.needs_text, may_change)
    _check_plugins_were_built(graphs, contents, corpus_name(built[0]))
    _check_partitions_were_built(graphs, options.get("partition_field"), corpus_name(built[0]))
    return graphs


def with_texts_of_its_sources(graphs: CorpusGraphs) -> CorpusGraphs:
    """Built graphs with their documents' text, if the files that they were built from are still as they were."""
    paths = [source.path for source in graphs.sources]
    if not paths or not all(map(os.path.exists, paths)) or any(source.has_changed() for source in graphs.sources):
        return graphs
    options = reading_options(graphs.options)
    texts = {document.id: valid_text(document.text) for document, *_ in chunks_of(paths, options.reading(), options)}
    return replace(graphs, texts=as_strings([texts[each] for each in graphs.ids.to_pylist()]))
