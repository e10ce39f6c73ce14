"""Rerank one query's hits at a time, with the graphs of a corpus."""

import copy
import threading
from collections.abc import Iterable, Iterator, Mapping, Sequence, Sized
from itertools import repeat
from typing import Any, NamedTuple

import numpy as np

from rerank.core.errors import InputError, shown
from rerank.core.ids import Array
from rerank.core.notices import warn
from rerank.core.types import PathLike
from rerank.corpus.access import Allow, as_test
from rerank.corpus.opening import CorpusLike
from rerank.corpus.store import new_store, write_store
from rerank.integrations.live import LiveModel
from rerank.integrations.single import RankedHits
from rerank.models.model import Model
from rerank.sources.features import Features, GraphsLike, as_features

_ANY_TOPIC = "the query"  # no document has this id
_LEAST_RISING = 3  # hits; fewer may be in that order by chance
_AN_ID = (str, int, np.integer)
_NOTHING = RankedHits([], [], [], list)


class Hit(NamedTuple):
    """One reranked hit.

    `place` is where it stood in the hits that were given, from 0, or None if the retriever missed it.

    `reason` is empty unless it was asked for.
    """

    doc_id: str
    score: float
    place: int | None
    reason: str


def _pairs(hits: Any) -> list[Any]:
    if isinstance(hits, str):
        raise InputError("the hits are one piece of text", "Give the query first, and then a list of hits")
    if isinstance(hits, Mapping):
        return list(hits.items())
    return [(hit, None) if isinstance(hit, _AN_ID) else hit for hit in hits]


def _ids_and_scores(pairs: Sequence[Any]) -> tuple[list[Any], Array]:
    """The ids and the scores of some hits. Without any scores, the order is taken for the ranking."""
    try:
        ids = [pair[0] for pair in pairs]
        scores = [pair[1] for pair in pairs]
        unscored = scores.count(None)
        if not unscored:
            return ids, np.array(scores, np.float64)
    except (TypeError, ValueError, LookupError) as error:
        raise InputError("a hit is not an id with a score", 'Give hits such as ("d7", 12.3), or ids alone') from error
    if unscored < len(scores):
        example = next(doc for doc, score in zip(ids, scores, strict=True) if score is None)
        raise InputError(f"the hit {shown(example)} has no score, and others have", "Give a score to all, or to none")
    return ids, -np.arange(1.0, len(ids) + 1)


def are_rising(scores: Array) -> bool:
    return bool(scores[-1] > scores[0] and (scores[1:] >= scores[:-1]).all())


