"""All that was found in one corpus."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np

from rerank.analysis.tokens import Analyser
from rerank.core.ids import Array, Strings
from rerank.core.ragged import places_in, ranges
from rerank.graph.corpus.mentions import MOST_OF_A_TITLE
from rerank.graph.corpus.origin import SourceFile
from rerank.graph.corpus.titles import TitleIndex
from rerank.graph.graph import Graph


@dataclass(frozen=True, eq=False)
class DocumentTerms:
    """Document d has the terms `numbers[starts[d]:starts[d + 1]]`. A term's number is its place in sorted `hashes`."""

    starts: Array
    numbers: Array
    hashes: Array
    idf: Array


@dataclass(frozen=True, eq=False, repr=False)
class CorpusGraphs:
    """A corpus's graphs, from `rerank.corpus_graphs`. `graphs` has those that it supports, by kind, over all its `ids`.

    Only mentions keep their direction; in the others every link goes both ways.
    parents: each document's parent as a number, or -1. title_starts, title_documents: each title's documents.
    findings: what was found, and what was not, in a few lines.
    size: the corpus's number of documents. If only a part of a large one was read, it is a million.
    fingerprint: a hash of its content, if all of it was read. sources: the files of a folder that was built.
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

    @cached_property
    def _analyser(self) -> Analyser:
        return Analyser(self.language)

    def read_query(self, text: str) -> tuple[Array, Array, Array]:
        """The documents whose title a query contains, how strongly each is named, and the query's known terms.

        A title that m documents share names each with 1/√m.
        """
        words, hashes = self._analyser.query(text)
        is_lower = np.array([text[1:] == text[1:].lower()])
        _, titles, trust = self.title_index.mentions(self.title_index.matches(words, is_lower))
        firsts = self.title_starts[titles]
        shared_by = self.title_starts[titles + 1] - firsts
        listed = np.minimum(shared_by, MOST_OF_A_TITLE)
        terms = places_in(self.terms.hashes, hashes)
        return (
            self.title_documents[ranges(firsts, listed)].astype(np.int64),
            (trust / np.sqrt(shared_by)).repeat(listed),
            terms[terms >= 0],
        )

    def __getstate__(self) -> dict[str, Any]:
        """A `Graph` would be rebuilt from its edges, and a stemmer cannot be pickled."""
        state = {each.name: getattr(self, each.name) for each in fields(self)}
        return state | {"graphs": {kind: graph.outgoing for kind, graph in self.graphs.items()}}

    def __setstate__(self, state: dict[str, Any]) -> None:
        graphs = {kind: Graph.from_rows(state["ids"], rows) for kind, rows in state["graphs"].items()}
        vars(self).update(state, graphs=graphs)

    def __repr__(self) -> str:
        return f"CorpusGraphs({len(self.ids):,} documents; {', '.join(self.graphs) or 'no graphs'})"
