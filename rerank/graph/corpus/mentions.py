"""A document links to those whose titles it contains."""

from collections.abc import Iterable

import numpy as np
import pyarrow.compute as pc

from rerank.core.edges import EdgeList
from rerank.core.ids import Array, Strings
from rerank.core.ragged import ranges, starts_of
from rerank.graph.corpus.titles import Matches, TitleIndex

MOST_OF_A_TITLE = 32  # documents that a mention leads to, so that a book's thousands of chunks do not all get links


def documents_by_title(index: TitleIndex, positions: Array, ids: Strings) -> tuple[Array, Array]:
    """Where each title's documents start, and those documents.

    They are in the order of their `positions` and then of their ids, so that the file's order decides nothing.
    """
    (titled,) = (index.of_documents >= 0).nonzero()
    titled = titled[pc.sort_indices(ids.take(titled)).to_numpy()]
    order = np.lexsort((positions[titled], index.of_documents[titled]))
    return starts_of(np.bincount(index.of_documents[titled], minlength=len(index.trust))), titled[order]


def mention_edges(
    ids: Strings, index: TitleIndex, by_title: tuple[Array, Array], corpus: Iterable[tuple[int, Matches]]
) -> EdgeList:
    """A title that m documents share gives each a weight of 1/m. A document's own title gives none."""
    starts, members = by_title
    sources, targets, weights = [np.empty(0, np.int32)], [np.empty(0, np.int32)], [np.empty(0, np.float32)]
    for first, matches in corpus:
        texts, titles, trust = index.mentions(matches)
        best_first = np.argsort(-trust, kind="stable")
        _, once = np.unique((texts << 32 | titles)[best_first], return_index=True)
        kept = best_first[once]
        kept = kept[titles[kept] != index.of_documents[first + texts[kept]]]
        shared_by = starts[titles[kept] + 1] - starts[titles[kept]]
        linked = np.minimum(shared_by, MOST_OF_A_TITLE)
        sources.append((first + texts[kept]).repeat(linked).astype(np.int32))
        targets.append(members[ranges(starts[titles[kept]], linked)].astype(np.int32))
        weights.append((trust[kept] / shared_by).astype(np.float32).repeat(linked))
    return EdgeList(ids, np.concatenate(sources), np.concatenate(targets), np.concatenate(weights))
