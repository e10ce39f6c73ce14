"""The graph of shared names. A name is a run of capitalised words, with "of", "de" and the like inside."""

import numpy as np

from rerank.analysis.tokens import BREAK_AFTER, BREAK_BEFORE, CAPITAL, ENDS_SENTENCE, JOINS, STOP, Words
from rerank.core.hashing import absorb
from rerank.core.ids import Array
from rerank.core.ragged import KeyTable
from rerank.corpus.candidates import Topic
from rerank.corpus.keys import KeyIndex
from rerank.corpus.kinds.kind import GraphKind, GraphSignal
from rerank.corpus.read import ReadCorpus
from rerank.corpus.signal import Signal

_MOST_JOINING_WORDS = 2  # in a row, as in "Lord of the Rings"


def _in_a_name(words: Words, follows_on: Array, is_opening_word: Array) -> Array:
    """Marks the capitalised words, and the joining words between them."""
    is_capitalised = (words.marks & (CAPITAL | STOP) == CAPITAL) & ~is_opening_word
    joins = words.marks & JOINS > 0
    from_left = is_capitalised.copy()
    from_right = is_capitalised.copy()
    for _ in range(_MOST_JOINING_WORDS):
        from_left[1:] |= from_left[:-1] & joins[1:] & follows_on[1:]
        from_right[:-1] |= from_right[1:] & joins[:-1] & follows_on[1:]
    return from_left & from_right


def names_in(words: Words, common: KeyTable) -> tuple[Array, Array]:
    """Each name's text and hash. `common` has the words that are mostly in lower case.

    Such a word is no name by itself, and no part of one where it opens a sentence.
    """
    owners = words.owners()
    follows_on = np.zeros(len(owners), bool)
    follows_on[1:] = (owners[1:] == owners[:-1]) & (words.marks[:-1] & BREAK_AFTER == 0)
    follows_on &= words.marks & BREAK_BEFORE == 0
    opens_a_sentence = np.ones(len(owners), bool)
    opens_a_sentence[1:] = (owners[1:] != owners[:-1]) | (words.marks[:-1] & ENDS_SENTENCE > 0)
    is_common = np.zeros(len(owners), bool)
    (capitals,) = (words.marks & CAPITAL).nonzero()
    is_common[capitals] = common.holds(words.hashes[capitals])

    (places,) = _in_a_name(words, follows_on, is_common & opens_a_sentence).nonzero()
    is_first = np.ones(len(places), bool)
    is_first[1:] = (np.diff(places) > 1) | ~follows_on[places[1:]]
    (firsts,) = is_first.nonzero()
    lengths = np.diff(firsts, append=len(places))
    within = np.arange(len(places)) - firsts.repeat(lengths)
    sums = np.add.reduceat(absorb(within.astype(np.uint64), words.hashes[places]), firsts)
    is_name = (lengths > 1) | ~is_common[places[firsts]]
    return owners[places[firsts]][is_name], sums[is_name]


class Names(GraphKind):
    """Links the documents that share a rare name."""

    name = "names"
    phrase = "shares a rare name with"
    most_holders = 30
    is_expected = False
    idle_options = ("link_field", "language", "parent_field", "position_field", "chunk_separator")

    def find_keys(self, corpus: ReadCorpus) -> None:
        common = KeyTable(corpus.word_cases.common)
        found = corpus.in_each_batch(lambda words, _: names_in(words, common))
        documents = np.concatenate([(first + texts).astype(np.int32) for first, (texts, _) in found])
        names = np.concatenate([hashes for _, (_, hashes) in found])
        corpus.keep_shared_keys(self.name, KeyIndex.of(names, documents))

    def why_not(self, corpus: ReadCorpus) -> str:
        return "no documents share a rare, capitalised name"

    def signals(self) -> list[Signal]:
        return [*super().signals(), Bridge(self)]


class Bridge(GraphSignal):
    """High for a candidate that shares a name with a leader, and has words of the query that this leader lacks."""

    word = "bridge"
    needs_query = True

    def _bridges(self, topic: Topic) -> tuple[Array, Array, Array]:
        """For each link from a leader to a candidate: the rows at its ends, and how good a bridge it is."""
        leaders, targets, weights = topic.links_from(topic.leaders, self.kind.name, damped=False)
        if not len(topic.query.terms) or not len(targets):
            return leaders, targets, np.zeros(len(targets))
        is_end = np.zeros(len(topic.nodes), bool)
        is_end[leaders] = is_end[targets] = True
        terms = topic.corpus.terms
        has_term = np.zeros((len(topic.nodes), len(topic.query.terms)), bool)
        has_term[is_end] = terms.held_by(topic.nodes[is_end], topic.query.terms)
        idf = terms.idf[topic.query.terms]
        added = (has_term[targets] & ~has_term[leaders]) @ (idf / idf.sum())
        return leaders, targets, np.sqrt(topic.voice[leaders] * weights) * added

    def values(self, topic: Topic) -> Array:
        _, targets, strengths = topic.shared(self._bridges)
        best = np.zeros(len(topic.nodes))
        np.maximum.at(best, targets, strengths)
        return best

    def reason(self, topic: Topic, row: int) -> str:
        leaders, targets, strengths = topic.shared(self._bridges)
        leader = leaders[np.argmax(np.where(targets == row, strengths, -1))]
        return f"{self.kind.phrase} {topic.name_of(leader, beside=row)}, and adds words of the query"
