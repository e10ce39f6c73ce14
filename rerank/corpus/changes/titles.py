"""Bring a live corpus's titles up to date, and find who mentions the new ones."""

from dataclasses import replace

import numpy as np

from rerank.core.analysis.names import NAMES, names_in
from rerank.core.analysis.pieces import PieceReader
from rerank.core.analysis.tokens import STOP, Analyser, pieces_of
from rerank.core.ids import Array
from rerank.core.ragged import KeyTable, distinct, places_in, starts_of
from rerank.corpus.graphs import CorpusGraphs
from rerank.corpus.keys import NO_KEYS
from rerank.corpus.read import ReadCorpus
from rerank.corpus.text_index import TextIndex
from rerank.corpus.titles import (
    NAME,
    ORDINARY,
    UNCLEAR,
    Mentioned,
    TitleIndex,
    as_mentioned,
    in_title_order,
    index_titles,
    learned_trust,
)

NO_MENTIONS = Mentioned(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0))
_NO_WORDS = KeyTable(np.empty(0, np.uint64))


def joined_titles(old: TitleIndex, added: TitleIndex) -> TitleIndex:
    """The titles of both. A new one gets the next number."""
    unknown = added.beginnings[places_in(old.beginnings, added.beginnings) < 0]
    before = old.beginnings.searchsorted(unknown)
    beginnings = np.insert(old.beginnings, before, unknown)
    endings = np.insert(old.endings, before, -1)
    places = beginnings.searchsorted(added.beginnings[added.endings >= 0])
    is_new = endings[places] < 0
    endings[places[is_new]] = len(old.trust) + np.arange(is_new.sum())
    return TitleIndex(
        beginnings=beginnings,
        endings=endings,
        is_lower=np.concatenate([old.is_lower, added.is_lower[is_new]]),
        trust=np.concatenate([old.trust, added.trust[is_new]]),
        of_documents=np.concatenate([old.of_documents, np.append(endings[places], -1)[added.of_documents]]),
    )


def with_title_holders(corpus: CorpusGraphs, added: Array, removed: Array) -> CorpusGraphs:
    """List each title's documents again. A title that has none left is no longer found."""
    assert corpus.update_index is not None
    assert corpus.places is not None
    titles = corpus.title_index.of_documents.copy()
    titles[removed] = -1
    added = added[titles[added] >= 0]
    listed = corpus.title_documents[titles[corpus.title_documents] >= 0]
    is_touched = np.isin(titles[listed], titles[added])
    order = corpus.update_index.order
    positions = np.where(np.isnan(order.positions) & (order.parents >= 0), corpus.places, order.positions)
    touched = np.concatenate([listed[is_touched], added])
    touched = in_title_order(touched, titles, positions, corpus.ids, corpus.access.partitions)
    kept = listed[~is_touched]
    documents = np.insert(kept, titles[kept].searchsorted(titles[touched]), touched)

    counts = np.bincount(titles[documents], minlength=len(corpus.title_index.trust))
    endings = corpus.title_index.endings
    endings = np.where(np.append(counts, 0)[endings] > 0, endings, -1)
    index = replace(corpus.title_index, endings=endings, of_documents=titles)
    return replace(corpus, title_index=index, title_starts=starts_of(counts), title_documents=documents)


def without_unused_titles(corpus: CorpusGraphs) -> CorpusGraphs:
    """The corpus without the titles that no document has any more. The others keep their order."""
    old = corpus.title_index
    is_used = np.diff(corpus.title_starts) > 0
    if is_used.all():
        return corpus
    examples = corpus.titles.take(corpus.title_documents[corpus.title_starts[:-1][is_used]])
    reader = PieceReader(Analyser(corpus.language, corpus.analysis))
    batch = reader.add(list(map(as_mentioned, examples.to_pylist())))
    is_a_beginning = places_in(index_titles(reader.finished().words(batch)).beginnings, old.beginnings) >= 0
    numbers = np.append(np.where(is_used, is_used.cumsum() - 1, -1), -1)
    index = TitleIndex(
        beginnings=old.beginnings[is_a_beginning],
        endings=numbers[old.endings[is_a_beginning]],
        is_lower=old.is_lower[is_used],
        trust=old.trust[is_used],
        of_documents=numbers[old.of_documents],
    )
    return replace(corpus, title_index=index, title_starts=starts_of(np.diff(corpus.title_starts)[is_used]))


