"""Rerank many small batches, as a search pipeline does, reading the features once."""

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import compress, filterfalse
from operator import not_
from typing import Any, cast

import numpy as np
import pyarrow as pa

from rerank.core.candidates import Candidates
from rerank.core.errors import InputError, shown
from rerank.core.ids import Array, Strings, as_strings
from rerank.core.matching import encode, first_repeat
from rerank.core.notices import warn
from rerank.core.ragged import places_in, places_within, starts_of
from rerank.corpus.allow import Gate
from rerank.corpus.changes.live import LiveCorpus
from rerank.corpus.graphs import CorpusGraphs
from rerank.corpus.keys import hashes_of
from rerank.corpus.opening import CorpusLike
from rerank.formats.history import NO_HISTORY
from rerank.formats.runs import LARGEST_SCORE, faiss_padding, load_run
from rerank.ranking.apply import moves
from rerank.ranking.config import resolve
from rerank.ranking.inputs.corpus import SourceCorpus
from rerank.ranking.inputs.features import Features
from rerank.ranking.inputs.recording import check_first_stage
from rerank.ranking.live.changing import read_added
from rerank.ranking.live.pickling import (
    check_build,
    check_files,
    stamps_of,
    with_checksums,
    with_its_graphs,
    with_its_history,
)
from rerank.ranking.live.query import RankedHits, SingleQueries
from rerank.ranking.models.model import Model
from rerank.ranking.recipes.weighted_sum import WeightedSum
from rerank.signals.history import History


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
    `explain` gives the reason for each place, if the batch is one topic. `relevance` is as in `RankedHits`.
    """

    rows: Array
    scores: Array
    ranks: Array
    admitted: dict[int, str]
    explain: Callable[[], list[str]] = list
    relevance: Array | None = None


def _from_the_batch(own: Candidates, run: Candidates, ranked: Array) -> tuple[Array, dict[int, str]]:
    """For rows of the `run` with neighbours: their rows in the batch's `own` run, and the ids of those without one."""
    topic, place = run.topic_of_rows()[ranked], run.ranks()[ranked] - 1
    is_new = place >= own.lengths[topic]
    new_ids = run.doc_ids.take(run.docs[ranked[is_new]]).to_pylist()
    admitted = dict(zip(np.flatnonzero(is_new).tolist(), new_ids, strict=True))
    return own.starts[topic] + np.where(is_new, 0, place), admitted


def hit_ids(ids: list[Any]) -> list[str]:
    """Some hits' ids as text."""
    if set(map(type, ids)) == {str}:
        return ids
    return as_strings(ids).to_pylist()


def _are_plain(ids: list[str], scores: Array) -> bool:
    """Whether hits have usable scores, and none is faiss's padding."""
    return "-1" not in ids and bool(np.abs(scores).max() <= LARGEST_SCORE)


