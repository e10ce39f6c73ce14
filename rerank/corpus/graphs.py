"""All that was found in one corpus."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from rerank.core.analysis.pieces import WordCases
from rerank.core.analysis.terms import question_words
from rerank.core.analysis.tokens import Analyser, pieces_of
from rerank.core.errors import InputError
from rerank.core.ids import Array, Strings, as_strings, joined
from rerank.core.matching import positions
from rerank.core.ragged import blocks_of, distinct, find_among, places_in, ranges, starts_of
from rerank.corpus.access import Access, View
from rerank.corpus.chunk_order import ChunkOrder
from rerank.corpus.keys import KeyIndex
from rerank.corpus.origin import SourceFile
from rerank.corpus.text_index import TextIndex
from rerank.corpus.titles import MOST_OF_A_TITLE, TitleIndex
from rerank.graph.graph import Graph


@dataclass(frozen=True, eq=False)
class FormerTexts:
    """The sorted hashes of the ids that were ever removed or replaced, each with a hash of its first content."""

    ids: Array
    contents: Array

    def plus(self, ids: Array, contents: Array) -> "FormerTexts":
        """A copy with more ids. One that is known keeps its first content."""
        (new,) = (places_in(self.ids, ids) < 0).nonzero()
        new = new[ids[new].argsort()]
        before = self.ids.searchsorted(ids[new])
        return FormerTexts(np.insert(self.ids, before, ids[new]), np.insert(self.contents, before, contents[new]))

    def differ(self, ids: Array, contents: Array) -> Array:
        """Marks the documents whose ids stood for another content at first."""
        places = places_in(self.ids, ids)
        marks = places >= 0
        marks[marks] = self.contents[places[marks]] != contents[marks]
        return marks


NO_FORMER_TEXTS = FormerTexts(np.empty(0, np.uint64), np.empty(0, np.uint64))


class Query(NamedTuple):
    """A query as one corpus reads it.

    named: the documents whose titles it contains. strengths: how surely it names each.
    terms: the numbers of its terms that the corpus knows.
    tokens: the hashes of all its tokens, in order. term_hashes: the sorted hashes of all its distinct terms.
    """

    named: Array
    strengths: Array
    terms: Array
    text: str
    tokens: Array
    term_hashes: Array


NO_QUERY = Query(
    np.empty(0, np.int64), np.empty(0), np.empty(0, np.int64), "", np.empty(0, np.uint64), np.empty(0, np.uint64)
)


@dataclass(frozen=True, eq=False)
class DocumentTerms:
    """The distinct terms of each document.

    Document d has the terms `numbers[starts[d]:starts[d + 1]]`. A term's number is its place in sorted `hashes`.
    """

    starts: Array
    numbers: Array
    hashes: Array
    idf: Array

    def find(self, hashes: Array) -> Array:
        """The numbers of those of some sorted hashes that are terms of the corpus."""
        places = places_in(self.hashes, hashes)
        return places[places >= 0]

    def norms(self) -> Array:
        """The length of each document's vector, if each of its terms weighs its idf."""
        squares = (self.idf**2).astype(np.float32)
        norms = []
        for starts in blocks_of(self.starts):
            owners = np.arange(len(starts) - 1).repeat(np.diff(starts))
            sums = np.bincount(owners, squares[self.numbers[starts[0] : starts[-1]]], len(starts) - 1)
            norms.append(np.sqrt(sums).astype(np.float32))
        return np.concatenate(norms) if norms else squares[:0]

    def of_nodes(self, nodes: Array) -> Array:
        """The numbers of some documents' terms, one document after another."""
        return self.numbers[ranges(self.starts[nodes], self.starts[nodes + 1] - self.starts[nodes])]

    def digests(self, nodes: Array) -> Array:
        """A hash of each of some documents' terms."""
        sums = np.concatenate([np.zeros(1, np.uint64), self.hashes[self.of_nodes(nodes)].cumsum()])
        return np.diff(sums[starts_of(self.starts[nodes + 1] - self.starts[nodes])])

    def held_by(self, nodes: Array, terms: Array) -> Array:
        """A table of documents by distinct terms, which marks the terms that each has."""
        counts = self.starts[nodes + 1] - self.starts[nodes]
        found, columns = find_among(terms, self.numbers[ranges(self.starts[nodes], counts)], len(self.hashes))
        table = np.zeros((len(nodes), len(terms)), bool)
        table[counts.cumsum().searchsorted(found, "right"), columns] = True
        return table


