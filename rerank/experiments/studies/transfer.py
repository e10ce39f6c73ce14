"""Fit weights on some collections, for use on another. Each collection counts equally, however many topics it has."""

import json
from collections.abc import Sequence
from dataclasses import astuple, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from rerank.core.errors import InputError
from rerank.corpus.options import BuildOptions
from rerank.experiments.sweeping.sweeping import tuned_model
from rerank.experiments.sweeping.validating import CrossValidation
from rerank.formats.output.files import open_output
from rerank.ranking.models.model import Term
from rerank.ranking.recipes.fitting.grid import GridRecord
from rerank.ranking.recipes.fitting.listwise_loss import ListwiseLoss, fitted_weights
from rerank.ranking.recipes.fitting.weights import PULL, contests_in
from rerank.ranking.recipes.recipe import Recipe
from rerank.signals.batch import SignalledRun

_WORTH = 50  # topics that a collection counts for, against the pull of the untuned weights
_MOST_TOPICS = 400  # of one collection; more would only take longer
_PORTABLE = ("corpus_options", "plugins", "scorer", "folders")  # of a model's record


class Lesson(NamedTuple):
    """What one collection can teach.

    For a sum of signals, `settings` has their untuned weights, and the `contests` show how well any others do.
    For a grid, `settings` has each point's measure.
    source: what a model would record of the system.
    """

    settings: dict[Term, float]
    contests: ListwiseLoss | None
    source: dict[str, Any]


def _portable(source: Any) -> dict[str, Any]:
    """A model's record, without what belongs to one collection."""
    kept = {name: source[name] for name in _PORTABLE if name in source}
    options = kept.pop("corpus_options", {})
    return kept | {"corpus_options": {name: own for name, own in options.items() if name not in vars(BuildOptions())}}


def lesson_of(recipe: Recipe, validation: CrossValidation) -> Lesson:
    record = GridRecord(validation.measures)
    training = validation.training_on_all(recipe, record)
    if recipe.has_features:
        recipe.fit(training)
        return Lesson(record.by_setting(validation.target), None, {})
    assert isinstance(training.run, SignalledRun)
    untuned = recipe.untuned()
    weights = {term.feature: term.w for term in untuned.terms}
    contests = contests_in(training, training.run.table, weights, recipe.policy.depth)
    count = len(validation.judgments.topics)
    sampled = np.zeros(count, bool)
    sampled[np.random.default_rng(0).permutation(count)[:_MOST_TOPICS]] = True
    contests = contests.of(sampled)
    contests = replace(contests, stakes=contests.stakes * _WORTH / sampled.sum())
    source = tuned_model(recipe, validation, recipe.choice(untuned, training)).source
    return Lesson({term: term.w for term in untuned.terms}, contests, _portable(source))


def write_lesson(lesson: Lesson, path: Path) -> None:
    """As a line of JSON and then any arrays. Equal lessons give equal files."""
    settings = [[*astuple(term), value] for term, value in lesson.settings.items()]
    with open_output(path) as file:
        file.write(json.dumps({"settings": settings, "source": lesson.source}).encode() + b"\n")
        for values in vars(lesson.contests).values() if lesson.contests else ():
            np.save(file, values)


def read_lesson(path: str) -> Lesson:
    with open(path, "rb") as file:
        head = json.loads(file.readline())
        contests = ListwiseLoss(*(np.load(file) for _ in range(4))) if file.peek(1) else None
    settings = {
        Term(feature, transform, w, tuple(map(tuple, shape)), decreasing, tuple(shares)): value
        for feature, transform, w, shape, decreasing, shares, value in head["settings"]
    }
    return Lesson(settings, contests, head["source"])


def _best_setting(lessons: Sequence[Lesson]) -> Term:
    common = [term for term in lessons[0].settings if all(term in lesson.settings for lesson in lessons)]
    if not any(term.w for term in common):
        raise InputError("the collections' grids have no setting in common", "Give the grids of w, k and a")
    return max(common, key=lambda term: sum(lesson.settings[term] for lesson in lessons))


def _fitted_weights(lessons: Sequence[Lesson]) -> list[Term]:
    """A signal that a collection lacks is 0 there, so only the others decide its weight."""
    untuned = [{term.feature: w for term, w in lesson.settings.items()} for lesson in lessons]
    names = list(dict.fromkeys(name for own in untuned for name in own))
    prior = np.array([np.mean([own[name] for own in untuned if name in own]) for name in names])
    parts = []
    for lesson, own in zip(lessons, untuned, strict=True):
        assert lesson.contests is not None
        values = np.zeros((*lesson.contests.stakes.shape, len(names)))
        values[..., list(map(names.index, own))] = lesson.contests.values
        parts.append(vars(replace(lesson.contests, values=values)).values())
    together = ListwiseLoss(*map(np.concatenate, zip(*parts, strict=True)))
    weights = fitted_weights(together, prior, PULL).round(2) + 0.0
    return [Term(name, "linear", w) for name, w in zip(names, weights.tolist(), strict=True)]


def fitted_terms(lessons: Sequence[Lesson]) -> list[Term]:
    if not lessons:
        raise InputError("no other collection has come far enough to learn from", "Mend those first")
    if len({lesson.contests is None for lesson in lessons}) > 1:
        raise InputError("only some of the collections have a corpus", "Give this system corpus = false")
    return [_best_setting(lessons)] if lessons[0].contests is None else _fitted_weights(lessons)
