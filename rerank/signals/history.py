"""The graph of past queries and their answers. A document gains if it answered queries like this one.

It is written as a plug-in would be. Past queries are compared with the query by the cosine of their terms' idf.
"""

import copy
from collections.abc import Callable, Mapping, Sequence, Set
from typing import Any, NamedTuple, Self

import numpy as np
import pyarrow.compute as pc

from rerank.core.analysis.pieces import PieceReader
from rerank.core.analysis.tokens import Analyser, pieces_of
from rerank.core.errors import InputError, shown
from rerank.core.ids import Array, Strings
from rerank.core.matching import positions
from rerank.core.notices import counted, note, warn
from rerank.core.ragged import distinct, find_among, numbered, places_in, ranges, runs_of, starts_of
from rerank.corpus.graphs import CorpusGraphs
from rerank.corpus.network import Network
from rerank.corpus.options import HISTORY_OPTIONS
from rerank.formats.history import NO_HISTORY, PastQueries, read_history
from rerank.formats.tables.table import NoRowsError
from rerank.formats.topics import load_topics
from rerank.signals.signal import Signal, TopicSignal
from rerank.signals.topic import Topic

NEAREST = 20  # past queries that count
NEARLY_THE_SAME = 0.7  # a cosine; a query of three terms keeps more than this if one is dropped
_SAME = 1 - 1e-9
_COMPARED = 64  # past queries whose cosine is computed exactly
_POSTINGS = 1500  # that are read to find those; the rarest terms come first
_LONGEST_QUOTE = 80  # characters


class _Lists(NamedTuple):
    """Lists of numbers, in one array. List i has the `items[starts[i]:starts[i + 1]]`."""

    starts: Array
    items: Array

    def of(self, lists: Array) -> tuple[Array, Array]:
        """Every item of some lists: its list's place among them, and its own place in `items`."""
        firsts = self.starts[lists]
        counts = self.starts[lists + 1] - firsts
        return np.arange(len(lists)).repeat(counts), ranges(firsts, counts)


def _lists(owners: Array, items: Array, count: int) -> _Lists:
    """From pairs that are sorted by their owners."""
    return _Lists(starts_of(np.bincount(owners, minlength=count)), items)


def _highest_first(values: Array, numbers: Array, count: int) -> Array:
    """The places of the highest values. A tie goes to the lower number."""
    least = np.partition(values, -count)[-count] if len(values) > count else -np.inf
    (places,) = (values >= least).nonzero()
    return places[np.lexsort((numbers[places], -values[places]))[:count]]