class Reranker:
    """Ranks a query's hits as `rerank apply --corpus` does. It can be pickled, and used from several threads.

    Args:
        corpus: the documents in any form, records in memory, or built graphs. A model knows its own.
        model: tuned weights from `sweep`, or their file.
        graph: more links, or neighbours by embeddings.
        admit: how many documents that the retriever missed each graph may bring in. The default is 50.
        depth: rerank only this many hits.
        lower_is_better: the scores are distances.
        keep_scale: give the new ranking the retriever's own scores, rank by rank. A threshold then keeps as many
            hits after the reranker as before it. Otherwise a score only orders the hits of one query.
        options: `text_match=True` also reads the query against the text. The others are those of `corpus_graphs`,
            such as partition_field, without and plugins.

    Example:
        hits = rerank.Reranker("docs.jsonl")("the query", [("d7", 12.3), ("d2", 11.9)])
    """

    def __init__(
        self,
        corpus: CorpusLike | None = None,
        *,
        model: Model | PathLike | None = None,
        graph: GraphsLike | None = None,
        admit: int | None = None,
        depth: int | None = None,
        lower_is_better: bool | None = None,
        keep_scale: bool = False,
        **options: Any,
    ) -> None:
        features = as_features(Features(corpus=corpus, corpus_options=options), graph)
        self._live = LiveModel(features, model, {"admit": admit, "depth": depth, "lower_is_better": lower_is_better})
        self._knows_direction = lower_is_better is not None or self.model.policy.lower_is_better
        self._keeps_scale = keep_scale
        self._changing = threading.Lock()
        self._live.recipe.sources.read_graphs()

    @property
    def model(self) -> Model:
        return self._live.model

    def __call__(
        self,
        query: str | None,
        hits: Iterable[Any] | Mapping[str, float],
        *,
        explain: bool = False,
        topic: str = "",
        allow: Allow | None = None,
    ) -> list[Hit]:
        """Rerank one query's hits, and return as many as were given, best first.

        Some may be documents that the retriever missed.

        Args:
            hits: pairs of an id and a score, `{id: score}`, or ids alone, best first.
            explain: also give each hit's reason.
            topic: the query's id, if the query is itself a document of the corpus. That document is not brought in.
            allow: the ids that this query may see, or a function from an id to a bool. Any other document is not
                returned, not named in a reason, and passes nothing on. That holds for your own hits too.
        """
        ranked = self.ranked(query, hits, topic, allow)
        reasons = ranked.explain() if explain else [""] * len(ranked.ids)
        rows = zip(ranked.ids, ranked.scores, ranked.places, reasons, strict=False)
        return list(map(tuple.__new__, repeat(Hit), rows))  # twice as quick as Hit(...)

    def ranked(self, query: str | None, hits: Any, topic: str = "", allow: Allow | None = None) -> RankedHits:
        """The result of a call as columns, for the adapters."""
        if query is not None and not isinstance(query, str):
            raise InputError(f"the query is a {type(query).__name__}", "Give its text first, and then the hits")
        live = self._live  # one version of the corpus serves the whole query
        pairs = _pairs(hits)
        if not pairs:
            return _NOTHING
        ids, scores = _ids_and_scores(pairs)
        are_distances = live.model.policy.lower_is_better
        if pairs[0][1] is None and self._keeps_scale:
            raise InputError(
                "keep_scale needs the retriever's scores, and the hits have none", "Give them their scores"
            )
        if pairs[0][1] is None and are_distances:
            scores = -scores
        if not self._knows_direction and len(scores) >= _LEAST_RISING and are_rising(scores):
            warn("The hits' scores rise, so their order is reversed. If they are distances, give lower_is_better=True.")

        is_allowed = None if allow is None else as_test(allow)
        barred = live.removed_among(ids)
        if is_allowed:
            barred.update(each for each in ids if not is_allowed(str(each)))
        if barred:
            kept = [place for place, each in enumerate(ids) if each not in barred]
            if not kept:
                return _NOTHING
            ids, scores = [ids[place] for place in kept], scores[kept]
        ranked = live.rerank_one(str(topic) or _ANY_TOPIC, query, ids, scores, is_allowed)
        if barred:
            ranked = ranked._replace(places=[None if place is None else kept[place] for place in ranked.places])
        if self._keeps_scale:
            ranked = ranked._replace(scores=sorted(scores.tolist(), reverse=not are_distances)[: len(ranked.ids)])
        return ranked

    def add(self, records: CorpusLike) -> None:
        """Add documents, in any form that a corpus may have. One whose id is known replaces the old one.

        Queries may run meanwhile. Each sees all of a change or none of it, and a change that fails changes nothing.
        """
        if isinstance(records, Iterator):
            records = list(records)
        if isinstance(records, Mapping) and isinstance(records.get("id"), str | int):
            raise InputError("add takes several records", "Put the one record in a list")
        if isinstance(records, str) or not isinstance(records, Sized) or len(records):
            with self._changing:
                self._live = self._live.with_documents(records)

    def remove(self, ids: Iterable[str] | str) -> None:
        """Remove documents by id. They are never returned again, even as your own hits, until they are added again."""
        ids = [str(ids)] if isinstance(ids, str | int) else list(map(str, ids))
        if ids:
            with self._changing:
                self._live = self._live.without_documents(ids)

    def save(self, folder: PathLike) -> None:
        """Write the corpus as it is now. `Reranker(folder)` opens it; give that the same model or `text_match`."""
        with new_store(folder) as scratch:
            write_store(self._live.corpus_graphs(), scratch)

    def successor(self) -> "Reranker":
        """A reranker that takes this one's next changes. This one stays as it is, and must not be changed any more."""
        other = object.__new__(Reranker)
        vars(other).update(vars(self))
        return other

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_changing"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _changing=threading.Lock())

    def __copy__(self) -> "Reranker":
        """Two rerankers cannot both change the arrays of one corpus."""
        return copy.deepcopy(self)

    def __repr__(self) -> str:
        return f"Reranker({self.model})"
