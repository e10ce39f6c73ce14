"""Rerank many small batches, as a search pipeline does, reading the features once."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import compress
from typing import Any

import numpy as np
import pyarrow as pa

from rerank.applying.applying import moves
from rerank.applying.job import resolve
from rerank.core.candidates import Candidates
from rerank.core.errors import InputError, shown
from rerank.core.ids import Array, Strings, as_strings
from rerank.core.matching import encode, first_repeat
from rerank.core.notices import warn
from rerank.core.ragged import places_in, starts_of
from rerank.corpus.building import read_whole, reading_options
from rerank.corpus.changes.live import LiveCorpus
from rerank.corpus.graphs import CorpusGraphs
from rerank.corpus.keys import hashes_of
from rerank.corpus.opening import CorpusLike, as_corpora
from rerank.corpus.store import is_store
from rerank.formats.runs import LARGEST_SCORE, faiss_padding, load_run
from rerank.integrations.single import RankedHits, SingleQueries
from rerank.models.model import Model
from rerank.recipes.weighted_sum import WeightedSum
from rerank.sources.corpus import SourceCorpus
from rerank.sources.features import Features
from rerank.sources.recording import check_first_stage


def _first_stage(topics: Strings, docs: Strings, scores: Array) -> tuple[Candidates, Array]:
    """A batch as a run, and for each of the run's rows the batch's. One topic may stand for all rows."""
    codes, doc_ids = encode(docs)
    if len(topics) == 1:
        topic_codes = np.zeros_like(codes)
        topic_ids = topics
        grouped = np.arange(len(docs))
        starts = np.array([0, len(docs)])
    else:
        topic_codes, topic_ids = encode(topics)
        grouped, starts = np.argsort(topic_codes, kind="stable"), starts_of(np.bincount(topic_codes))
    is_repeat = len(doc_ids) < len(docs) and first_repeat(topic_codes.astype(np.int64) << 32 | codes)
    if is_repeat or not np.abs(scores).max() <= LARGEST_SCORE:
        batch = pa.table({"query_id": topic_ids.take(topic_codes), "doc_id": docs, "score": scores})
        load_run(batch)  # names the fault
    as_given = Candidates(topic_ids, starts, doc_ids, codes.take(grouped), scores.take(grouped))
    rows = grouped[as_given.order_by(as_given.scores)]
    return Candidates(topic_ids, starts, doc_ids, codes.take(rows), scores.take(rows)), rows


@dataclass(frozen=True)
class Reranked:
    """In the new order. `rows` are places in the batch.

    `admitted` has the id of each neighbour that came in, by its place here. Its row is any of its topic's.
    `explain` gives the reason for each place, if the batch is one topic.
    """

    rows: Array
    scores: Array
    ranks: Array
    admitted: dict[int, str]
    explain: Callable[[], list[str]] = list


def _from_the_batch(own: Candidates, run: Candidates, ranked: Array) -> tuple[Array, dict[int, str]]:
    """For rows of the `run` with neighbours: their rows in the batch's `own` run, and the ids of those without one."""
    topic, place = run.topic_of_rows()[ranked], run.ranks()[ranked] - 1
    is_new = place >= own.lengths[topic]
    new_ids = run.doc_ids.take(run.docs[ranked[is_new]]).to_pylist()
    admitted = dict(zip(np.flatnonzero(is_new).tolist(), new_ids, strict=True))
    return own.starts[topic] + np.where(is_new, 0, place), admitted


def _are_plain(ids: list[Any], scores: Array) -> bool:
    """Whether hits are distinct strings with usable scores, and none is faiss's padding."""
    if set(map(type, ids)) != {str} or len(set(ids)) < len(ids) or "-1" in ids:
        return False
    return bool(np.abs(scores).max() <= LARGEST_SCORE)


