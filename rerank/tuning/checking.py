"""Run the controls of a sweep."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rerank.core.ids import Array
from rerank.core.notices import progress
from rerank.evaluation.significance import Comparison, canonical_test, compare, detectable_gain
from rerank.fitting.training import Choice
from rerank.fusion.feature import approximation_of
from rerank.recipes.recipe import ALL_GRAPHS, Recipe
from rerank.tuning.controls import Controls, Parts, Placebo, affinity
from rerank.tuning.options import Validation
from rerank.tuning.validating import CrossValidation


def _placebo(validation: CrossValidation, recipe: Recipe, asked: Validation, real: Comparison) -> Placebo:
    gains = []
    with progress("Placebo searches", asked.placebo) as advance:
        for number in range(asked.placebo):
            placebo = replace(recipe, sources=recipe.sources.placebo([asked.seed, number]))
            values = validation.held_out_values(validation.fit(placebo, first_division_only=True))
            gains.append(float(validation.target.aggregate(values)) - real.baseline)
            validation.forget(placebo)
            advance(1)
    return Placebo(gains, real.change)


def _parts(validation: CrossValidation, recipe: Recipe, asked: Validation, values: tuple[Array, Array]) -> Parts | None:
    """`values` are each topic's under the baseline and under the whole recipe."""
    baseline, whole = values

    def compared(before: Array, after: Array) -> Comparison:
        return compare(validation.target, before, after, canonical_test(asked.test), asked.seed, validation.groups)

    without = {
        name: validation.held_out_values(validation.fit(fewer, first_division_only=True))
        for name, fewer in recipe.parts().items()
    }
    if not without:
        return None
    added = {name: compared(own, whole) for name, own in without.items()}
    all_graphs = added.pop(ALL_GRAPHS)
    return Parts(added, all_graphs, compared(baseline, without[ALL_GRAPHS]), recipe.beside_the_graphs)


def _detectable(validation: CrossValidation, recipe: Recipe, best: Choice, before: Array, after: Array) -> float:
    """The smallest gain that these topics could have shown.

    If most topics kept the baseline they show no spread, so a setting of middling strength stands in.
    """
    if 2 * np.count_nonzero(after != before) < len(before):
        before = validation.best_first_stage.values
        after = validation.values(best.run, recipe.scores(best.run, best.stand_in))
    return detectable_gain(validation.target, before, after, validation.groups)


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
    controls.approximation = approximation_of(feature for choice in choices for _, feature in choice.terms)
    if not headline.significant:
        controls.detectable = _detectable(validation, recipe, best, *pairs[0])
    controls.parts = _parts(validation, recipe, asked, pairs[0])
    if asked.placebo:
        controls.placebo = _placebo(validation, recipe, asked, headline)
    if validation.groups is not None:
        controls.groups = int(validation.groups.max()) + 1
    if len(validation.starts) > 1:
        controls.first_stages = Counter(each.run.name for each in validation.first_stages[:everyone])
        controls.model_stage = best.run.name
        controls.given_baseline = float(validation.target.aggregate(validation.starts[0].values))
    if asked.beyond is not None:
        controls.beyond = recipe.sources.graphs[0].name
    return controls
