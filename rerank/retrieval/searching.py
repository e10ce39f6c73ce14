"""Search an Anserini index."""

import json
from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rerank.core.candidates import Candidates
from rerank.core.errors import InputError, shown
from rerank.core.ids import first_true
from rerank.core.notices import counted, progress, warn
from rerank.core.threads import thread_count
from rerank.core.types import PathLike, TopicsLike
from rerank.formats.runs import ordered_run
from rerank.formats.topics import load_topics
from rerank.retrieval.jvm import MORE_HEAP, java_class, java_errors
from rerank.retrieval.lucene import analyzer_for, check_term_vectors, lucene, open_searcher, recorded_analysis
from rerank.retrieval.options import Analysis, SearchSettings

if TYPE_CHECKING:
    import pandas as pd

_HITS_AT_ONCE = 100_000
_RERANK_CUTOFF = 50  # the most documents that Anserini's searcher hands to RM3
_HIT = pa.struct([("docid", pa.large_string()), ("score", pa.float64())])


def _query_analysis(index: PathLike, asked: Analysis) -> Analysis:
    """Queries must be analysed as the documents were."""
    recorded = recorded_analysis(index)
    if recorded is None:
        if asked == Analysis():
            warn(
                f"{index} does not record how it was analysed, so Anserini's default is assumed: "
                f"{asked.completed().describe()}. --language, --stemmer and --keep-stopwords say how."
            )
        return asked.completed()
    for name, value in asdict(asked).items():
        if value is not None and value != getattr(recorded, name):
            cause = f"the index was built with {recorded.describe()}, and --{name.replace('_', '-')} says otherwise"
            raise InputError(cause, "Leave the option out, or index again", str(index))
    return recorded


def _configure(searcher: Any, index: PathLike, settings: SearchSettings) -> None:
    lucene("search.IndexSearcher").setMaxClauseCount(2**31 - 1)  # a whole document may be the query
    analysis = _query_analysis(index, settings.analysis)
    searcher.set_analyzer(analyzer_for(analysis))
    searcher.set_bm25(settings.k1, settings.b)
    if settings.similarity == "tfidf":  # Anserini has no setter for it
        searcher.searcher.setSimilarity(lucene("search.similarities.ClassicSimilarity")())
    if settings.rm3:
        check_term_vectors(searcher, index, "RM3")
        # Anserini's filter of feedback terms lets only a to z and digits through.
        is_english = analysis.language == "en"
        searcher.set_rm3(None, settings.fb_terms, settings.fb_docs, settings.original_weight, False, is_english)


def _search_with_deep_feedback(searcher: Any, text: str, settings: SearchSettings) -> Any:
    """The steps of Anserini's own search, with as many feedback documents as were asked for."""
    analyzer, order = searcher.get_analyzer(), searcher.BREAK_SCORE_TIES_BY_DOCID
    query = searcher.generator.buildQuery("contents", analyzer, text)
    tokens = java_class("io.anserini.analysis.AnalyzerUtils").analyze(analyzer, text)
    arguments = java_class("io.anserini.search.SearchCollection$Args")()
    arguments.hits = settings.hits
    context = java_class("io.anserini.rerank.RerankerContext")(
        searcher.searcher, None, query, None, text, tokens, None, arguments
    )
    top = searcher.searcher.search(query, settings.fb_docs, order, True)
    found = searcher.cascade.run(
        java_class("io.anserini.search.ScoredDocs").fromTopDocs(top, searcher.searcher), context
    )
    return [{"docid": doc, "score": score} for doc, score in zip(found.docids, found.scores, strict=True)]


def _hit_writer() -> Any:
    """Java writes a whole batch as JSON, since crossing into it for each hit costs more than the search."""
    mapper = java_class("com.fasterxml.jackson.databind.ObjectMapper")()
    ignored = java_class("com.fasterxml.jackson.annotation.JsonIgnoreProperties$Value")
    hit_class = java_class("io.anserini.search.ScoredDoc")
    mapper.configOverride(hit_class).setIgnorals(ignored.forIgnoredProperties("lucene_document", "lucene_docid"))
    return mapper


