"""Search an Anserini index."""

import io
import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.json

from rerank.core.candidates import Candidates
from rerank.core.errors import InputError, check_choice, check_range
from rerank.core.notices import counted, progress, warn
from rerank.core.threads import thread_count
from rerank.formats.runs import load_run
from rerank.formats.text.source import PathLike
from rerank.formats.topics import load_topics
from rerank.retrieval.indexing import is_index
from rerank.retrieval.jvm import java_class, java_errors

if TYPE_CHECKING:
    import pandas as pd

SIMILARITIES = ("bm25", "tfidf")
_HITS_AT_ONCE = 100_000
_HIT = pa.struct([("docid", pa.large_string()), ("score", pa.float64())])


@dataclass(frozen=True)
class SearchSettings:
    k1: float = 0.9
    b: float = 0.4
    hits: int = 1000
    similarity: str = "bm25"
    rm3: bool = False
    fb_terms: int = 10
    fb_docs: int = 10
    original_weight: float = 0.5
    threads: int | None = None

    def __post_init__(self) -> None:
        check_choice("similarity", self.similarity, SIMILARITIES)
        check_range("k1", self.k1, 0, 1e6)
        for name in ("b", "original_weight"):
            check_range(name, getattr(self, name), 0, 1)
        for name in ("hits", "fb_terms", "fb_docs"):
            check_range(name, getattr(self, name), 1, 2**31 - 1)
        check_range("threads", 1 if self.threads is None else self.threads, 1, 1024)


def _open_searcher(index: str, settings: SearchSettings) -> Any:
    # Java keeps the working folder that it started in.
    searcher = java_class("io.anserini.search.SimpleSearcher")(os.path.abspath(index))
    searcher.set_bm25(settings.k1, settings.b)
    if settings.similarity == "tfidf":  # Anserini has no setter for it
        searcher.searcher.setSimilarity(java_class("org.apache.lucene.search.similarities.ClassicSimilarity")())
    if settings.rm3:
        contents = java_class("org.apache.lucene.index.FieldInfos").getMergedFieldInfos(searcher.reader)
        if not (contents.hasTermVectors() if hasattr(contents, "hasTermVectors") else contents.hasVectors()):
            searcher.close()
            raise InputError(
                "RM3 needs term vectors, and this index has none", "Index again without --no-vectors", index
            )
        searcher.set_rm3(settings.fb_terms, settings.fb_docs, settings.original_weight)
    return searcher


def _hit_writer() -> Any:
    """Java writes a whole batch as JSON, since crossing into it for each hit costs more than the search."""
    mapper = java_class("com.fasterxml.jackson.databind.ObjectMapper")()
    ignored = java_class("com.fasterxml.jackson.annotation.JsonIgnoreProperties$Value")
    hit_class = java_class("io.anserini.search.ScoredDoc")
    mapper.configOverride(hit_class).setIgnorals(ignored.forIgnoredProperties("lucene_document", "lucene_docid"))
    return mapper


def _search_batch(searcher: Any, writer: Any, queries: Mapping[str, str], settings: SearchSettings) -> pa.Table:
    as_list = java_class("java.util.Arrays").asList
    keys = [str(number) for number in range(len(queries))]
    found = searcher.batch_search(
        as_list(*queries.values()), as_list(*keys), settings.hits, settings.threads or thread_count()
    )
    text = writer.writeValueAsString(found).encode()
    parsed = pyarrow.json.read_json(
        io.BytesIO(text),
        pyarrow.json.ReadOptions(block_size=len(text) + 1, use_threads=False),
        pyarrow.json.ParseOptions(explicit_schema=pa.schema([(key, pa.list_(_HIT)) for key in keys])),
    )
    lists = pa.chunked_array([parsed.column(key).chunk(0) for key in keys]).combine_chunks()
    if lists.null_count:
        raise InputError("Lucene failed on a query", "Shorten queries to under 1,024 terms")
    hits = lists.flatten()
    topics = pa.array(list(queries), pa.large_string()).take(pc.list_parent_indices(lists))
    scores = hits.field("score").to_numpy().astype(np.float32).astype(np.float64)
    return pa.table({"query_id": topics, "doc_id": hits.field("docid"), "score": scores})


def search_candidates(index: PathLike, topics: Any, field: str, settings: SearchSettings) -> Candidates:
    if not is_index(index):
        raise InputError(
            "this is not a Lucene index",
            "Make one with `rerank index`; the index comes before the topics",
            str(index),
        )
    queries = list(load_topics(topics, field).items())
    batch_size = min(max(_HITS_AT_ONCE // settings.hits, 8), 500)
    parts = []
    with java_errors(str(index), "Check that Anserini built the index, and that no query has over 1,024 terms"):
        searcher, writer = _open_searcher(str(index), settings), _hit_writer()
        try:
            with progress("Searching", len(queries)) as advance:
                for start in range(0, len(queries), batch_size):
                    batch = dict(queries[start : start + batch_size])
                    parts.append(_search_batch(searcher, writer, batch, settings))
                    advance(len(batch))
        finally:
            searcher.close()
    hits = pa.concat_tables(parts)
    if not len(hits):
        raise InputError("no topic matches any document", "Check the topics and their --field", str(index))
    run = load_run(hits)
    if empty := len(queries) - len(run.topics):
        warn(f"No document matches {counted(empty, 'topic')}.")
    return run


def search(index: PathLike, topics: Any, *, field: str = "title", **settings: Any) -> "pd.DataFrame":
    """Rank an index's documents for each topic. Out: query_id, doc_id and score.

    `topics` is a file, an ir_datasets id, a frame or `{id: query}`. The settings are k1 (0.9), b (0.4),
    hits (1000), similarity (bm25 or tfidf), threads, and rm3 with fb_terms, fb_docs and original_weight.
    """
    return search_candidates(index, topics, field, SearchSettings(**settings)).to_frame()
