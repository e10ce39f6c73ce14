"""Signs that a run, its queries and a corpus do not belong together."""

from collections.abc import Mapping, Sequence

import numpy as np

from rerank.core.candidates import Candidates
from rerank.core.errors import shown
from rerank.core.ids import Array
from rerank.core.notices import counted, note
from rerank.corpus.graphs import CorpusGraphs

_MUCH_MISSING = 0.05  # of the run's hits
_TOPICS_SAMPLED = 200
_TOP_HITS = 5
_RANDOM_DOCUMENTS = 20
_FEWEST_TOPICS = 3
_HARDLY_ANY = 0.25  # of a query's idf
_CLEARLY_MORE = 0.1  # likewise
_SURE_STREAK = 10  # topics


def missing_documents(run: Candidates, nodes: Array, corpus_name: str) -> str | None:
    """Doubt a corpus that lacks much of the run. `nodes` has a node or -1 for each of the run's distinct documents."""
    is_missing = nodes[run.docs] < 0
    if is_missing.mean() < _MUCH_MISSING:
        return None
    example = run.doc_ids[int(run.docs[is_missing.argmax()])].as_py()
    return (
        f"{is_missing.mean():.0%} of the run's hits are missing from {corpus_name}, such as {shown(example)}. "
        "They keep their ranks. Check that this is the whole corpus of the run."
    )


def _overlap(corpus: CorpusGraphs, query_terms: Array, nodes: Array) -> float:
    """The share of a query's idf that some documents have, on average."""
    idf = corpus.terms.idf[query_terms]
    return float(corpus.terms.held_by(nodes, query_terms).mean(axis=0) @ idf / (idf.sum() or 1))


def _longest_streak(leads: Array) -> int:
    """The best stretch of topics, where a clear lead counts 1 and a clear lag counts -3."""
    steps = np.select([leads > _CLEARLY_MORE, leads < -_CLEARLY_MORE], [1, -3])
    totals = np.concatenate([[0], steps.cumsum()])
    return int((totals - np.minimum.accumulate(totals)).max())


def unrelated_queries(corpus: CorpusGraphs, run: Candidates, nodes: Array, queries: Mapping[str, str]) -> str | None:
    """Doubt queries that their top hits match no better than random documents do, or worse than the next query."""
    rows_of_topics = dict(zip(run.topics, run.slices(), strict=True))
    texts = list(queries.values())
    listed = [(place, rows_of_topics[topic]) for place, topic in enumerate(queries) if topic in rows_of_topics]
    random = np.random.default_rng(0)
    overlaps = []
    for place, rows in listed[:: len(listed) // _TOPICS_SAMPLED + 1]:
        hits = nodes[run.docs[rows]]
        hits = hits[hits >= 0][:_TOP_HITS]
        if not len(hits):
            continue
        before, own, after = (corpus.read_query(texts[(place + step) % len(texts)]).terms for step in (-1, 0, 1))
        by_chance = _overlap(corpus, own, random.integers(len(corpus.ids), size=_RANDOM_DOCUMENTS))
        overlaps.append([by_chance, *(_overlap(corpus, terms, hits) for terms in (own, before, after))])
    if len(overlaps) < _FEWEST_TOPICS:
        return None

    by_chance, of_own, *of_neighbours = np.transpose(overlaps)
    needed = min(_SURE_STREAK, len(overlaps))
    if any(_longest_streak(each - of_own) >= needed for each in of_neighbours):
        return (
            "The top hits of many topics share more words with a neighbouring topic's query than with their own. "
            "Check whether the queries in --topics are shifted by one."
        )
    if of_own.mean() <= min(2 * by_chance.mean(), _HARDLY_ANY):
        return (
            f"The top hits share hardly any words with their queries: {of_own.mean():.0%} by weight, where random "
            f"documents share {by_chance.mean():.0%}. Check that the topics and the corpus are those of this run."
        )
    return None


def note_own_documents(topics: Sequence[str]) -> None:
    """Say in which topics the document with the topic's own id was kept out."""
    if topics:
        note(
            f"In {counted(len(topics), 'topic')}, such as {shown(topics[0])}, the document with the topic's own id was "
            "not admitted: it is taken for the query itself. If the ids are equal by chance, give --admit-self."
        )