class _QueryIndex:
    """Finds the nearest of those past queries that `is_used` marks. No other has any part in it."""

    def __init__(self, terms: _Lists, hashes: Array, is_used: Array) -> None:
        self._terms = terms
        self._hashes = hashes
        owners = np.arange(len(is_used)).repeat(np.diff(terms.starts))
        kept = is_used[owners]
        owners, numbers = owners[kept], terms.items[kept]
        self._holders = np.bincount(numbers, minlength=len(hashes))
        self._rarest = np.log(is_used.sum() + 1.0) ** 2
        self._squares = np.log((is_used.sum() + 1) / np.maximum(self._holders, 1)) ** 2
        self._norms = np.sqrt(np.bincount(owners, self._squares[numbers], len(is_used)))
        shortest_first = np.argsort(self._norms, kind="stable")  # for a common term, only those are read
        ranks = np.empty_like(shortest_first)
        ranks[shortest_first] = np.arange(len(ranks))
        keys = np.sort(numbers.astype(np.int64) << 32 | ranks[owners])
        self._postings = _Lists(starts_of(self._holders), shortest_first[keys & 0xFFFFFFFF])

    def _first_postings(self, terms: Array, count: int) -> tuple[Array, Array]:
        """The first postings of some terms, one term after another: each one's past query, and its term's place."""
        counts = np.diff(np.minimum(starts_of(self._holders[terms]), count))
        return self._postings.items[ranges(self._postings.starts[terms], counts)], np.arange(len(terms)).repeat(counts)

    def _visible_postings(self, terms: Array, may_count: Callable[[Array], Array]) -> tuple[Array, Array]:
        """The first postings of those past queries that may count. Any number of others may come before them."""
        count = _POSTINGS
        while True:
            postings, places = self._first_postings(terms, count)
            queries, of_postings = numbered(postings)
            (kept,) = may_count(queries)[of_postings].nonzero()
            if len(kept) >= _POSTINGS or len(postings) < count:
                return postings[kept[:_POSTINGS]], places[kept[:_POSTINGS]]
            count *= 8

    def nearest(self, hashes: Array, may_count: Callable[[Array], Array] | None) -> tuple[Array, Array]:
        """The past queries nearest to one with some distinct terms, best first, and their cosines.

        `may_count` marks those of some past queries that may be found. Without it, all may.
        """
        terms = places_in(self._hashes, hashes)
        terms = terms[terms >= 0]
        terms = terms[np.argsort(self._holders[terms], kind="stable")]
        holders, squares = self._holders[terms], self._squares[terms]
        norm = np.sqrt(squares.sum() + self._rarest * (len(hashes) - len(terms)))
        if may_count:
            postings, of_terms = self._visible_postings(terms, may_count)
        else:
            postings, of_terms = self._first_postings(terms, _POSTINGS)
        _, places = find_among(postings, postings, len(self._norms))  # one place for all the postings of a query
        sums = np.bincount(places, squares[of_terms], len(postings))
        (places,) = sums.nonzero()
        found = postings[places]
        cosines = sums[places] / self._norms[found]
        best = _highest_first(cosines, found, _COMPARED)
        found, cosines = found[best], cosines[best]
        if len(postings) == _POSTINGS < holders.sum():
            owners, places = self._terms.of(found)
            shared, columns = find_among(terms, self._terms.items[places], len(self._hashes))
            cosines = np.bincount(owners[shared], squares[columns], len(found)) / self._norms[found]
            best = np.argsort(-cosines, kind="stable")
            found, cosines = found[best], cosines[best]
        return found, cosines / norm


class _Answers(NamedTuple):
    """The evidence of the history for one query.

    Each of the near past `queries` gives one of its documents' `nodes` so many `votes`.
    """

    queries: Array
    nodes: Array
    votes: Array


def _key(topic_id: str) -> str:
    """A topic's id without leading zeros. `051` and `51` are one topic, since to miss that would leak."""
    return topic_id.lstrip("0") if topic_id.isdecimal() and topic_id.strip("0") else topic_id


def _are_parents(doc_ids: Strings, nodes: Array, corpus: CorpusGraphs) -> bool:
    """Whether more of a history's documents are parents of the corpus's chunks than are in the corpus themselves."""
    if corpus.parent_names is None or (nodes >= 0).all():
        return False
    is_a_parent = positions(doc_ids, corpus.parent_names) >= 0
    return bool((is_a_parent & (nodes < 0)).sum() > (nodes >= 0).sum())


def _unless_rewritten(meant: _Lists, corpus: CorpusGraphs, past: PastQueries) -> _Lists:
    """Lists of nodes, without those whose ids stood for another text when they were clicked."""
    is_kept = np.ones(len(meant.items), bool) if corpus.is_rewritten is None else ~corpus.is_rewritten[meant.items]
    if past.digests is not None:
        clicked = past.digests.repeat(np.diff(meant.starts))
        is_kept[clicked != 0] = corpus.digests(meant.items[clicked != 0]) == clicked[clicked != 0]
    return _Lists(starts_of(is_kept)[meant.starts], meant.items[is_kept])


def _terms_of(texts: Strings, analyser: Analyser) -> tuple[_Lists, Array]:
    """The distinct terms of each text, as places among the sorted hashes of all."""
    reader = PieceReader(analyser)
    batch = reader.add(texts)
    vocabulary = reader.finished().terms
    starts, numbers = vocabulary.of(batch)
    pairs = distinct(np.arange(len(texts)).repeat(np.diff(starts)) << 32 | numbers)
    return _lists(pairs >> 32, pairs.astype(np.int32), len(texts)), vocabulary.hashes