@dataclass(frozen=True, eq=False)
class UpdateIndex:
    """What no query needs, but a change to the corpus does.

    keys: what the kinds of graph keep of each document, such as its names.
    kinds: the kinds of graph that were looked for, whether they were found or not.
    unsettled: how many documents have changed since it was built or settled.
    """

    keys: Mapping[str, KeyIndex]
    order: ChunkOrder
    word_cases: WordCases
    kinds: Sequence[str]
    former: FormerTexts = NO_FORMER_TEXTS
    unsettled: int = 0


class Build(NamedTuple):
    """A built folder as it was when it was opened: its real path, and a hash of its content."""

    folder: str
    digest: str


@dataclass(frozen=True, eq=False, repr=False)
class CorpusGraphs:
    """A corpus's graphs, from `rerank.corpus_graphs`. `graphs` has those that it supports, by kind, over all its `ids`.

    Unless a kind is directed, as mentions are, every link goes both ways.
    parents: each document's parent as a number, or -1. title_starts, title_documents: each title's documents.
    findings: what was found, and what was not, in a few lines.
    size: the corpus's number of documents. If only a part of a large one was read, it is a million.
    fingerprint: a hash of its content, if all of it was read. sources: the files of a folder that was built.
    plugins: the user's kinds and signals that it was built with. numbers: what such signals kept of each document.
    text: where each token stands, which `text_match` needs. places: each chunk's place in its parent, from 0.
    access: whose each document is. removed: the sorted hashes of the ids that were removed from it.
    options: the user's options with which its documents were read. has_quoted_titles: as in `Reading`.
    parent_names: each parent's id, by its number.
    unlinked_parents: if only a part was read, the parents of chunks that are in no sequence for that reason.
    is_rewritten: marks the documents whose ids stood for another text at first, if it was ever changed.
    analysis: the version of the text analysis that built it. texts: the documents' own, if a signal reads them.
    given: the user's own graphs, which a `Reranker` saved with it. build: the folder that it was read from.
    """

    ids: Strings
    titles: Strings
    graphs: Mapping[str, Graph]
    parents: Array
    title_index: TitleIndex
    title_starts: Array
    title_documents: Array
    terms: DocumentTerms
    language: str
    findings: Sequence[str]
    size: int
    fingerprint: str | None = None
    sources: Sequence[SourceFile] = ()
    plugins: Sequence[str] = ()
    numbers: Mapping[str, Array] = field(default_factory=dict)
    text: TextIndex | None = None
    places: Array | None = None
    access: Access = field(default_factory=Access)
    update_index: UpdateIndex | None = None
    parent_names: Strings | None = None
    has_quoted_titles: bool = False
    unlinked_parents: Mapping[str, str] = field(default_factory=dict)
    options: Mapping[str, Any] = field(default_factory=dict)
    removed: Array = field(default_factory=lambda: np.empty(0, np.uint64))
    is_rewritten: Array | None = None
    given: Sequence[Graph] = ()
    build: Build | None = None
    analysis: int = 1
    texts: Strings | None = None

    @cached_property
    def family_sizes(self) -> Array:
        """Each parent's number of chunks."""
        return np.bincount(self.parents[self.parents >= 0])

    @cached_property
    def mean_family_size(self) -> float:
        return float(self.family_sizes.sum() / max(np.count_nonzero(self.family_sizes), 1)) or 1

    @cached_property
    def analyser(self) -> Analyser:
        return Analyser(self.language, self.analysis)

    @cached_property
    def question_tokens(self) -> Array:
        """The sorted hashes of the words that make a question in the corpus's language."""
        return distinct(self.analyser.passing(question_words(self.language)).tokens)

    def parents_of(self, ids: Strings) -> Strings:
        """Each id's parent. A document that has none, or that is not in the corpus, stands for itself."""
        if self.parent_names is None:
            cause = "this corpus was built by an earlier release, without the names of the chunks' parents"
            raise InputError(cause, "Build it again with `rerank graph CORPUS --all -o FOLDER`")
        parents = np.append(self.parents, -1)[positions(ids, self.ids)]
        if self.unlinked_parents:
            ids = as_strings([self.unlinked_parents.get(each, each) for each in ids.to_pylist()])
        places = np.where(parents >= 0, parents, len(self.parent_names) + np.arange(len(ids)))
        return joined([self.parent_names, ids]).take(places)

    def without(self, kinds: Collection[str]) -> "CorpusGraphs":
        """A copy without some kinds of graph."""
        update_index = self.update_index and replace(
            self.update_index, kinds=[name for name in self.update_index.kinds if name not in kinds]
        )
        return replace(
            self,
            graphs={name: own for name, own in self.graphs.items() if name not in kinds},
            update_index=update_index,
        )

    def _named(self, titles: Array, trust: Array, view: View | None) -> tuple[Array, Array]:
        """The documents with some titles, and how surely each is meant. If m have a title, each gets 1/√m."""
        firsts = self.title_starts[titles]
        shared_by = self.title_starts[titles + 1] - firsts
        documents = self.title_documents
        if view:
            documents = documents[ranges(firsts, shared_by)]
            is_visible = view.visible(documents)
            starts = starts_of(is_visible)[starts_of(shared_by)]
            documents, firsts, shared_by = documents[is_visible], starts[:-1], np.diff(starts)
        listed = np.minimum(shared_by, MOST_OF_A_TITLE)
        return documents[ranges(firsts, listed)].astype(np.int64), trust.repeat(listed) / np.sqrt(
            shared_by.repeat(listed)
        )

    def read_query(self, text: str, view: View | None = None, terms_only: bool = False) -> Query:
        """Find the titles and the terms in a query. With a `view`, it names only documents that it may see."""
        analysis = self.analyser.passing(pieces_of(text), terms_only)
        named = NO_QUERY.named, NO_QUERY.strengths
        if self.title_index.may_start_in(analysis.words.hashes):
            is_lower = np.array([text[1:] == text[1:].lower()])
            matches = self.title_index.matches(analysis.as_one_text(), is_lower)
            if len(matches.titles):
                named = self._named(*self.title_index.mentions(matches)[1:], view)
        terms = distinct(analysis.tokens[analysis.is_term])
        return Query(*named, self.terms.find(terms), text, analysis.tokens, terms)

    def digests(self, nodes: Array) -> Array:
        """For each of some documents, a hash of its terms and its tenant."""
        return self.terms.digests(nodes) + self.access.tenants(nodes)

    def __getstate__(self) -> dict[str, Any]:
        """Pickle the arrays alone: a `Graph` would be rebuilt from its edges, and a stemmer cannot be pickled."""
        state = {each.name: getattr(self, each.name) for each in fields(self)}
        return state | {"graphs": {kind: graph.outgoing for kind, graph in self.graphs.items()}}

    def __setstate__(self, state: dict[str, Any]) -> None:
        graphs = {kind: Graph.from_rows(state["ids"], rows) for kind, rows in state["graphs"].items()}
        renamed = {"update_index" if name == "ledger" else name: value for name, value in state.items()}  # of 0.4
        vars(self).update(renamed, graphs=graphs)

    def __repr__(self) -> str:
        return f"CorpusGraphs({len(self.ids):,} documents; {', '.join(self.graphs) or 'no graphs'})"


Ledger = UpdateIndex  # its name in the pickles of 0.4
