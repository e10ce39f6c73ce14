"""Build an Anserini index."""

import json
from collections.abc import Sequence
from itertools import islice
from pathlib import Path

from rerank.core.errors import InputError, check_range
from rerank.core.notices import counted, note, progress, warn
from rerank.core.threads import thread_count
from rerank.formats.corpora.reading import read_corpus
from rerank.formats.output.folders import output_folder
from rerank.formats.text.source import PathLike
from rerank.retrieval.jvm import java_class, java_errors

_BATCH = 500


def is_index(path: PathLike) -> bool:
    return any(Path(path).glob("segments_*"))


def _check_replaceable(path: Path) -> None:
    """The whole folder is swapped, so it may hold nothing but Lucene's own files."""
    names = [entry.name for entry in path.iterdir()] if path.is_dir() else []
    if names and not (is_index(path) and all(name.startswith(("_", "segments", "write.lock")) for name in names)):
        raise InputError("this folder holds files that are not an index", "Give -o a new or empty folder", str(path))


def index(
    corpus: PathLike | Sequence[PathLike],
    output: PathLike,
    *,
    threads: int | None = None,
    vectors: bool = True,
) -> int:
    """Index corpora with Anserini's default English analysis. Return the number of documents.

    `vectors` stores the term vectors that RM3 needs. An index already at `output` is replaced on success.
    """
    corpora = list(corpus) if isinstance(corpus, list | tuple) else [corpus]
    threads = thread_count() if threads is None else threads
    check_range("threads", threads, 1, 1024)
    _check_replaceable(Path(output))
    indexer_class = java_class("io.anserini.index.SimpleIndexer")
    documents = read_corpus(corpora)  # type: ignore[arg-type]
    indexed = empty = 0
    with (
        output_folder(output, replace_all=True) as folder,
        java_errors(str(output), "Check the corpus and the disk"),
    ):
        options = [
            "-index",
            str(folder),
            "-input",
            "",
            "-collection",
            "JsonCollection",
            "-threads",
            str(threads),
        ]
        indexer = indexer_class(options + ["-storeDocvectors"] * vectors)
        try:
            with progress("Indexing") as advance:
                while batch := list(islice(documents, _BATCH)):
                    records = [
                        json.dumps({"id": each.id, "contents": each.text}) for each in batch if each.text.strip()
                    ]
                    indexed, empty = indexed + len(records), empty + len(batch) - len(records)
                    if records:
                        indexer.addRawDocuments(records)
                    advance(len(batch))
        finally:
            indexer.close(False)
        if not indexed:
            raise InputError("no document has any text", "Check the corpus's fields", str(corpora[0]))
        searcher = java_class("io.anserini.search.SimpleSearcher")(str(folder))
        stored = searcher.get_total_num_docs()
        searcher.close()
        if stored != indexed:  # Anserini only logs a document that it fails on
            raise InputError(
                f"Lucene took {stored:,} of {indexed:,} documents", "Look for enormous ids", str(corpora[0])
            )
    if empty:
        warn(f"{counted(empty, 'document')} without text could not be indexed.")
    note(f"Indexed {counted(indexed, 'document')}.")
    return indexed
