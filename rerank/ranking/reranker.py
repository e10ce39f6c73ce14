"""Rerank one query's hits at a time, with the graphs of a corpus."""

import os
import threading
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import compress, repeat
from typing import Any, NamedTuple

from rerank.core.errors import InputError
from rerank.core.ids import as_id, valid_text
from rerank.core.notices import warn
from rerank.core.types import PathLike
from rerank.corpus.allow import Allow, AllowMany, gate_of
from rerank.corpus.building import reading_options
from rerank.corpus.changes.live import LiveCorpus
from rerank.corpus.graphs import Build, CorpusGraphs
from rerank.corpus.opening import CorpusLike
from rerank.corpus.read import ReadCorpus
from rerank.corpus.store import build_in, new_store, plugins_in, write_store
from rerank.formats.history import write_history
from rerank.ranking.inputs.features import Features, GraphsLike, as_features
from rerank.ranking.live.changing import as_ids, check_could_be_ids, chunk_ids, read_added
from rerank.ranking.live.hits import are_rising, as_pairs, ids_and_scores
from rerank.ranking.live.model import LiveModel
from rerank.ranking.live.query import RankedHits
from rerank.ranking.models.model import Model
from rerank.ranking.models.options import POLICY_OPTIONS
from rerank.signals.history import History

_ANY_TOPIC = "the query"  # no document has this id
_LEAST_RISING = 3  # hits; fewer may be in that order by chance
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

    @property
    def relevance(self) -> float | None:
        """What a scorer thinks of the hit, from 0 to 1 and comparable between queries. None if none has read it."""
        return getattr(self, "_relevance", None)


class _ReadHit(Hit):
    """Has room for a relevance. As a fifth field, that would break the programs that unpack a hit."""

    _relevance: float | None


class Documents(NamedTuple):
    """Some documents' titles and texts, and for each a number that is equal for those of one tenant."""

    titles: list[str]
    texts: list[str]
    tenants: list[int]


