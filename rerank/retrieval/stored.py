"""The documents that an Anserini index stores."""

import re
from collections.abc import Iterator, Sequence
from contextlib import closing
from typing import Any

from rerank.core.errors import InputError
from rerank.core.notices import progress
from rerank.core.types import PathLike
from rerank.formats.corpora.document import Document, Reading
from rerank.formats.corpora.jsonl import looks_like_records, records_of_lines
from rerank.formats.corpora.records import record_documents
from rerank.formats.text.source import unescape
from rerank.retrieval.jvm import java_errors
from rerank.retrieval.lucene import lucene, open_searcher

_CHECK = "Check that Anserini built the index"
_MARKUP = re.compile(r"(?is)<(script|style|template)\b.*?(?:</\1\s*>|\Z)|<!--.*?(?:-->|\Z)|<[^<>]*>")


def document_count(index: PathLike) -> int:
    with java_errors(str(index), _CHECK), closing(open_searcher(index)) as searcher:
        return int(searcher.reader.numDocs())


def _documents_of(stored: Any, reading: Reading, index: str) -> Iterator[Document]:
    """Documents from what an index has stored.

    A raw JSON record has its title and its parent. Of any other document only the text is known.
    """
    identifier, raw, contents = map(stored.get, ("id", "raw", "contents"))
    if raw is None and contents is None:
        cure = "Give the corpus instead, or index it with Anserini's -storeRaw"
        raise InputError("this index does not store its documents", cure, index)
    record = {"id": identifier, "contents": contents or ""}
    if raw and looks_like_records(raw):
        ((_, record),) = records_of_lines([(1, raw)], index, reading)
    elif contents is None:
        record["contents"] = unescape(_MARKUP.sub(" ", raw))
    for document in record_documents({"id": identifier, **record}, reading, index, None):
        document.id = identifier
        yield document


def _all_stored(searcher: Any) -> Iterator[Any]:
    live = lucene("index.MultiBits").getLiveDocs(searcher.reader)
    fields = searcher.reader.storedFields()
    for number in range(searcher.reader.maxDoc()):
        if live is None or live.get(number):
            yield fields.document(number)


def stored_documents(index: PathLike, reading: Reading, ids: Sequence[str] | None = None) -> Iterator[Document]:
    """The documents of an index with these ids, or all. An id that is not there is passed over."""
    with java_errors(str(index), _CHECK), closing(open_searcher(index)) as searcher:
        if ids is None:
            for stored in _all_stored(searcher):
                yield from _documents_of(stored, reading, str(index))
            return
        with progress("Fetching documents", len(ids)) as advance:
            for stored in map(searcher.doc, ids):
                advance(1)
                if stored is not None:
                    yield from _documents_of(stored, reading, str(index))