class LiveModel:
    """A model with its recipe, whose graphs are read on first use.

    It is never changed: each change makes a copy. `pickling.py` says what a pickle holds.
    """

    _changing: LiveCorpus | None = None  # the corpus, once it has changed

    def __init__(self, features: Features, model: Any, settings: Mapping[str, Any]) -> None:
        self._config = resolve(features, model, settings)
        self._folder = os.getcwd()
        self._stamps = stamps_of(self._config)
        self.recipe, self.model = self._config.open(live=True)
        check_first_stage(self.model.source, None)

    def _copy(self, **changes: Any) -> "LiveModel":
        other = object.__new__(LiveModel)
        vars(other).update(vars(self), **changes)
        for derived in ("_single", "without_admission", "_roomy"):
            vars(other).pop(derived, None)
        return other

    def with_model(self, model: Model) -> "LiveModel":
        """A copy that ranks with another model, without reading anything again."""
        return self._copy(model=model, recipe=replace(self.recipe, policy=model.policy))

    @cached_property
    def without_admission(self) -> "LiveModel":
        return self.with_model(replace(self.model, policy=replace(self.model.policy, admit=0)))

    @property
    def corpus(self) -> SourceCorpus:
        if self.recipe.inputs.corpus is None:
            raise InputError("this reranker has no corpus", "Give it one")
        return self.recipe.inputs.corpus

    def corpus_graphs(self) -> CorpusGraphs:
        """The corpus as it is now, in the form that can be stored."""
        return self._changing.compacted() if self._changing else self.corpus.graphs

    @property
    def ids(self) -> list[str]:
        return self._changing.ids if self._changing else self.corpus.graphs.ids.to_pylist()

    def holds(self, identifier: str) -> bool:
        return bool(0 <= self.recipe.inputs.network.nodes.find([identifier])[0] < len(self.corpus.graphs.ids))

    def live_corpus(self) -> LiveCorpus:
        """The corpus in the form that can be changed."""
        if self._changing:
            return self._changing
        corpus, inputs = self.corpus, self.recipe.inputs
        table = None if inputs.graphs else inputs.network.nodes
        contents = corpus.signal_set.with_the_unused(corpus.options)
        return LiveCorpus.of(corpus.graphs, replace(contents, stores_text=corpus.graphs.texts is not None), table)

    @cached_property
    def _roomy(self) -> LiveCorpus:
        return self.live_corpus().with_room()

    def with_guests(self, records: CorpusLike) -> "LiveModel":
        """A copy with more documents, which must be done with before this one's next change or guests."""
        return self.with_corpus(self._roomy.plus(read_added(self._roomy, records), is_brief=True))

    def with_clicks(self, queries: list[str], doc_ids: list[str]) -> "LiveModel":
        """A copy whose history has a click for each of some queries. Without a history, it starts one."""
        for each in filterfalse(self.holds, doc_ids):
            raise InputError(f"the corpus has no document {shown(each)}", "Add it first")
        inputs, signals = self.recipe.inputs, list(self.corpus.signal_set.signals)
        is_the_first = History not in map(type, signals)
        if is_the_first:
            signals.append(History(history=NO_HISTORY).opened(self.corpus.graphs, {}))
        place = list(map(type, signals)).index(History)
        nodes = inputs.network.nodes.find(doc_ids).astype(np.int64)
        signals[place] = cast(History, signals[place]).with_clicks(queries, nodes, inputs.network)
        recipe = replace(self.recipe, inputs=inputs.with_signals(signals))
        model = self.model
        if is_the_first and not self._config.stored:
            model = recipe.untuned()
        if not recipe.reads_queries or not any(term.w for term in model.terms if term.feature.startswith(History.name)):
            raise InputError("this reranker gives past queries no weight", "Tune its model with --history")
        return self._copy(recipe=recipe, model=model)

    def apart(self) -> "LiveModel":
        """A copy that can be changed while this one is. Two cannot both write to the arrays of one changed corpus."""
        if self._changing is None:
            return self
        return self.with_corpus(LiveCorpus.of(self._changing.compacted(), self._changing.contents))

    def with_corpus(self, live: LiveCorpus) -> "LiveModel":
        old = self.recipe.inputs
        if old.graphs:  # the user's graphs are numbered anew, which takes as long as they are large
            inputs = old.with_corpus(live.compacted(), None)
        else:
            inputs = old.with_corpus(live.corpus, live.network())
        recipe = replace(self.recipe, inputs=inputs)
        model = self.model
        if inputs.network.links.keys() != old.network.links.keys():
            stored = self._config.stored
            model = recipe.matched(replace(stored, policy=model.policy)) if stored else recipe.untuned()
        return self._copy(recipe=recipe, model=model, _changing=live)

    def kept_places(self, ids: list[str], gate: Gate | None = None) -> list[int] | None:
        """The places of the hits that count, or None if all do.

        A hit does not count if it came before, if it was removed from the corpus, or if the `gate` bars it.
        """
        corpus = self.recipe.inputs.corpus
        barred: set[str] = set()
        if corpus and len(corpus.graphs.removed):
            barred.update(compress(ids, places_in(corpus.graphs.removed, hashes_of(ids)) >= 0))
        if gate:
            barred.update(compress(ids, map(not_, gate(ids))))
        if not barred and len(set(ids)) == len(ids):
            return None
        firsts: dict[str, int] = {}
        for place, each in enumerate(ids):
            firsts.setdefault(each, place)
        return [place for each, place in firsts.items() if each not in barred]

    def __getstate__(self) -> dict[str, Any]:
        config = self._config.seen_from(self._folder)
        state = {"model": self.model, "variants": self.recipe.inputs.variants, "files": with_checksums(self._stamps)}
        if corpus := self.recipe.inputs.corpus:
            config = with_its_graphs(with_its_history(config, corpus), self.corpus_graphs())
            state["build"] = corpus.graphs.build and corpus.graphs.build.digest
        return state | {"job": config}

    def __setstate__(self, state: dict[str, Any]) -> None:
        check_files(state.get("files", ()))
        self._config = state["job"]
        self._folder = os.getcwd()
        self._stamps = stamps_of(self._config)
        self.model = state["model"]
        recipe, _ = self._config.open(live=True)
        self.recipe = replace(recipe, policy=self.model.policy)
        self.recipe.inputs.variants.update(state["variants"])
        if recipe.inputs.corpus:
            check_build(recipe.inputs.corpus.graphs, state.get("build"))

    def _on_unknown_ids(self, example: str) -> None:
        """Warn or fail when no hit is known.

        One query may well retrieve no document of a graph. A corpus should have them all, unless it changes.
        """
        corpus = self.recipe.inputs.corpus
        if corpus and (self._changing or len(corpus.graphs.removed) or not corpus.graphs.size):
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
        inputs = self.recipe.inputs
        if not isinstance(self.recipe, WeightedSum) or inputs.columns or inputs.other_runs or inputs.queries:
            return None
        return SingleQueries(self.recipe, self.model)

    def _limited_to(self, gate: Gate | None) -> "LiveModel":
        if gate is None:
            return self
        if not isinstance(self.recipe, WeightedSum):
            raise InputError(f"allow cannot limit the recipe {self.recipe.name}", "Give the reranker a corpus")
        return self._copy(recipe=replace(self.recipe, gate=gate))

    def rerank_one(
        self,
        topic: str,
        query: str | None,
        ids: list[str],
        scores: Array,
        gate: Gate | None = None,
    ) -> RankedHits:
        """Rerank one query's distinct hits. Unusual ones, such as faiss's padding, take the way of a batch."""
        if self._single and _are_plain(ids, scores):
            rising = 0.0 - scores if self.model.policy.lower_is_better else scores
            ranked = self._single.rank(topic, query, ids, rising, gate)
            if ranked:
                return ranked
        texts = None if query is None else {topic: query}
        result = self._limited_to(gate).rerank(as_strings([topic]), as_strings(ids), scores, texts)
        places: list[int | None] = result.rows.tolist()
        new_ids = [ids[place] for place in result.rows.tolist()]
        for rank, doc_id in result.admitted.items():
            places[rank] = None
            new_ids[rank] = doc_id
        considered = list(result.admitted.values()).copy
        return RankedHits(new_ids, result.scores.tolist(), places, result.explain, considered, result.relevance)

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
        ranked, ranks = run.ranked_rows(fused), own.ranks() - 1
        relevance = self.recipe.relevance(run)
        if relevance is not None and self.recipe.min_score:
            ranked = ranked[relevance[ranked] >= self.recipe.min_score]
            ranks = places_within(run.topic_of_rows()[ranked])
        own_rows, admitted = (ranked, {}) if run.retrieved is None else _from_the_batch(own, run, ranked)
        scores = fused[ranked].astype(np.float32).astype(np.float64)
        explain = partial(moves, self.recipe, run, terms, ranked)
        return Reranked(
            rows[own_rows], scores, ranks, admitted, explain, None if relevance is None else relevance[ranked]
        )