def _holders_of_phrase(text: TextIndex, hashes: Array) -> Array:
    """The documents that have some tokens in a row. A stop word matches any token."""
    tokens = places_in(text.hashes, hashes)
    listed = [
        (offset, text.positions[text.starts[token] : text.ends[token]])
        for offset, token in enumerate(tokens.tolist())
        if token >= 0 and text.ends[token] > text.starts[token]
    ]
    if not listed:
        return NO_MENTIONS.nodes
    (first_offset, rarest), *others = sorted(listed, key=lambda each: len(each[1]))
    starts = rarest.astype(np.int64) - first_offset
    starts = starts[starts >= 0]
    for offset, positions in others:
        starts = starts[places_in(positions, (starts + offset).astype(positions.dtype)) >= 0]
    return distinct(text.nodes_at(starts.astype(text.bounds.dtype)))


def _older_matches(corpus: CorpusGraphs, node: int, is_older: Array) -> tuple[Array, Array]:
    """The older documents that contain a node's title, and how each writes it.

    Their text is not kept. So a document writes the title as a name if it has a name that is in the title.
    """
    assert corpus.text is not None
    assert corpus.update_index is not None
    title = corpus.title_index.of_documents[node]
    analysis = corpus.analyser.passing(pieces_of(as_mentioned(corpus.titles[node].as_py())))
    nodes = _holders_of_phrase(corpus.text, analysis.tokens[analysis.takes_a_place])
    nodes = nodes[is_older[nodes] & (corpus.title_index.of_documents[nodes] != title)]
    names = corpus.update_index.keys.get(NAMES, NO_KEYS)
    if not len(nodes) or not len(names.keys):
        return nodes, np.full(len(nodes), UNCLEAR)

    words = analysis.as_one_text()
    is_common = corpus.update_index.word_cases.leads_of(words.hashes[words.marks & STOP == 0]) > 0
    otherwise = ORDINARY if is_common.all() and not corpus.title_index.is_lower[title] else UNCLEAR
    _, own_names = names_in(words, _NO_WORDS)
    if corpus.access.partitions is not None:
        own_names = (own_names[:, None] ^ distinct(corpus.access.partitions[nodes])).ravel()
    return nodes, np.where(np.isin(nodes, names.holders(own_names)[1]), NAME, otherwise)


def with_mentions(
    corpus: CorpusGraphs, added: ReadCorpus, known_titles: int, is_present: Array
) -> tuple[CorpusGraphs, Mentioned]:
    """The corpus with the trust of its new titles, and the mentions in the added documents and of their titles."""
    index = corpus.title_index
    if not len(index.trust):
        return corpus, NO_MENTIONS
    first = len(corpus.ids) - len(added.ids)
    batches = [(first + own, matches) for own, matches in added.in_each_batch(index.matches)]
    counts = index.spellings(batches)
    is_older = is_present & (np.arange(len(is_present)) < first)
    titles, examples = np.unique(index.of_documents[first:], return_index=True)
    older = {}
    for title, node in zip(titles.tolist(), (first + examples).tolist(), strict=True):
        if title >= 0:
            older[title] = _older_matches(corpus, node, is_older)
            counts[title] += np.bincount(older[title][1], minlength=3)

    trust = index.trust.copy()
    trust[known_titles:] = learned_trust(trust[known_titles:], counts[known_titles:], corpus.size)
    index = replace(index, trust=trust)
    found = [index.mentioned_in(*batch) for batch in batches]
    for title, (nodes, written) in older.items():
        weights = np.where(written == UNCLEAR, trust[title], written == NAME)
        found.append(Mentioned(nodes[weights > 0], np.full(np.count_nonzero(weights), title), weights[weights > 0]))
    return replace(corpus, title_index=index), Mentioned(*map(np.concatenate, zip(*found, strict=True)))
