"""Run the controls of a sweep."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rerank.core.ids import Array
from rerank.core.notices import progress
from rerank.evaluation.significance import Comparison, canonical_test, compare, detectable_gain
from rerank.models.feature import approximation_of, features_in
from rerank.recipes.fitting.training import Choice, in_standard_errors
from rerank.recipes.recipe import ALL_GRAPHS, Recipe
from rerank.sweeping.controls import Controls, Parts, Placebo, Repeats, affinity
from rerank.sweeping.options import Validation
from rerank.sweeping.validating import CrossValidation

_CONTROLS_HELP = 1.5  # standard errors


def _placebo(validation: CrossValidation, recipe: Recipe, asked: Validation, baseline: Array, real: Array) -> Placebo:
    """The gains on rewired graphs. `baseline` and `real` are each topic's values without and with the recipe."""

    def gain(values: Array) -> float:
        return float(validation.target.aggregate(values) - validation.target.aggregate(baseline))

    gains = []
    with progress("Placebo searches", asked.placebo) as advance:
        for number in range(asked.placebo):
            placebo = replace(recipe, sources=recipe.sources.placebo([asked.seed, number]))
            gains.append(gain(validation.refitted(placebo)))
            advance(1)
    return Placebo(gains, gain(real))


class _Contest(NamedTuple):
    """A recipe, and each topic's held-out value with all its graphs and without any."""

    recipe: Recipe
    whole: Array
    bare: Array


def _fair_contest(validation: CrossValidation, recipe: Recipe, whole: Array) -> _Contest:
    """The recipe with and without its graphs. Where the control signals help by themselves, both sides get them."""
    bare = validation.refitted(recipe.parts()[ALL_GRAPHS])
    controlled = recipe.with_controls()
    if controlled is not None:
        bare_with_controls = validation.refitted(controlled.parts()[ALL_GRAPHS])
        additive = validation.target.additive
        if in_standard_errors(additive(bare_with_controls) - additive(bare)) > _CONTROLS_HELP:
            return _Contest(controlled, validation.refitted(controlled), bare_with_controls)
    return _Contest(recipe, whole, bare)


def _parts(validation: CrossValidation, contest: _Contest, asked: Validation, baseline: Array) -> Parts:
    def compared(before: Array, after: Array) -> Comparison:
        return compare(validation.target, before, after, canonical_test(asked.test), asked.seed, validation.groups)

    added = {
        name: compared(validation.refitted(fewer), contest.whole)
        for name, fewer in contest.recipe.parts().items()
        if name != ALL_GRAPHS
    }
    together = compared(contest.bare, contest.whole)
    return Parts(added, together, compared(baseline, contest.bare), contest.recipe.beside_the_graphs)


def _detectable(validation: CrossValidation, recipe: Recipe, best: Choice, before: Array, after: Array) -> float:
    """The smallest gain that these topics could have shown.

    If most topics kept the baseline they show no spread, so a setting of middling strength stands in.
    """
    if 2 * np.count_nonzero(after != before) < len(before):
        before = validation.best_first_stage.values
        after = validation.values(best.run, recipe.scores(best.run, best.stand_in))
    return detectable_gain(validation.target, before, after, validation.groups)


def _repeats(validation: CrossValidation, recipe: Recipe, asked: Validation, before: Array, after: Array) -> Repeats:
    run = validation.starts[0].run
    repeated = set().union(*(signal.repeated(recipe.sources.queries or {}) for signal in recipe.topic_signals))
    places = validation.judgments.places_in(run).tolist()
    is_new = np.array([place < 0 or run.topics[place] not in repeated for place in places])
    groups = None if validation.groups is None else np.unique(validation.groups[is_new], return_inverse=True)[1]
    others = None
    if 1 < is_new.sum() < len(is_new):
        others = compare(
            validation.target, before[is_new], after[is_new], canonical_test(asked.test), asked.seed, groups
        )
    return Repeats(" ".join(signal.caveat for signal in recipe.topic_signals).strip(), int((~is_new).sum()), others)


def controls_of(
    validation: CrossValidation, recipe: Recipe, asked: Validation, rivals: Sequence[Choice], choices: Sequence[Choice]
) -> Controls:
    """Compare the choices with the baseline's `rivals` in every division, and run the controls that were asked for."""
    everyone = validation.training.of_all_topics
    best = choices[everyone]
    test = canonical_test(asked.test)
    pairs = [
        (validation.held_out_values(rivals, division), validation.held_out_values(choices, division))
        for division in range(len(validation.divisions))
    ]
    controls = Controls([compare(validation.target, *pair, test, asked.seed, validation.groups) for pair in pairs])
    headline = controls.divisions[0]
    controls.doubts = recipe.sources.doubts

    run = validation.starts[0].run
    controls.affinities = [affinity(source, run, validation.judgments) for source in recipe.sources.graphs]
    first_term, _ = best.terms[0]
    controls.shares = [
        (each.name, share) for each, share in zip(recipe.sources.graphs, first_term.shares, strict=False)
    ]
    controls.approximation = approximation_of(feature for choice in choices for feature in features_in(choice.terms))
    if not headline.significant:
        controls.detectable = _detectable(validation, recipe, best, *pairs[0])
    baseline, whole = pairs[0]
    if recipe.topic_signals:
        controls.repeats = _repeats(validation, recipe, asked, baseline, whole)
    if recipe.parts():
        contest = _fair_contest(validation, recipe, whole)
        controls.parts = _parts(validation, contest, asked, baseline)
        recipe, whole = contest.recipe, contest.whole
    if asked.placebo:
        controls.placebo = _placebo(validation, recipe, asked, baseline, whole)
    if validation.groups is not None:
        controls.groups = int(validation.groups.max()) + 1
    if len(validation.starts) > 1:
        controls.first_stages = Counter(each.run.name for each in validation.first_stages[:everyone])
        controls.model_stage = best.run.name
        controls.given_baseline = float(validation.target.aggregate(validation.starts[0].values))
    if asked.beyond is not None:
        controls.beyond = recipe.sources.graphs[0].name
    return controls
