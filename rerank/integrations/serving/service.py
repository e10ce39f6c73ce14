"""What the routes do. `Reranker` does the work; this gives bare texts their ids, and makes changes last."""

import re
import threading
from collections.abc import Sequence
from contextlib import ExitStack
from itertools import accumulate, groupby
from typing import Any

from rerank.core.errors import InputError
from rerank.core.ids import valid_text
from rerank.corpus.allow import Allow
from rerank.integrations.serving.journal import Journal
from rerank.integrations.serving.requests import Refusal
from rerank.integrations.serving.texts import LEARNT, KnownTexts, LearntTexts, key_of
from rerank.ranking.reranker import Hit, Reranker

_GUEST = "@guest"
_HALVING = 4.0  # without a scorer, a hit this far behind the best gets one half
_STEP = 1 - 1e-5  # keeps equal scores apart, also in float32
_LEAST = 1e-9


def _falling_scores(hits: Sequence[Hit], has_a_scorer: bool) -> list[float]:
    """Numbers from 0 to 1 that fall down the list, since applications sort by them and cut at a threshold.

    With a scorer, each is the highest relevance at or below that rank. So no threshold drops a hit that it likes.
    """
    if has_a_scorer:
        from_the_end = (max(hit.relevance or 0, _LEAST) for hit in reversed(hits))
        return list(accumulate(from_the_end, max))[::-1]
    return [1 / (1 + (hits[0].score - hit.score) / _HALVING) for hit in hits]


class Service:
    """`reranker` is the current version, and is never changed: each change publishes its successor."""

    def __init__(self, reranker: Reranker, learn_limit: int | None = None, journal: Journal | None = None) -> None:
        self.reranker = reranker
        self._journal = journal
        self._changing = threading.Lock()
        if journal:
            self._replay(journal)
        self._known = KnownTexts(reranker)
        self._learnt = None if learn_limit is None else LearntTexts(learn_limit)
        if learn_limit and self._known.has_tenants:
            raise InputError(
                "a bare text names no tenant, so --learn would link the texts of different ones", "Leave it out"
            )

    def _replay(self, journal: Journal) -> None:
        try:
            for kind, changes in groupby(journal.changes, lambda change: change[0]):
                if kind == "record":
                    self.reranker.record_many((each["query"], each["doc_id"]) for _, each in changes)
                    continue
                for _, arguments in changes:
                    getattr(self.reranker, kind)(**arguments)
        except (InputError, TypeError, KeyError) as error:
            cause = f"a change cannot be made again ({error})"
            raise InputError(cause, "Start the server with the options that it had", journal.name) from error
        journal.changes.clear()

    def change(self, kind: str, **arguments: Any) -> Any:
        """Call a method of the reranker. The change becomes visible once it is on the disk."""
        if self._journal is None:
            raise Refusal("Changes are off. Start the server with --changes FILE.", 403)
        if re.search(f"'({LEARNT}|{_GUEST})\\d+'", str(arguments)):
            raise Refusal(f"The ids that start with {LEARNT} and {_GUEST} are the server's own.")
        with self._changing:
            changed = self.reranker.successor()
            gone = getattr(changed, kind)(**arguments)
            self._journal.append(kind, arguments)
            self._known.remove(gone or ())
            if kind == "replace":
                self._known.add(changed, changed.last_added)
            self.reranker = changed
        return gone

    def without_the_learnt(self, allow: set[str] | None) -> Allow | None:
        """A learnt text is some other user's, so it is never brought in."""
        if self._learnt is None:
            return allow
        return lambda doc_id: not doc_id.startswith(LEARNT) and (allow is None or doc_id in allow)

    def _learn(self, learnt: LearntTexts, used: Sequence[str | None], texts: list[str]) -> list[str]:
        gone, ids = learnt.make_room(used, texts)
        changed = self.reranker.successor()
        if gone:
            changed.remove(gone)
        if texts:
            changed.add(changed.records_of(ids, texts))
        self._known.remove(gone)
        self._known.add(changed, ids)
        self.reranker = changed
        return ids

    def rank_texts(self, query: str, texts: Sequence[str]) -> list[tuple[int, float]]:
        """Every text's place among them with its score, best first. The order that was sent is the first stage."""
        if not texts:
            return []
        keys = list(map(key_of, texts))
        with ExitStack() as lock:
            lock.enter_context(self._changing)
            ids = self._known.ids_of(keys)
            known = {key: doc_id for key, doc_id in zip(keys[::-1], ids[::-1], strict=True) if doc_id}
            new = {key: valid_text(text) for key, text in zip(keys, texts, strict=True) if key not in known}
            guests = []
            if self._learnt is not None and self._learnt.has_room_for(texts):
                new_ids = self._learn(self._learnt, ids, list(new.values()))
            else:
                new_ids = [f"{_GUEST}{number}" for number in range(len(new))]
                guests = self.reranker.records_of(new_ids, list(new.values()))
            reranker = self.reranker.with_guests(guests)
            if not guests or not len(self.reranker):  # then it shares no array that a change could write to
                lock.close()
            known |= dict(zip(new, new_ids, strict=True))
            places: dict[str, list[int]] = {}
            for place, (key, doc_id) in enumerate(zip(keys, ids, strict=True)):
                places.setdefault(doc_id or known[key], []).append(place)
            hits = reranker(query, list(places))
        scores = _falling_scores(hits, reranker.has_a_scorer)
        ranked = [(place, score) for hit, score in zip(hits, scores, strict=True) for place in places[hit.doc_id]]
        return [(place, score * _STEP**rank) for rank, (place, score) in enumerate(ranked)]
