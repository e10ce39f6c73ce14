"""Run the controls of a sweep."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rerank.core.ids import Array
from rerank.core.notices import progress
from rerank.evaluation.significance import Comparison, canonical_test, compare, detectable_gain
from rerank.experiments.sweeping.controls import Controls, Fallback, Parts, Placebo, Repeats, ScorerControls, affinity
from rerank.experiments.sweeping.options import Validation
from rerank.experiments.sweeping.validating import CrossValidation, fallbacks_among
from rerank.ranking.models.feature import approximation_of, features_in
from rerank.ranking.recipes.fitting.training import FoldFit, in_standard_errors
from rerank.ranking.recipes.recipe import ALL_GRAPHS, Recipe, ScorerRivals

_CONTROLS_HELP = 1.5  # standard errors


def _placebo(validation: CrossValidation, recipe: Recipe, asked: Validation, baseline: Array, real: Array) -> Placebo:
    """The gains on rewired graphs. `baseline` and `real` are each topic's values without and with the recipe."""

    def gain(values: Array) -> float:
        return float(validation.target.aggregate(values) - validation.target.aggregate(baseline))

    gains = []
    with progress("Placebo searches", asked.placebo) as advance:
        for number in range(asked.placebo):
            placebo = replace(recipe, inputs=recipe.inputs.placebo([asked.seed, number]))
            gains.append(gain(validation.refitted(placebo).values))
            advance(1)
    return Placebo(gains, gain(real))


class _Ablation(NamedTuple):
    """Each topic's value without a part, and how that came about."""

    values: Array
    fallback: Fallback


class _Contest(NamedTuple):
    """A recipe, with each topic's held-out value, and the same without any graph."""

    recipe: Recipe
    whole: Array
    bare: _Ablation


def _ablation(validation: CrossValidation, recipe: Recipe) -> _Ablation:
    """The refit, or the untuned weights if those are better. A weak ablation would pass for a gain of its part."""
    untuned = validation.untuned(recipe)
    refit = validation.refitted(recipe)
    tuned_value, untuned_value = (float(validation.target.aggregate(each)) for each in (refit.values, untuned))
    fallback = Fallback(refit.fallbacks, tuned_value, untuned_value)
    return _Ablation(untuned if fallback.is_untuned else refit.values, fallback)


def _without_graphs(validation: CrossValidation, recipe: Recipe) -> _Ablation:
    """The best that a recipe does without any graph, with the user's own signals or without them."""
    bare = recipe.parts()[ALL_GRAPHS]
    ablations = [_ablation(validation, each) for each in (bare, bare.simpler()) if each]
    return max(ablations, key=lambda each: validation.target.aggregate(each.values))


def _fair_contest(validation: CrossValidation, plain: _Contest) -> _Contest:
    """Where the control signals help by themselves, both sides get them."""
    controlled = plain.recipe.with_controls()
    if controlled is None:
        return plain
    bare = _without_graphs(validation, controlled)
    additive = validation.target.additive
    if in_standard_errors(additive(bare.values) - additive(plain.bare.values)) <= _CONTROLS_HELP:
        return plain
    return _Contest(controlled, validation.refitted(controlled).values, bare)


def _parts(validation: CrossValidation, plain: _Contest, fair: _Contest, asked: Validation, baseline: Array) -> Parts:
    def compared(before: Array, after: Array) -> Comparison:
        return compare(validation.target, before, after, canonical_test(asked.test), asked.seed, validation.groups)

    parts = fair.recipe.parts()
    ablations = {name: _ablation(validation, fewer) for name, fewer in parts.items() if name != ALL_GRAPHS}
    return Parts(
        graphs={name: compared(each.values, fair.whole) for name, each in ablations.items()},
        together=compared(fair.bare.values, fair.whole),
        rest=compared(baseline, fair.bare.values),
        other_evidence=fair.recipe.beside_the_graphs,
        last_step=compared(fair.bare.values, plain.whole),
        fallbacks={name: each.fallback for name, each in {**ablations, ALL_GRAPHS: fair.bare}.items()},
    )


