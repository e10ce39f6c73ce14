"""A corpus that changes while it is queried.

Each change makes a new version, and no version is ever written to, so a query sees one version whole. The large arrays
are shared: an added document gets the next node, and a removed one keeps its node but loses its links. Once a quarter
of the corpus has changed, it is *settled*: the gaps are closed, and the documents' weights are computed again.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import cast

import numpy as np
import pyarrow.compute as pc

from rerank.core.errors import InputError
from rerank.core.ids import Array, Strings, joined
from rerank.core.matching import IdTable
from rerank.core.ragged import distinct, places_in
from rerank.corpus.access import Access
from rerank.corpus.building import graph_of, graphs_of, sizes_of
from rerank.corpus.changes.change import IDS, Change
from rerank.corpus.changes.graph import LiveGraph
from rerank.corpus.changes.order import joined_order, siblings_of, without_chunks, without_empty_parents
from rerank.corpus.changes.text import LiveTerms, LiveText, refreshed
from rerank.corpus.changes.titles import (
    NO_MENTIONS,
    joined_titles,
    with_mentions,
    with_title_holders,
    without_unused_titles,
)
from rerank.corpus.contents import Contents
from rerank.corpus.graphs import CorpusGraphs, DocumentTerms, UpdateIndex
from rerank.corpus.keys import NO_KEYS, KeyIndex, hashes_of, index_of_ids
from rerank.corpus.network import Network
from rerank.corpus.read import ReadCorpus

_UNSETTLED_SHARE = 0.25


def _parts(corpus: CorpusGraphs) -> tuple[LiveTerms, LiveText, UpdateIndex, Array]:
    """The terms, the text, the update index and the places, which a live corpus always has."""
    return cast(
        tuple[LiveTerms, LiveText, UpdateIndex, Array], (corpus.terms, corpus.text, corpus.update_index, corpus.places)
    )


def _digests(corpus: CorpusGraphs, nodes: Array) -> tuple[Array, Array]:
    """The hashes of some documents' ids, and for each a hash of its content."""
    return hashes_of(corpus.ids.take(nodes).to_pylist()), corpus.digests(nodes)


def _with_rewritten(corpus: CorpusGraphs, added: Array) -> CorpusGraphs:
    """Mark those of the added documents, which are the last, whose ids stood for another text before."""
    marks = np.zeros(len(corpus.ids), bool)
    if corpus.is_rewritten is not None:
        marks[: len(corpus.is_rewritten)] = corpus.is_rewritten
    marks[added] = _parts(corpus)[2].former.differ(*_digests(corpus, added))
    return replace(corpus, is_rewritten=marks)


def _without(corpus: CorpusGraphs, removed: Array, is_present: Array) -> CorpusGraphs:
    terms, text, update_index, _ = _parts(corpus)
    size = corpus.size - len(removed)
    order = without_chunks(update_index.order, removed)
    keys = {name: own.where(is_present) for name, own in update_index.keys.items()}
    return replace(
        corpus,
        size=size,
        parents=order.parents,
        terms=terms.without(removed, size),
        text=text.without(removed, terms.hashes[terms.of_nodes(removed)]),
        update_index=replace(
            update_index, order=order, keys=keys, former=update_index.former.plus(*_digests(corpus, removed))
        ),
    )


def _joined_access(old: Access, first: int, added: Access, count: int) -> Access:
    owners = {}
    for name in sorted({*old.owners, *added.owners}):
        parts = old.owners.get(name, np.zeros(first, np.uint64)), added.owners.get(name, np.zeros(count, np.uint64))
        owners[name] = np.concatenate(parts)
    return replace(old, owners=owners)


def _with_added(corpus: CorpusGraphs, added: ReadCorpus, replaced: Array) -> CorpusGraphs:
    terms, text, update_index, places = _parts(corpus)
    first, count = len(corpus.ids), len(added.ids)
    terms = terms.plus(added.terms, corpus.size + count)
    own_terms = DocumentTerms(added.terms.starts, terms.numbers[terms.starts[first] :], terms.hashes, terms.idf)
    keys = dict(update_index.keys)
    for name, own in (added.keys | {IDS: added.id_keys}).items():
        keys[name] = keys.get(name, NO_KEYS).joined(own, first)
    order = joined_order(update_index.order, added.order, replaced)
    new_parents = added.parent_names.filter(
        np.isin(added.order.parent_keys, order.parent_keys[len(update_index.order.parent_keys) :])
    )
    return replace(
        corpus,
        ids=joined([corpus.ids, added.ids]),
        titles=joined([corpus.titles, added.titles]),
        texts=None if corpus.texts is None else joined([corpus.texts, added.texts]),
        size=corpus.size + count,
        parents=order.parents,
        parent_names=joined([corpus.parent_names, new_parents]),
        places=np.pad(places, (0, count), constant_values=-1),
        terms=terms,
        text=text.plus(added.text_index(), added.terms, own_terms.norms()),
        title_index=joined_titles(corpus.title_index, added.all_titles),
        numbers={name: np.concatenate([own, added.numbers[name]]) for name, own in corpus.numbers.items()},
        access=_joined_access(corpus.access, first, added.access, count),
        update_index=replace(
            update_index, keys=keys, order=order, word_cases=update_index.word_cases.updated(added.word_cases)
        ),
    )