def _batch_hits(searcher: Any, writer: Any, texts: list[str], settings: SearchSettings) -> pa.Array:
    """A list of hits for each query, or null where Lucene failed."""
    if settings.rm3 and settings.fb_docs > _RERANK_CUTOFF:
        return pa.array([_search_with_deep_feedback(searcher, text, settings) for text in texts], pa.list_(_HIT))
    as_java_list = java_class("java.util.Arrays").asList
    keys = [str(number) for number in range(len(texts))]
    threads = settings.threads or thread_count()
    found = searcher.batch_search(as_java_list(*texts), as_java_list(*keys), settings.hits, threads)
    by_key = json.loads(writer.writeValueAsString(found))  # Arrow 27's own reader refuses an object over 1 MB
    return pa.array([by_key.get(key) for key in keys], pa.list_(_HIT))


def _search_batch(searcher: Any, writer: Any, queries: Mapping[str, str], settings: SearchSettings) -> pa.Table:
    lists = _batch_hits(searcher, writer, list(queries.values()), settings)
    failed = first_true(lists.is_null())
    if failed is not None:
        topic = list(queries)[failed]
        with java_errors(f"topic {shown(topic)}", "Mend or remove the topic"):
            searcher.search(queries[topic], settings.hits)  # alone, it gives its reason
        raise InputError(f"Lucene failed on topic {shown(topic)} in a batch", MORE_HEAP)
    hits = lists.flatten()
    topics = pa.array(list(queries), pa.large_string()).take(pc.list_parent_indices(lists))
    scores = hits.field("score").to_numpy().astype(np.float32).astype(np.float64)
    return pa.table({"query_id": topics, "doc_id": hits.field("docid"), "score": scores})


def search_candidates(
    index: PathLike, topics: Any, field: str, settings: SearchSettings, topic_columns: Any = None
) -> Candidates:
    batch_size = min(max(_HITS_AT_ONCE // settings.hits, 8), 500)
    parts = []
    with java_errors(str(index), "Check that Anserini built the index"), closing(open_searcher(index)) as searcher:
        queries = [(topic, text) for topic, text in load_topics(topics, field, topic_columns).items() if text]
        _configure(searcher, index, settings)
        writer = _hit_writer()
        with progress("Searching", len(queries)) as advance:
            for start in range(0, len(queries), batch_size):
                batch = dict(queries[start : start + batch_size])
                parts.append(_search_batch(searcher, writer, batch, settings))
                advance(len(batch))
    hits = pa.concat_tables(parts)
    if not len(hits):
        raise InputError("no topic matches any document", "Check the topics and their --field", str(index))
    run = ordered_run(hits)
    answered = set(run.topics)
    unanswered = [topic for topic, _ in queries if topic not in answered]
    if unanswered:
        warn(f"No document matches {counted(len(unanswered), 'topic')}, such as {shown(unanswered[0])}.")
    return run


def search(
    index: PathLike,
    topics: TopicsLike,
    *,
    field: str = "title",
    topic_columns: str | Sequence[str | int] | None = None,
    **settings: Any,
) -> "pd.DataFrame":
    """Rank an index's documents for each topic.

    Args:
        topics: a file, an ir_datasets id, a frame or `{id: query}`.
        field: title, description or narrative, or several joined by +.
        topic_columns: the columns of the id and the text, by name or by number from 1.
        settings: k1 (0.9), b (0.4), hits (1000), similarity (bm25 or tfidf), threads; rm3 with fb_terms, fb_docs
            and original_weight; and for an index that does not record them, language, stemmer and keep_stopwords.

    Returns:
        The columns query_id, doc_id and score.

    Example:
        run = rerank.search("index", {"1": "river otters"}, k1=1.2, b=0.75)
    """
    parsed = SearchSettings(**settings)
    parsed.refuse_unused()
    return search_candidates(index, topics, field, parsed, topic_columns).to_frame()