def _check_answers(past: PastQueries, meant: _Lists, corpus: CorpusGraphs, is_live: bool) -> None:
    """Refuse the history of another corpus, and say which answers do not count."""
    answers = distinct(past.docs)
    if is_live and not (len(answers) and corpus.size):
        return
    is_known, counts = (np.diff(each.starts)[answers] > 0 for each in (meant, _unless_rewritten(meant, corpus, past)))
    unknown = answers[~is_known]
    has_changed = len(corpus.removed) or corpus.is_rewritten is not None
    if len(unknown) == len(answers) and not (is_live and has_changed):
        cause = f"no answer is a document of the corpus, which has ids like {shown(corpus.ids[0].as_py())}"
        raise InputError(cause, "Give the history of this corpus", past.name)
    rewritten = answers[is_known & ~counts]
    cure = " Only a part of it was read; give --whole." * (corpus.size > len(corpus.ids))
    for skipped, why in ((unknown, "that the corpus lacks"), (rewritten, "whose text was changed after the build")):
        if len(skipped):
            example = shown(past.doc_ids[int(skipped[0])].as_py())
            warn(f"{past.name}: skipped {counted(len(skipped), 'document')} {why}, such as {example}.{cure}")


class History(TopicSignal):
    """The votes of similar past queries for a document.

    Each of the 20 nearest past queries shares out its cosine² among its documents. The sum stops at 1.
    """

    name = "history"
    weight = 3.0
    options = tuple(HISTORY_OPTIONS)
    caveat = "The gain from the history holds only if future queries resemble past ones as much as these topics do."
    history: Any = None
    history_topics: Any = None
    history_columns: Any = None
    quote_history = False
    past: PastQueries
    _are_parents: bool
    _analyser: Analyser

    def opened(self, corpus: CorpusGraphs, queries: Mapping[str, str]) -> Self:
        opened = copy.copy(self)
        opened.past = past = self._read(queries)
        nodes = positions(past.doc_ids, corpus.ids)
        opened._are_parents = _are_parents(past.doc_ids, nodes, corpus)
        meant = opened._meant(nodes, corpus)
        _check_answers(past, meant, corpus, is_live=not queries)
        opened._analyser = corpus.analyser
        opened._read_texts(past, Analyser(corpus.language, corpus.analysis))
        opened._take_answers(_unless_rewritten(meant, corpus, past))
        own = sum(_key(topic) in opened._of_topics for topic in queries)
        if own:
            note(f"{past.name} has entries for {counted(own, 'topic')} of --topics. No topic sees its own.")
        if repeated := len(opened.repeated(queries)):
            some = f"{repeated:,} of the {counted(len(queries), 'topic')}"
            note(f"{some} have a past query with the very same text or terms.")
        return opened

    def _read(self, queries: Mapping[str, str]) -> PastQueries:
        has_own_topics = self.history_topics is not None
        topics = load_topics(self.history_topics) if has_own_topics else queries
        try:
            return read_history(self.history, topics, has_own_topics, self.history_columns)
        except NoRowsError:
            if queries:
                raise
            return NO_HISTORY  # with which an application starts

    def _read_texts(self, past: PastQueries, analyser: Analyser) -> None:
        self._terms, self._hashes = _terms_of(past.texts, analyser)
        self._answers_of = np.arange(len(past.texts))  # a placebo deals them out
        self._of_topics: dict[str, list[int]] = {}
        (of_a_topic,) = pc.not_equal(past.topic_ids, "").to_numpy(zero_copy_only=False).nonzero()
        for query, topic_id in zip(of_a_topic.tolist(), past.topic_ids.take(of_a_topic).to_pylist(), strict=True):
            self._of_topics.setdefault(_key(topic_id), []).append(query)

    def _meant(self, nodes: Array, corpus: CorpusGraphs) -> _Lists:
        """For each of the history's documents, the nodes that it stands for: its own, or else its chunks."""
        (documents,) = ((nodes >= 0) & (nodes < len(corpus.ids))).nonzero()
        meant = nodes[documents].astype(np.int64)
        if self._are_parents and corpus.parent_names is not None:
            of_chunks = np.append(positions(corpus.parent_names, self.past.doc_ids), -1)[corpus.parents]
            (chunks,) = (of_chunks >= 0).nonzero()
            documents, meant = np.concatenate([documents, of_chunks[chunks]]), np.concatenate([meant, chunks])
        order = np.argsort(documents, kind="stable")
        return _lists(documents[order], meant[order], len(nodes))

    def _take_answers(self, meant: _Lists) -> None:
        """Count the answers that the corpus has."""
        past = self.past
        self._nodes = meant
        is_known = np.diff(meant.starts)[past.docs] > 0
        keys = past.queries[is_known].astype(np.int64) << 32 | past.docs[is_known]
        order = np.argsort(keys)
        firsts, _ = runs_of(keys[order])
        keys = keys[order[firsts]]
        weights = np.log2(1 + np.add.reduceat(past.counts[is_known][order], firsts))
        self._answers = _lists(keys >> 32, keys & 0xFFFFFFFF, len(past.texts))
        self._shares = weights / np.sqrt(np.bincount(keys >> 32, weights**2))[keys >> 32]
        self._use((np.diff(self._answers.starts) > 0) & (np.diff(self._terms.starts) > 0))

    def after_a_change(self, network: Network) -> Self:
        """A copy that counts what it would if the changed corpus were opened with this history."""
        assert network.corpus is not None
        changed = copy.copy(self)
        meant = self._meant(network.nodes.find(self.past.doc_ids), network.corpus)
        changed._nodes = _unless_rewritten(meant, network.corpus, self.past)
        if not np.array_equal(np.diff(changed._nodes.starts) > 0, np.diff(self._nodes.starts) > 0):
            changed._take_answers(changed._nodes)
        return changed

    def with_clicks(self, texts: Sequence[str], nodes: Array, network: Network) -> Self:
        """A copy in which each of some queries was answered by a document, as that is now."""
        corpus = network.corpus
        assert corpus is not None
        digests = np.zeros(len(nodes), np.uint64)
        if corpus.is_rewritten is not None:
            digests = corpus.digests(nodes) * corpus.is_rewritten[nodes]
        more = copy.copy(self)
        more.past = past = self.past.plus(texts, network.ids_of(nodes), digests)

        terms, hashes = _terms_of(past.texts[len(self.past.texts) :], Analyser(corpus.language, corpus.analysis))
        more._hashes = np.union1d(self._hashes, hashes)
        old_items, new_items = (more._hashes.searchsorted(each) for each in (self._hashes, hashes))
        starts = np.concatenate([self._terms.starts, self._terms.starts[-1] + terms.starts[1:]])
        more._terms = _Lists(starts, np.concatenate([old_items[self._terms.items], new_items[terms.items]]))
        more._answers_of = np.arange(len(past.texts))
        more._take_answers(_unless_rewritten(more._meant(network.nodes.find(past.doc_ids), corpus), corpus, past))
        return more

    def _use(self, is_used: Array) -> None:
        if not hasattr(self, "_is_used") or not np.array_equal(is_used, self._is_used):
            self._index = _QueryIndex(self._terms, self._hashes, is_used)
        self._is_used: Array = is_used

    def _queries_of(self, topics: Set[str]) -> list[int]:
        return [query for topic in topics for query in self._of_topics.get(_key(topic), ())]

    def without(self, topics: Set[str]) -> Self:
        withheld = self._queries_of(topics)
        if not withheld:
            return self
        is_used = self._is_used.copy()
        is_used[withheld] = False
        fewer = copy.copy(self)
        fewer._use(is_used & ~np.isin(self._answers_of, withheld))
        return fewer

    def placebo(self, random: np.random.Generator) -> Self:
        """The past answers, dealt out among the past queries."""
        dealt = copy.copy(self)
        dealt._answers_of = self._answers_of.copy()
        dealt._answers_of[self._is_used] = random.permutation(self._answers_of[self._is_used])
        return dealt

    def _closest(self, topic: str, text: str) -> float:
        """The cosine of a topic with the nearest past query that is not its own."""
        analysis = self._analyser.passing(pieces_of(text))
        own = self._queries_of({topic})
        queries, cosines = self._index.nearest(distinct(analysis.tokens[analysis.is_term]), None)
        return float(cosines[~np.isin(queries, own)].max(initial=0))

    def repeated(self, queries: Mapping[str, str]) -> set[str]:
        return {topic for topic, text in queries.items() if self._closest(topic, text) > _SAME}

    def nearly_repeated(self, queries: Mapping[str, str]) -> set[str]:
        return {topic for topic, text in queries.items() if self._closest(topic, text) > NEARLY_THE_SAME}

    def _answers_to(self, queries: Array, topic: Topic) -> tuple[Array, Array, Array]:
        """The answers to some past queries that a topic may see: each one's place among those, its number, its node."""
        owners, answers = self._answers.of(self._answers_of[queries])
        of_nodes, places = self._nodes.of(self._answers.items[answers])
        nodes = self._nodes.items[places]
        is_visible = topic.may_see(nodes)
        return owners[of_nodes[is_visible]], answers[of_nodes[is_visible]], nodes[is_visible]

    def _near_answers(self, topic: Topic) -> _Answers:
        """The answers of the nearest past queries.

        A past query counts only if this query may see one of its answers.
        """

        def may_count(queries: Array) -> Array:
            return np.bincount(self._answers_to(queries, topic)[0], minlength=len(queries)) > 0

        queries, cosines = self._index.nearest(topic.query.term_hashes, may_count if topic.view else None)
        if barred := self._queries_of(topic.barred):
            is_free = ~np.isin(np.stack([queries, self._answers_of[queries]]), barred).any(axis=0)
            queries, cosines = queries[is_free], cosines[is_free]
        owners, places, nodes = self._answers_to(queries[:NEAREST], topic)
        return _Answers(queries[owners], nodes, cosines[owners] ** 2 * self._shares[places])

    def answers(self, topic: Topic) -> _Answers:
        return topic.of_the_query(self._near_answers)

    def admits(self, topic: Topic) -> Array:
        answers = self.answers(topic)
        nodes, of_answers = numbered(answers.nodes)
        nodes = nodes[np.argsort(-np.bincount(of_answers, answers.votes, len(nodes)), kind="stable")]
        if not self._are_parents:
            return nodes
        parents = topic.corpus.parents[nodes]  # one chunk of each, or else a long document would take every place
        return nodes[np.sort(np.unique(np.where(parents >= 0, parents, -1 - nodes), return_index=True)[1])]

    def votes(self, topic: Topic) -> tuple[Array, Array]:
        """The sum of each candidate's votes, and the largest."""
        answers = self.answers(topic)
        found, rows = topic.find(answers.nodes)
        largest = np.zeros(len(topic.nodes))
        np.maximum.at(largest, rows, answers.votes[found])
        return np.bincount(rows, answers.votes[found], len(topic.nodes)), largest

    def values(self, topic: Topic) -> Array:
        return np.minimum(topic.shared(self.votes)[0], 1)

    def signals(self) -> list[Signal]:
        return [self, _Root(source=self), _Agreement(source=self)]

    def reason(self, topic: Topic, row: int) -> str:
        answers = self.answers(topic)
        queries = answers.queries[answers.nodes == topic.nodes[row]]
        if not len(queries):
            return ""
        reason = f"answered {len(queries)} similar {'query' if len(queries) == 1 else 'queries'}"
        if not self.quote_history:
            return reason
        text = " ".join(self.past.texts[int(queries[0])].as_py().split())
        return f"{reason}, such as “{text[:_LONGEST_QUOTE]}{'…' * (len(text) > _LONGEST_QUOTE)}”"


class _Root(TopicSignal):
    """The root of the votes, with which even a faint likeness counts. Only tuning gives it a weight."""

    name = "history root"
    label = History.name
    weight = 0.0
    source: History

    def values(self, topic: Topic) -> Array:
        return np.sqrt(topic.shared(self.source.votes)[0])

    def reason(self, topic: Topic, row: int) -> str:
        return self.source.reason(topic, row)


class _Agreement(_Root):
    """The votes without the largest, up to 1. One past query may be alike by chance, but two that agree seldom are."""

    name = "history agreement"
    weight = 6.0

    def values(self, topic: Topic) -> Array:
        total, largest = topic.shared(self.source.votes)
        return np.clip(total - largest, 0, 1)