def _with_places(corpus: CorpusGraphs, parents: Array, added: Array) -> tuple[CorpusGraphs, Array]:
    """The corpus with the places of all chunks whose parent was touched, and those chunks."""
    _, _, update_index, places = _parts(corpus)
    added_keys = hashes_of(corpus.ids.take(added).to_pylist())
    if corpus.access.partitions is not None:
        added_keys ^= corpus.access.partitions[added]
    siblings = siblings_of(update_index.order, np.concatenate([parents, corpus.parents[added]]), added_keys)
    places = places.copy()
    places[siblings] = update_index.order.of(siblings).places()
    return replace(corpus, places=places), siblings


@dataclass(frozen=True, eq=False)
class LiveCorpus:
    """One version. Its graphs are in `graphs`, and not in `corpus`.

    is_present: marks the nodes that were not removed.
    """

    corpus: CorpusGraphs
    contents: Contents
    graphs: Sequence[LiveGraph]
    table: IdTable
    is_present: Array

    @classmethod
    def of(cls, corpus: CorpusGraphs, contents: Contents, table: IdTable | None = None) -> "LiveCorpus":
        """A corpus that can be changed, from built graphs.

        Only the graphs and signals of the `contents` are kept up to date, so any others are dropped.
        """
        if corpus.update_index is None or corpus.text is None:
            cause = "this corpus was built by an earlier release, and lacks what a change needs"
            raise InputError(cause, "Build it again with `rerank graph CORPUS --all -o FOLDER`")
        contents = contents.without(
            [kind.name for kind in contents.kinds if kind.name not in corpus.update_index.kinds]
        )
        size = len(corpus.ids)
        graphs = [LiveGraph.of(kind, corpus.graphs.get(kind.name), size) for kind in contents.kinds]
        keys = {IDS: index_of_ids(corpus.ids)} if IDS not in corpus.update_index.keys else {}
        live = replace(
            corpus,
            graphs={},
            terms=LiveTerms.of(corpus.terms),
            text=LiveText.of(corpus.text, corpus.terms),
            update_index=replace(
                corpus.update_index,
                keys={**corpus.update_index.keys, **keys},
                kinds=[each.kind.name for each in graphs],
            ),
            plugins=[name for name in corpus.plugins if name in contents.plugins],
            numbers={name: own for name, own in corpus.numbers.items() if name in contents.plugins},
            fingerprint=None,
            sources=(),
            build=None,
        )
        return cls(live, contents, graphs, table or IdTable(corpus.ids), np.ones(size, bool))

    def network(self) -> Network:
        links = {graph.kind.name: graph.links() for graph in self.graphs if not graph.is_empty}
        return Network(self.corpus.ids, links, self.corpus, self.table)

    def without(self, ids: Sequence[str]) -> "LiveCorpus":
        """The next version, without some documents. Their ids are remembered, whether they were there or not."""
        nodes = self.table.find(list(ids))
        removed = distinct(np.concatenate([self.corpus.removed, hashes_of(ids)]))
        return self._changed(distinct(nodes[nodes >= 0]), None, dict.fromkeys(ids, -1), removed)

    def with_room(self) -> "LiveCorpus":
        """The same version, in arrays that have space to spare. A fresh corpus must copy them all for a change."""
        terms, text, _, _ = _parts(self.corpus)
        pool, lists = terms.pool.with_room(), text.lists.with_room()
        terms = replace(terms, pool=pool, numbers=pool.columns[0][pool.firsts[0] : pool.ends[0]])
        text = replace(text, lists=lists, starts=lists.firsts, positions=lists.columns[0])
        graphs = [replace(graph, rows=graph.rows.with_room()) for graph in self.graphs]
        return replace(self, corpus=replace(self.corpus, terms=terms, text=text), graphs=graphs)

    def plus(self, added: ReadCorpus, is_brief: bool = False) -> "LiveCorpus":
        """The next version, with more documents. One whose id is known replaces the old one.

        A version that `is_brief` serves one query, so it is never worth tidying.
        """
        if not self.corpus.size:
            return self._built_anew(added)
        old = self.table.find(added.ids)
        self.corpus.access.check_ids_are_not_taken(old, added.ids, added.access)
        _, _, update_index, _ = _parts(self.corpus)
        added.word_cases = update_index.word_cases.plus(added.word_cases)
        for graph in self.graphs:
            graph.kind.find_keys(added)
        nodes = {each: node for node, each in enumerate(added.ids.to_pylist(), len(self.corpus.ids))}
        return self._changed(old, added, nodes, self._still_removed(added), may_settle=not is_brief)

    def _still_removed(self, added: ReadCorpus) -> Array:
        return self.corpus.removed[places_in(added.id_keys.keys, self.corpus.removed) < 0]

    def _built_anew(self, added: ReadCorpus) -> "LiveCorpus":
        """The first documents of an empty corpus, whose graphs are those of a fresh build."""
        old, new = self.corpus, graphs_of(added, self.contents)
        update_index = replace(_parts(new)[2], former=_parts(old)[2].former)
        new = replace(
            new, update_index=update_index, removed=self._still_removed(added), options=old.options, given=old.given
        )
        return LiveCorpus.of(_with_rewritten(new, np.arange(new.size)), self.contents)

    @property
    def ids(self) -> list[str]:
        return self.corpus.ids.filter(self.is_present).to_pylist()

    def chunks_of(self, parent: str) -> Array:
        """The nodes of a parent's chunks, in any partition, and that of the document with the parent's own id."""
        is_named = pc.equal(self.corpus.parent_names, parent).to_numpy(zero_copy_only=False)
        (chunks,) = np.append(is_named, False)[self.corpus.parents].nonzero()
        whole = self.table.find([parent])
        return distinct(np.concatenate([chunks, whole[whole >= 0]]))

    def _changed(
        self, old: Array, added: ReadCorpus | None, nodes: dict[str, int], removed_ids: Array, may_settle: bool = True
    ) -> "LiveCorpus":
        """Remove the `old` nodes, among which -1 stands for none, and add documents. `nodes` has the ids' new nodes."""
        before = self.corpus
        removed = np.sort(old[old >= 0]).astype(np.int64)
        new = len(before.ids) + np.arange(len(added.ids) if added else 0)
        is_present = np.pad(self.is_present, (0, len(new)), constant_values=True)
        is_present[removed] = False

        corpus = replace(before, removed=removed_ids)
        if len(removed):
            corpus = _without(corpus, removed, is_present)
        if added:
            corpus = _with_rewritten(_with_added(corpus, added, old), new)
        corpus, siblings = _with_places(corpus, before.parents[removed], new)
        corpus = with_title_holders(corpus, new, removed)
        mentions = NO_MENTIONS
        if added:
            corpus, mentions = with_mentions(corpus, added, len(before.title_index.trust), is_present)

        unsettled = _parts(before)[2].unsettled + len(removed) + len(new)
        will_settle = may_settle and 0 < corpus.size * _UNSETTLED_SHARE < unsettled
        corpus = replace(corpus, update_index=replace(_parts(corpus)[2], unsettled=0 if will_settle else unsettled))
        change = Change(corpus, _parts(before)[2], new, is_present, siblings, mentions, will_settle)
        graphs = [graph.changed(change, removed) for graph in self.graphs]
        changed = LiveCorpus(corpus, self.contents, graphs, self.table.changed(nodes), is_present)
        return changed._settled() if will_settle else changed

    def _settled(self) -> "LiveCorpus":
        corpus = self.compacted()
        assert corpus.text is not None
        graphs = dict(corpus.graphs)
        for kind in self.contents.kinds:
            if (edges := kind.settled(corpus)) is not None:
                graphs.pop(kind.name, None)
                if graph := graph_of(edges, corpus.access, both_ways=not kind.directed):
                    graphs[kind.name] = graph
        return LiveCorpus.of(replace(corpus, graphs=graphs, text=refreshed(corpus.text, corpus.terms)), self.contents)

    def compacted(self) -> CorpusGraphs:
        """This corpus as plain graphs, without the removed documents. They rank exactly as this version does."""
        corpus = self.corpus
        terms, text, update_index, places = _parts(corpus)
        (present,) = self.is_present.nonzero()
        new_nodes = (self.is_present.cumsum() - 1).astype(np.int32)
        ids = corpus.ids.take(present)
        order, parents = without_empty_parents(update_index.order.of(present))
        graphs = {each.kind.name: each.compacted(ids, present, new_nodes) for each in self.graphs if not each.is_empty}
        keys: Mapping[str, KeyIndex] = {
            name: KeyIndex(own.keys, new_nodes[own.nodes]) for name, own in update_index.keys.items()
        }
        held_terms = terms.compacted(present)
        held_text = text.compacted(present, held_terms)
        word_cases = update_index.word_cases.without_tokens(text.hashes[places_in(held_text.hashes, text.hashes) < 0])
        compacted = replace(
            corpus,
            ids=ids,
            titles=corpus.titles.take(present),
            texts=None if corpus.texts is None else corpus.texts.take(present),
            graphs=graphs,
            parents=order.parents,
            parent_names=cast(Strings, corpus.parent_names).take(parents),
            places=places[present],
            title_index=replace(corpus.title_index, of_documents=corpus.title_index.of_documents[present]),
            title_documents=new_nodes[corpus.title_documents],
            terms=held_terms,
            text=held_text,
            is_rewritten=None if corpus.is_rewritten is None else corpus.is_rewritten[present],
            numbers={name: own[present] for name, own in corpus.numbers.items()},
            access=replace(corpus.access, owners={name: own[present] for name, own in corpus.access.owners.items()}),
            update_index=replace(update_index, keys=keys, order=order, word_cases=word_cases),
            findings=[sizes_of(corpus.size, self.contents.kinds, graphs)],
        )
        return without_unused_titles(compacted)