class Reranker:
    """Ranks a query's hits as `rerank apply --corpus` does. It can be pickled, and used from several threads.

    Args:
        corpus: the documents in any form, records or texts in memory, or built graphs. It may be empty at first.
            A model knows its own.
        model: tuned weights from `sweep`, or their file.
        graph: more links, or neighbours by embeddings.
        admit: how many documents that the retriever missed each graph may bring in. The default is 50.
        depth: rerank only this many hits.
        lower_is_better: the scores are distances.
        keep_scale: give the new ranking the retriever's own scores, rank by rank. A threshold then keeps as many
            hits after the reranker as before it. Otherwise a score only orders the hits of one query.
        store_text: keep the documents' text even without a scorer, also in `save`.
        options: `text_match=True` also reads the query against the text. `scorer` is a cross-encoder's name, folder
            or URL, or a function from a query and some texts to their scores; `budget` and `min_score` go with it.
            The others are those of `corpus_graphs`, such as partition_field and plugins, and those of `apply`.

    Example:
        hits = rerank.Reranker("docs.jsonl")("the query", [("d7", 12.3), ("d2", 11.9)])
    """

    _has_unsaved_clicks = False
    last_added: Sequence[str] = ()  # the ids that the latest change added or replaced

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
        store_text: bool = False,
        **options: Any,
    ) -> None:
        options |= {"admit": admit, "depth": depth, "lower_is_better": lower_is_better}
        policy = {each.name: options.pop(each.name, None) for each in POLICY_OPTIONS}
        if store_text:
            options["store_text"] = True
        topic_columns = options.pop("topic_columns", None)
        features = as_features(Features(corpus=corpus, corpus_options=options, topic_columns=topic_columns), graph)
        self._live = LiveModel(features, model, policy)
        self._knows_direction = lower_is_better is not None or self.model.policy.lower_is_better
        self._keeps_scale = keep_scale
        self._changing = threading.Lock()
        self._live.recipe.inputs.read_graphs()
        self._seen_builds = self._opened_build()

    def _opened_build(self) -> dict[str, Build]:
        corpus = self._live.recipe.inputs.corpus
        build = corpus.graphs.build if corpus else None
        return {build.folder: build} if build else {}

    @property
    def model(self) -> Model:
        return self._live.model

    @property
    def fingerprint(self) -> str:
        """Tells this corpus, as it was opened, from another."""
        graphs = self._live.corpus.graphs
        return graphs.fingerprint or (graphs.build.digest if graphs.build else "")

    @property
    def has_a_scorer(self) -> bool:
        return "scorer" in self._live.recipe.inputs.features.kinds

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

        Some may be documents that the retriever missed. With `min_score`, there may be fewer.

        Args:
            hits: pairs of an id and a score, `{id: score}`, or ids alone, best first. Of a repeat, the first counts.
            explain: also give each hit's reason.
            topic: the query's id, if the query is itself a document of the corpus. That document is not brought in.
            allow: the ids that this query may see, or a function from an id to a bool. Any other document is not
                returned, not named in a reason, and passes nothing on. That holds for your own hits too.
        """
        ranked = self.ranked(query, hits, topic, allow)
        reasons = ranked.explain() if explain else [""] * len(ranked.ids)
        rows = zip(ranked.ids, ranked.scores, ranked.places, reasons, strict=False)
        if ranked.relevance is None:
            return list(map(tuple.__new__, repeat(Hit), rows))  # twice as quick as Hit(...)
        read = list(map(_ReadHit._make, rows))
        for hit, relevance in zip(read, ranked.relevances, strict=True):
            hit._relevance = relevance
        return list(read)

    def ranked(
        self, query: str | None, hits: Any, topic: str = "", allow: Allow | AllowMany | None = None
    ) -> RankedHits:
        """The result of a call as columns, for the adapters."""
        gate = None if allow is None else gate_of(allow)
        if query is not None and not isinstance(query, str):
            raise InputError(f"the query is a {type(query).__name__}", "Give its text first, and then the hits")
        live = self._live  # one version of the corpus serves the whole query
        pairs = as_pairs(hits)
        if not pairs:
            return _NOTHING
        ids, scores = ids_and_scores(pairs)
        kept = live.kept_places(ids, gate)
        if kept == []:
            return _NOTHING
        if kept:
            ids, scores = [ids[place] for place in kept], scores[kept]
        are_distances = live.model.policy.lower_is_better
        if pairs[0][1] is None and self._keeps_scale:
            raise InputError(
                "keep_scale needs the retriever's scores, and the hits have none", "Give them their scores"
            )
        if pairs[0][1] is None and are_distances:
            scores = -scores
        if not self._knows_direction and len(scores) >= _LEAST_RISING and are_rising(scores):
            warn("The hits' scores rise, so their order is reversed. If they are distances, give lower_is_better=True.")

        ranked = live.rerank_one(str(topic) or _ANY_TOPIC, query, ids, scores, gate)
        if kept:
            ranked = ranked._replace(places=[None if place is None else kept[place] for place in ranked.places])
        if self._keeps_scale:
            ranked = ranked._replace(scores=sorted(scores.tolist(), reverse=not are_distances)[: len(ranked.ids)])
        return ranked

    def add(self, records: CorpusLike) -> list[str]:
        """Add documents, in any form that a corpus may have, and return their ids.

        One whose id is known replaces the old one, unless that is another tenant's. Queries may run meanwhile. Each
        sees all of a change or none of it, and a change that fails changes nothing.
        """
        with self._changing:
            live = self._live.live_corpus()
            added = read_added(live, records)
            self._change(live, [], added)
        return added.ids.to_pylist()

    def remove(
        self,
        ids: Iterable[str] | str | None = None,
        *,
        parents: Iterable[str] | str | None = None,
        partition: str | None = None,
    ) -> list[str]:
        """Remove documents, and return the ids of those that were there.

        They are never returned again, even as your own hits, until they are added again.

        Args:
            ids: the documents' own ids. parents: the documents, such as files, whose chunks are all to go.
            partition: whose `parents` are meant, if several tenants have one of that name.
        """
        if ids is None and parents is None:
            raise InputError("nothing to remove is named", "Give ids, or parents=")
        if partition is not None and ids is not None:
            raise InputError("a partition is given with ids", "It only says whose parents are meant")
        gone = as_ids(ids)
        check_could_be_ids(gone)
        with self._changing:
            live = self._live.live_corpus()
            for parent in as_ids(parents, "the parents' names"):
                gone += chunk_ids(live, parent, partition)
            return self._change(live, list(dict.fromkeys(gone)), None)

    def replace(self, parent: str, records: CorpusLike, *, partition: str | None = None) -> list[str]:
        """Make some records all the chunks of one parent, in one change. Returns the ids of the chunks that went.

        A record that names no parent gets this one. Another tenant's parent of the same name is left alone.
        """
        parent = as_id(parent, "Give the parent's name, and then its chunks")
        with self._changing:
            live = self._live.live_corpus()
            added = read_added(live, records, parent)
            new = set(added.ids.to_pylist())
            stale = [each for each in chunk_ids(live, parent, partition, added) if each not in new]
            return self._change(live, stale, added)

    def record(self, query: str, doc_id: str) -> None:
        """Record that a document answered a query, as a click does. It counts from the next query on.

        `save_history` writes the clicks to a file.
        """
        self.record_many([(query, doc_id)])

    def record_many(self, clicks: Iterable[tuple[str, str]]) -> None:
        """`record` for several pairs of a query and an id. That takes about as long as for one."""
        queries, doc_ids = [], []
        for query, doc_id in clicks:
            if not isinstance(query, str) or not query.strip():
                raise InputError("a click has no query", "Give the query's text, and then the document's id")
            queries.append(valid_text(" ".join(query.split())))
            doc_ids.append(as_id(doc_id, "Give the query's text, and then the document's id"))
        if queries:
            with self._changing:
                self._live = self._live.with_clicks(queries, doc_ids)
                self._has_unsaved_clicks = True

    def save_history(self, path: PathLike) -> None:
        """Write all past queries and their answers, the recorded ones too, as a log that `history` takes."""
        histories = [each for each in self._live.corpus.signal_set.signals if isinstance(each, History)]
        if not histories:
            raise InputError("this reranker has no past queries", "Call record first")
        write_history(histories[0].past, path)
        self._has_unsaved_clicks = False

    def records_of(self, ids: Sequence[str], texts: Sequence[str]) -> list[dict[str, str]]:
        """Some texts as records, under the names of the fields that this corpus was read with."""
        fields = reading_options(self._live.corpus.graphs.options)
        id_field, text_field = fields.id_field or "id", next(iter(fields.chosen_texts()), "text")
        return [{id_field: doc_id, text_field: text} for doc_id, text in zip(ids, texts, strict=True)]

    def with_guests(self, records: CorpusLike) -> "Reranker":
        """A temporary reranker that also has `records`, for a single query. It admits no documents.

        This reranker keeps its documents, but the two share arrays. So finish with the temporary one before you
        change this one, or call `with_guests` again.
        """
        other = self.successor()
        other._live = (self._live.with_guests(records) if records else self._live).without_admission
        return other

    def documents(self, ids: Sequence[str]) -> Documents:
        """What is known of some of the documents."""
        network = self._live.recipe.inputs.network
        graphs, nodes = self._live.corpus.graphs, network.nodes.find(list(ids))
        if graphs.texts is None:
            raise InputError("this reranker has not kept the documents' text", "Give it store_text=True")
        return Documents(
            graphs.titles.take(nodes).to_pylist(),
            graphs.texts.take(nodes).to_pylist(),
            graphs.access.tenants(nodes).tolist(),
        )

    def _change(self, live: LiveCorpus, gone: list[str], added: ReadCorpus | None) -> list[str]:
        """Publish the next version whole, and return those of the ids that were there."""
        were_there = list(compress(gone, live.table.find(gone) >= 0))
        changed = live.without(gone) if gone else live
        if added and len(added.ids):
            changed = changed.plus(added)
        if changed is not live:
            self._live = self._live.with_corpus(changed)
        self.last_added = added.ids.to_pylist() if added else []
        return were_there

    def save(self, folder: PathLike) -> None:
        """Write the corpus as it is now, with any `graph` of your own.

        `Reranker(folder)` opens it; give that the same model, history or `text_match`. If this reranker has read or
        written that folder before, and another has saved there since, it is refused.
        """
        if self._has_unsaved_clicks:
            warn("A folder does not hold the recorded clicks. Write them with save_history.")
        path = os.path.realpath(folder)
        with self._changing, new_store(folder) as scratch:
            given = [each.graph for each in self._live.recipe.inputs.graphs]
            graphs = replace(self._live.corpus_graphs(), given=given)
            self._check_nothing_is_lost(path, graphs)
            write_store(graphs, scratch)
            self._check_nothing_is_lost(path, graphs)  # where files cannot be locked, another may have come meanwhile
            written = build_in(scratch)
        assert written is not None
        self._seen_builds = self._seen_builds | {path: written._replace(folder=path)}

    def _check_nothing_is_lost(self, path: str, graphs: CorpusGraphs) -> None:
        seen, there = self._seen_builds.get(path), build_in(path)
        if seen is None or there is None:
            return
        if there != seen:
            cause = "this folder has changed since the reranker read it, and to save would undo that"
            raise InputError(cause, "Open it again and repeat your changes, or save to another folder", path)
        for name in sorted(set(plugins_in(path)) - set(graphs.plugins)):
            cause = f"this folder has {name!r}, which could not follow the changes without its plug-in"
            raise InputError(cause, "Open it with plugins= and repeat your changes, or save to another folder", path)

    @property
    def ids(self) -> list[str]:
        """The ids of all the documents."""
        return self._live.ids

    def __len__(self) -> int:
        return self._live.corpus.graphs.size

    def __iter__(self) -> Iterator[str]:
        return iter(self.ids)

    def __contains__(self, identifier: object) -> bool:
        return self._live.holds(as_id(identifier, "Ask for an id"))

    def __bool__(self) -> bool:
        """Also an empty reranker is true, as `if reranker:` expects."""
        return True

    def successor(self) -> "Reranker":
        """A reranker that takes this one's next changes. This one stays as it is, and must not be changed any more."""
        other = object.__new__(type(self))
        vars(other).update(vars(self), _changing=threading.Lock())
        return other

    def __copy__(self) -> "Reranker":
        """A copy reads nothing again, so it ranks as this one does. Each can then be changed by itself."""
        other = self.successor()
        other._live = other._live.apart()
        return other

    def __deepcopy__(self, memo: dict[int, Any]) -> "Reranker":
        return self.__copy__()

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_changing"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _changing=threading.Lock())
        if "_seen_builds" not in state:
            self._seen_builds = self._opened_build()

    def __repr__(self) -> str:
        return f"Reranker({self.model})"
