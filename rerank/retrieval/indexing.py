"""Build an Anserini index."""

import json
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing
from typing import Any, Literal

from rerank.core.errors import InputError, check_range, shown
from rerank.core.ids import valid_text
from rerank.core.notices import counted, note, progress, warn
from rerank.core.threads import thread_count
from rerank.core.types import PathLike, as_list
from rerank.formats.corpora.document import CorpusOptions, Document, Reading
from rerank.formats.corpora.reading import read_corpus
from rerank.formats.output.folders import replaced_folder
from rerank.retrieval.jvm import MORE_HEAP, java_class, java_errors, java_failure
from rerank.retrieval.lucene import committed_files, indexer_arguments, record_analysis
from rerank.retrieval.options import Analysis

_BATCH_DOCUMENTS, _BATCH_CHARACTERS = 500, 8_000_000
_LONGEST_ID = 32_766  # bytes in a Lucene term


def _batches(documents: Iterable[Document]) -> Iterator[list[Document]]:
    batch, size = [], 0
    for document in documents:
        if len(document.id.encode()) > _LONGEST_ID:
            cause = f"the id {shown(document.id)} is longer than Lucene's limit of {_LONGEST_ID:,} bytes"
            raise InputError(cause, "Shorten it, or name another field with --id-field")
        batch.append(document)
        size += len(document.text)
        if len(batch) == _BATCH_DOCUMENTS or size > _BATCH_CHARACTERS:
            yield batch
            batch, size = [], 0
    yield batch


def _add(indexer: Any, documents: list[Document]) -> None:
    """Anserini only logs a failure in a batch, and its JSON parser refuses long texts. So those go one by one."""
    records = []
    for document in documents:
        if len(document.text) <= _BATCH_CHARACTERS:
            records.append(json.dumps({"id": document.id, "contents": document.text}))
            continue
        node = java_class("com.fasterxml.jackson.databind.node.JsonNodeFactory").instance.objectNode()
        text = java_class("com.fasterxml.jackson.databind.node.TextNode")
        node.set("id", text(document.id))
        node.set("contents", text(valid_text(document.text)))
        indexer.addJsonNode(node)
    if records:
        indexer.addRawDocuments(records)
    failure = indexer.writer.getTragicException()
    if failure is not None:
        raise java_failure(failure.getClass().getName(), failure.getMessage(), None, "Check the disk's free space")


def _fill(indexer: Any, documents: Iterable[Document]) -> tuple[int, int]:
    """Return how many documents were indexed, and how many had no text."""
    indexed = empty = 0
    with progress("Indexing") as advance:
        for batch in _batches(documents):
            with_text = [document for document in batch if document.text.strip()]
            _add(indexer, with_text)
            indexed, empty = indexed + len(with_text), empty + len(batch) - len(with_text)
            if indexer.writer.getDocStats().numDocs != indexed:
                cause = f"Lucene refused a document between {shown(batch[0].id)} and {shown(batch[-1].id)}"
                raise InputError(cause, f"It gives no reason; Java may be short of memory. {MORE_HEAP}")
            advance(len(batch))
    return indexed, empty


def index(
    corpus: PathLike | Sequence[PathLike],
    output: PathLike,
    *,
    threads: int | None = None,
    vectors: bool = True,
    id_field: str | None = None,
    text_fields: str | None = None,
    language: str | None = None,
    stemmer: Literal["porter", "krovetz", "none"] | None = None,
    keep_stopwords: bool | None = None,
) -> int:
    """Index corpora with Anserini.

    Args:
        corpus: files, folders or ir_datasets ids.
        output: a new or empty folder, or an index, which is replaced on success.
        vectors: store the term vectors that RM3 needs.
        id_field, text_fields: the fields to read, the latter joined by commas. By default they are detected.
        language, stemmer, keep_stopwords: the analysis, which the index records. The default is Anserini's English.

    Returns:
        The number of documents.

    Example:
        rerank.index("docs.jsonl", "index", language="de")
    """
    corpora = as_list(corpus)
    threads = thread_count() if threads is None else threads
    check_range("threads", threads, 1, 1024)
    analysis = Analysis(language, stemmer, keep_stopwords).completed()
    arguments = ["-input", "", "-collection", "JsonCollection", "-threads", str(threads), *indexer_arguments(analysis)]
    documents = read_corpus(corpora, Reading(options=CorpusOptions(id_field, text_fields)))
    with replaced_folder(output, committed_files, "an index") as folder, java_errors(str(output), "Check the corpus"):
        arguments += ["-index", str(folder), *["-storeDocvectors"] * vectors]
        indexer = java_class("io.anserini.index.SimpleIndexer")(arguments)
        with closing(indexer.writer) as writer:
            indexed, empty = _fill(indexer, documents)
            if not indexed:
                raise InputError("no document has any text", "Name the fields with --text-fields", str(corpora[0]))
            record_analysis(writer, analysis)
    if empty:
        warn(f"{counted(empty, 'document')} without text could not be indexed.")
    note(f"Indexed {counted(indexed, 'document')}.")
    return indexed
