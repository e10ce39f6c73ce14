"""A scorer as the rest of the package sees it: checked, cached, and with one meaning for its scores."""

import os
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from rerank.core.errors import InputError, check_range
from rerank.core.ids import Array
from rerank.core.notices import counted, note, unused, warn
from rerank.core.options import changed
from rerank.corpus.options import NO_CACHE, ScorerOptions, is_url
from rerank.signals.scorers.cache import Entry, ScoreCache, default_folder, key_of
from rerank.signals.scorers.service import Service
from rerank.signals.scorers.source import Function, ScorerError, Source

_LARGEST_LOGIT = 20.0
_LEAST_CHANCE = 1e-12


def _range_in(scale: Any) -> tuple[float, float] | None:
    """The lowest and the highest score, if --scorer-scale gives them."""
    if scale in (None, "logit"):
        return None
    if scale == "probability":
        return 0.0, 1.0
    try:
        low, high = map(float, scale.split(",") if isinstance(scale, str) else scale)
    except (TypeError, ValueError):
        low = high = np.nan
    if not -np.inf < low < high < np.inf:
        raise InputError(f"--scorer-scale is {scale!r}", "Give logit, probability, or a range such as 0,100")
    return low, high


def _source_of(options: ScorerOptions, cache: Path | None) -> Source:
    given = options.scorer
    if callable(given):
        unused(changed(options, "scorer_tokens", "scorer_bits", "scorer_timeout"), "on a function")
        if options.scorer_model is None and options.scorer_cache not in (None, NO_CACHE):
            unused(["scorer_cache"], "on a function without a name", "Name it with scorer_model")
        return Function(given, options.scorer_model)
    if is_url(given):
        unused(changed(options, "scorer_tokens", "scorer_bits"), "on a service")
        check_range("--scorer-timeout", options.scorer_timeout, 0.001, 86_400)
        return Service(given, options.scorer_model, options.scorer_timeout)
    if not isinstance(given, str | os.PathLike):
        cure = "Give a model's name, a folder, a URL, or a function from a query and some texts to their scores"
        raise InputError(f"the scorer is a {type(given).__name__}", cure)
    from rerank.signals.scorers.local import LocalModel

    unused(changed(options, "scorer_model", "scorer_timeout"), "on a model that runs here")
    return LocalModel(os.fspath(given), options.scorer_tokens, options.scorer_bits, cache)


class Scorer:
    """Scores texts for a query. One that `remembers` keeps every score in memory too, for a sweep's many passes."""

    def __init__(self, options: ScorerOptions, remembers: bool) -> None:
        folder = None if options.scorer_cache == NO_CACHE else Path(options.scorer_cache or default_folder())
        self._range = _range_in(options.scorer_scale)
        self.source = _source_of(options, folder)
        self._scale = self.source.scale if options.scorer_scale is None else options.scorer_scale
        self._cache = ScoreCache(folder) if folder and self.source.identity else None
        self._memory: dict[bytes, Entry] | None = {} if remembers else None
        self._counts: Counter[str] = Counter()

    @property
    def knows_its_scale(self) -> bool:
        return self._scale is not None

    def _checked(self, answer: Any, count: int) -> Array:
        cure = "It must give one finite number for each text"
        try:
            scores = np.asarray(answer.tolist() if hasattr(answer, "tolist") else list(answer))
        except (TypeError, ValueError):
            raise ScorerError(f"the scorer gives a {type(answer).__name__}", cure, self.source.name) from None
        if scores.shape not in ((count,), (count, 1)) or hasattr(answer, "keys"):
            cause = f"the scorer gives {counted(scores.size, 'value')} for {counted(count, 'text')}, or gives no list"
            raise ScorerError(cause, cure, self.source.name)
        if scores.dtype.kind not in "fiub" or not np.isfinite(scores).all():
            raise ScorerError("the scorer gives a value that is no finite number", cure, self.source.name)
        return scores.ravel().astype(np.float64)

    def _asked(self, query: str, texts: dict[bytes, str]) -> dict[bytes, Entry]:
        answer = self.source.answer(query, list(texts.values()))
        scores = self._checked(answer.scores, len(texts)).tolist()
        scored = dict(zip(texts, map(Entry, scores, answer.are_cut or [False] * len(texts)), strict=True))
        if self._cache:
            self._cache.put(scored)
        return scored

    def scores(self, query: str, texts: Sequence[str]) -> Array:
        """The scorer's own scores. It is asked only for those that are not known."""
        keys = [key_of(self.source.identity or "", query, text) for text in texts]
        known = {} if self._memory is None else self._memory
        new = {key: text for key, text in zip(keys, texts, strict=True) if key not in known}
        found = self._cache.get(list(new)) if self._cache and new else {}
        cached = len(found)
        if unknown := {key: text for key, text in new.items() if key not in found}:
            found |= self._asked(query, unknown)
        cut = sum(each.is_cut for each in found.values())
        self._counts.update(texts=len(found), cached=cached, cut=cut)
        if cut and self._memory is None:  # a live reranker has no end at which to say so
            note(f"{cut} of {counted(len(found), 'text')} had to be cut to {self.source.tokens} tokens.")
        known.update(found)
        return np.array([known[key].score for key in keys])

    def note_work(self) -> None:
        """Say what was read since the last call."""
        counts, self._counts = self._counts, Counter()
        if not counts["texts"]:
            return
        line = f"{self.source.name} scored {counted(counts['texts'], 'text')}"
        if self._cache:
            line += f", {counts['cached']:,} of them in earlier runs"
        if self.source.tokens:
            line += f"; {counts['cut']:,} had to be cut to {self.source.tokens} tokens"
        note(f"{line}.")

    def _chances(self, scores: Array) -> Array | None:
        """One query's scores from 0 to 1, if they are on such a scale. Without a declared one, their values decide."""
        if self._range is None:
            return scores if self._scale is None and scores.min() >= 0 and scores.max() <= 1 else None
        low, high = self._range
        if scores.min() < low or scores.max() > high:
            outside = scores.min() if scores.min() < low else scores.max()
            raise ScorerError(f"a score is {outside:g}", "Check --scorer-scale", self.source.name)
        return (scores - low) / (high - low)

    def log_odds(self, scores: Array) -> Array:
        """One query's scores on a scale without ends. Probabilities crowd near 0 and 1, which hides their order."""
        chances = self._chances(scores)
        if chances is None:
            return scores
        return np.log(chances + _LEAST_CHANCE) - np.log(1 - chances + _LEAST_CHANCE)

    def relevance(self, scores: Array) -> Array:
        """One query's scores as numbers above 0 and up to 1, which do not depend on the other hits."""
        chances = self._chances(scores)
        if chances is not None:
            return np.maximum(chances, _LEAST_CHANCE)
        excess = np.maximum(np.abs(scores) - _LARGEST_LOGIT, 0)
        if self._scale is None and excess.any():
            warn("The scorer's scores look neither like logits nor like probabilities. Give --scorer-scale LOW,HIGH.")
        logits = np.clip(scores, -_LARGEST_LOGIT, _LARGEST_LOGIT) + np.sign(scores) * np.log1p(np.log1p(excess))
        return 1 / (1 + np.exp(-logits))