def _scorer(validation: CrossValidation, rivals: ScorerRivals, asked: Validation, whole: Array) -> ScorerControls:
    def against(before: Array) -> Comparison:
        return compare(validation.target, before, whole, canonical_test(asked.test), asked.seed, validation.groups)

    def measured(recipe: Recipe) -> float:
        values = validation.untuned(recipe)
        validation.forget(recipe)
        return float(validation.target.aggregate(values))

    return ScorerControls(
        budget=rivals.budget,
        over_the_run=against(validation.held_out_values(validation.first_stages)),
        rounds=against(_ablation(validation, rivals.one_round).values),
        by_budget={
            budget: {name: measured(way) for name, way in ways.items()} for budget, ways in rivals.by_budget.items()
        },
    )


def _detectable(validation: CrossValidation, recipe: Recipe, best: FoldFit, before: Array, after: Array) -> float:
    """The smallest gain that these topics could have shown.

    If most topics kept the baseline they show no spread, so a setting of middling strength stands in.
    """
    if 2 * np.count_nonzero(after != before) < len(before):
        before = validation.best_first_stage.values
        after = validation.values(best.run, recipe.scores(best.run, best.stand_in))
    return detectable_gain(validation.target, before, after, validation.groups)


def _repeats(validation: CrossValidation, recipe: Recipe, asked: Validation, before: Array, after: Array) -> Repeats:
    run = validation.starts[0].run
    queries = recipe.inputs.queries or {}
    same = set().union(*(signal.repeated(queries) for signal in recipe.topic_signals))
    repeated = same.union(*(signal.nearly_repeated(queries) for signal in recipe.topic_signals))
    places = validation.judgments.places_in(run).tolist()
    is_new = np.array([place < 0 or run.topics[place] not in repeated for place in places])
    groups = None if validation.groups is None else np.unique(validation.groups[is_new], return_inverse=True)[1]
    others = None
    if 1 < is_new.sum() < len(is_new):
        others = compare(
            validation.target, before[is_new], after[is_new], canonical_test(asked.test), asked.seed, groups
        )
    count = sum(place >= 0 and run.topics[place] in same for place in places)
    caveat = " ".join(signal.caveat for signal in recipe.topic_signals).strip()
    return Repeats(caveat, count, others, int((~is_new).sum()) - count)


def controls_of(
    validation: CrossValidation,
    recipe: Recipe,
    asked: Validation,
    rivals: Sequence[FoldFit],
    choices: Sequence[FoldFit],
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
    controls.doubts = recipe.inputs.doubts
    controls.fallbacks = (fallbacks_among(choices[:everyone]), everyone)

    run = validation.starts[0].run
    controls.affinities = [affinity(source, run, validation.judgments) for source in recipe.inputs.graphs]
    first_term, _ = best.terms[0]
    controls.shares = [(each.name, share) for each, share in zip(recipe.inputs.graphs, first_term.shares, strict=False)]
    controls.approximation = approximation_of(feature for choice in choices for feature in features_in(choice.terms))
    if not headline.significant:
        controls.detectable = _detectable(validation, recipe, best, *pairs[0])
    baseline, whole = pairs[0]
    if recipe.topic_signals:
        controls.repeats = _repeats(validation, recipe, asked, baseline, whole)
    if of_a_scorer := recipe.scorer_rivals():
        controls.scorer = _scorer(validation, of_a_scorer, asked, whole)
    if recipe.parts():
        plain = _Contest(recipe, whole, _without_graphs(validation, recipe))
        fair = _fair_contest(validation, plain)
        controls.parts = _parts(validation, plain, fair, asked, baseline)
        recipe, whole = fair.recipe, fair.whole
    if asked.placebo:
        controls.placebo = _placebo(validation, recipe, asked, baseline, whole)
    if validation.groups is not None:
        controls.groups = int(validation.groups.max()) + 1
    if len(validation.starts) > 1:
        controls.first_stages = Counter(each.run.name for each in validation.first_stages[:everyone])
        controls.model_stage = best.run.name
        controls.given_baseline = float(validation.target.aggregate(validation.starts[0].values))
    if asked.beyond is not None:
        controls.beyond = recipe.inputs.graphs[0].name
    return controls