class LiveModel:
    """A model with its recipe, whose graphs are read on first use.

    A pickle holds the paths of graph files and built folders. Graphs that were built here are pickled whole.
    """

    _changing: LiveCorpus | None = None  # the corpus, once it has changed

    def __init__(self, features: Features, model: Any, settings: Mapping[str, Any]) -> None:
        self._job = resolve(features, model, settings)
        self._folder = os.getcwd()
        self.recipe, self.model = self._job.open(live=True)
        check_first_stage(self.model.source, None)

    def _copy(self, **changes: Any) -> "LiveModel":
        other = object.__new__(LiveModel)
        vars(other).update(vars(self), **changes)
        vars(other).pop("_single", None)
        return other

    def with_model(self, model: Model) -> "LiveModel":
        """A copy that ranks with another model, without reading anything again."""
        return self._copy(model=model, recipe=replace(self.recipe, policy=model.policy))

    def _corpus(self) -> SourceCorpus:
        if self.recipe.sources.corpus is None:
            raise InputError("this reranker has no corpus", "Give it one")
        return self.recipe.sources.corpus

    def corpus_graphs(self) -> CorpusGraphs:
        """The corpus as it is now, in the form that can be stored."""
        return self._changing.compacted() if self._changing else self._corpus().graphs

    def _live_corpus(self) -> LiveCorpus:
        corpus, sources = self._corpus(), self.recipe.sources
        return self._changing or LiveCorpus.of(
            corpus.graphs, corpus.evidence, None if sources.graphs else sources.network.nodes
        )

    def with_documents(self, documents: CorpusLike) -> "LiveModel":
        """A copy whose corpus has more documents. They are read as its first ones were."""
        live = self._live_corpus()
        options = reading_options({**live.corpus.options, "language": live.corpus.language})
        evidence = live.evidence.with_options(live.corpus.options)
        added = read_whole(
            as_corpora(documents),
            options,
            evidence,
            may_change=True,
            is_an_addition=True,
            has_quoted_titles=live.corpus.has_quoted_titles,
        )
        return self._with_corpus(live.plus(added))

    def without_documents(self, ids: Sequence[str]) -> "LiveModel":
        return self._with_corpus(self._live_corpus().without(ids))

    def _with_corpus(self, live: LiveCorpus) -> "LiveModel":
        old = self.recipe.sources
        if (
            old.graphs and live.corpus.size
        ):  # the user's graphs are numbered anew, which takes as long as they are large
            sources = old.with_corpus(live.compacted(), None)
        else:
            sources = old.with_corpus(live.corpus, live.network())
        recipe = replace(self.recipe, sources=sources)
        model = self.model
        if sources.network.links.keys() != old.network.links.keys():
            stored = self._job.stored
            model = recipe.matched(replace(stored, policy=model.policy)) if stored else recipe.untuned()
        return self._copy(recipe=recipe, model=model, _changing=live)

    def removed_among(self, ids: Sequence[Any]) -> set[Any]:
        """The given ids that were removed from the corpus."""
        corpus = self.recipe.sources.corpus
        if corpus is None or not len(corpus.graphs.removed):
            return set()
        places = places_in(corpus.graphs.removed, hashes_of(map(str, ids)))
        return set(compress(ids, places >= 0))

    def __getstate__(self) -> dict[str, Any]:
        job = self._job.seen_from(self._folder)
        corpus = self.recipe.sources.corpus
        if corpus and (self._changing or not is_store(job.features.corpus[0])):
            features = replace(job.features, corpus=self.corpus_graphs())
            job = replace(job, features=features, given=replace(job.given, corpus=None, corpus_options={}))
        return {"job": job, "model": self.model, "variants": self.recipe.sources.variants}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._job = state["job"]
        self._folder = os.getcwd()
        self.model = state["model"]
        recipe, _ = self._job.open(live=True)
        self.recipe = replace(recipe, policy=self.model.policy)
        self.recipe.sources.variants.update(state["variants"])

    def _on_unknown_ids(self, example: str) -> None:
        """Warn or fail when no hit is known.

        One query may well retrieve no document of a graph. A corpus should have them all, unless it changes.
        """
        corpus = self.recipe.sources.corpus
        if corpus and (self._changing or len(corpus.graphs.removed)):
            warn("No hit of a query is in the corpus, so they keep their order. Add the new documents.")
            return
        if corpus:
            cause = f"no hit is in the corpus: one has the id {shown(example)}"
            raise InputError(
                f"{cause}, and the corpus has ids like {shown(corpus.graphs.ids[0].as_py())}", "Make the ids equal"
            )
        warn(f"No retrieved document, such as {example!r}, has a value; check that the ids match.")

    @cached_property
    def _single(self) -> SingleQueries | None:
        """The direct way for one query. Score files and other runs are looked up by a run's rows, so they have none."""
        sources = self.recipe.sources
        if not isinstance(self.recipe, WeightedSum) or sources.columns or sources.other_runs or sources.queries:
            return None
        return SingleQueries(self.recipe, self.model)

    def _limited_to(self, is_allowed: Callable[[str], bool] | None) -> "LiveModel":
        if is_allowed is None:
            return self
        if not isinstance(self.recipe, WeightedSum):
            raise InputError(f"allow cannot limit the recipe {self.recipe.name}", "Give the reranker a corpus")
        return self._copy(recipe=replace(self.recipe, is_allowed=is_allowed))

    def rerank_one(
        self,
        topic: str,
        query: str | None,
        ids: list[Any],
        scores: Array,
        is_allowed: Callable[[str], bool] | None = None,
    ) -> RankedHits:
        """Rerank one query's hits. Unusual ones, such as repeats or faiss's padding, take the way of a batch."""
        if self._single and _are_plain(ids, scores):
            rising = 0.0 - scores if self.model.policy.lower_is_better else scores
            ranked = self._single.rank(topic, query, ids, rising, is_allowed)
            if ranked:
                return ranked
        texts = None if query is None else {topic: query}
        result = self._limited_to(is_allowed).rerank(as_strings([topic]), as_strings(ids), scores, texts)
        places: list[int | None] = result.rows.tolist()
        new_ids = [str(ids[place]) for place in result.rows.tolist()]
        for rank, doc_id in result.admitted.items():
            places[rank] = None
            new_ids[rank] = doc_id
        return RankedHits(
            new_ids, result.scores.tolist(), places, result.explain, lambda: list(result.admitted.values())
        )

    def rerank(self, topics: Strings, docs: Strings, scores: Array, texts: dict[str, str] | None) -> Reranked:
        is_padding = faiss_padding(docs, scores)
        if not is_padding.any():
            return self._rerank(topics, docs, scores, texts)
        real = np.flatnonzero(~is_padding)
        if not len(real):
            return Reranked(real, scores[real], real, {})
        result = self._rerank(topics.take(real) if len(topics) > 1 else topics, docs.take(real), scores[real], texts)
        return replace(result, rows=real[result.rows])

    def _rerank(self, topics: Strings, docs: Strings, scores: Array, texts: dict[str, str] | None) -> Reranked:
        policy = self.model.policy
        own, rows = _first_stage(topics, docs, 0.0 - scores if policy.lower_is_better else scores)
        run, terms, fused = self.recipe.rerank(self.model, own, texts)
        if not self.recipe.knows_any(run):
            self._on_unknown_ids(run.doc_ids[0].as_py())
        ranked = run.ranked_rows(fused)
        own_rows, admitted = (ranked, {}) if run.retrieved is None else _from_the_batch(own, run, ranked)
        scores = fused[ranked].astype(np.float32).astype(np.float64)
        return Reranked(
            rows[own_rows], scores, own.ranks() - 1, admitted, partial(moves, self.recipe, run, terms, ranked)
        )
