"""Cross-validated sweeps, from the user's arguments to the result."""

import os
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Unpack

import numpy as np

from rerank.core.candidates import Candidates
from rerank.core.errors import InputError
from rerank.core.ids import Array
from rerank.core.notices import note, progress, unused, warn
from rerank.core.options import check_keywords, pick, show_keywords
from rerank.core.threads import at_once
from rerank.core.types import QrelsLike, RunLike, one_or_several
from rerank.evaluation.evaluating import Evaluation
from rerank.evaluation.groups import read_topic_labels, share_with_a_twin
from rerank.evaluation.judgments import Judgments, as_judgments
from rerank.evaluation.measures import Measure, parse_measure, parse_measures
from rerank.evaluation.options import MeasuresLike
from rerank.evaluation.significance import Comparison, canonical_test, compare, detectable_gain
from rerank.formats.labels import GROUPS
from rerank.formats.runs import load_run
from rerank.formats.text.source import is_path
from rerank.fusion import recommended
from rerank.fusion.applying import warn_of_approximation
from rerank.fusion.feature import Variant, text_scores
from rerank.fusion.features import Features, FeaturesLike, GraphsLike, as_features
from rerank.fusion.model import Model
from rerank.fusion.options import Policy, split_settings
from rerank.fusion.recording import first_stage_record, source_record
from rerank.fusion.replay import fixed_model
from rerank.fusion.store import FeatureStore
from rerank.fusion.unused import refuse_idle_graph, refuse_unused_policy, refuse_unused_reading
from rerank.report.verdicts import checklist, describe_affinity
from rerank.tuning.controls import Affinity, Controls, Placebo, affinity, unjudged_share
from rerank.tuning.folds import TrainingSets, Units, make_divisions
from rerank.tuning.grid import GridRecord, feature_grids, warn_of_edges
from rerank.tuning.options import SWEEP_OPTIONS, SweepOptions, Validation
from rerank.tuning.result import BASELINE, HELD_OUT, Sweep
from rerank.tuning.search import Choice
from rerank.tuning.validating import CrossValidation, Plan


def _measures(measures: Any, optimize: Any) -> tuple[list[Measure], Measure]:
    """All the measures, and the one among them to tune for."""
    parsed = parse_measures(measures)
    asked = parse_measure(optimize) if optimize else parsed[0]
    target = next((measure for measure in parsed if measure.name == asked.name), asked)
    return parsed if target in parsed else [*parsed, target], target


def _units(judgments: Judgments, groups: Any) -> Units:
    if groups is None:
        return Units(judgments.topics, np.arange(len(judgments.topics)), "topic")
    return Units(*read_topic_labels(judgments.topics, groups, GROUPS), "group")


def _plan(store: FeatureStore, term: Mapping[str, Any], policy: Policy, among: int | None = None) -> Plan:
    """The recommended search starts from the untuned setting on the first `among` graphs, unless grids are given."""
    shares = recommended.equal_shares(len(store.graphs), among)
    untuned = None
    if store.features.is_recommended and not term:
        untuned = fixed_model(Variant.of(recommended.untuned_method(), shares), {}, {}, is_recommended=True).terms[0]
    return Plan(store, feature_grids(store, term, policy.normalise, [shares]), untuned)


def _with_base_graph(features: Features, beyond: Any) -> Features:
    if beyond is None:
        return features
    if not features.all_graphs or features.scores is not None or features.runs:
        raise InputError("--beyond asks what one graph adds to another", "Give --graph, without --scores or --with")
    return replace(features, graph=beyond, graphs=features.all_graphs)


def _load(
    qrels: Any, runs: Sequence[Any], topics_by_number: bool, policy: Policy
) -> tuple[Judgments, list[Candidates]]:
    judgments, *loaded = at_once(
        partial(as_judgments, qrels, topics_by_number),
        *(partial(load_run, run, policy.lower_is_better) for run in runs),
    )
    for number, run in enumerate(loaded):
        if run.name in [other.name for other in loaded[:number]]:
            loaded[number] = replace(run, name=f"{run.name} ({number + 1})")
    return judgments, [run.as_evaluated() for run in loaded]


def _placebo(validation: CrossValidation, plan: Plan, options: Validation, real: Comparison) -> Placebo:
    gains = []
    with progress("Placebo searches", options.placebo) as advance:
        for number in range(options.placebo):
            store = plan.store.placebo([options.seed, number], real_graphs=int(options.beyond is not None))
            choices = validation.search(replace(plan, store=store), first_division_only=True)
            gains.append(float(validation.target.aggregate(validation.held_out_values(choices))) - real.baseline)
            advance(1)
    return Placebo(gains, real.change)


def _detectable(validation: CrossValidation, best: Choice, before: Array, after: Array) -> float:
    """If most topics kept the baseline, they show no spread; a middling weight of the best feature stands in."""
    if 2 * np.count_nonzero(after != before) < len(before):
        line = best.lines[0]
        w, base = line.weights[len(line.weights) // 2], text_scores(best.run, validation.policy)
        before, after = (validation.line_values(best.run, base, line.feature.slope(line.term), each) for each in (0, w))
    return detectable_gain(validation.target, before, after, validation.groups)


def _validation(
    qrels: Any, run: Any, measures: Any, asked: Validation, policy: Policy, store: FeatureStore
) -> CrossValidation:
    """On a small grid this is half of the time, so independent steps share the cores."""
    parsed, target = _measures(measures, asked.optimize)
    if canonical_test(asked.test) == "none":
        raise InputError("a sweep always tests its result", "Choose t, randomisation, wilcoxon or ks")
    judgments, runs = _load(qrels, [run, *one_or_several(asked.first_stages)], asked.topics_by_number, policy)
    units = _units(judgments, asked.groups)
    training = TrainingSets(make_divisions(judgments.topics, units, asked.folds, asked.seed, asked.divisions))
    groups = None if asked.groups is None else units.of_topics

    def match_ids() -> None:
        for each in runs:
            judgments.check_against(each)
        if len(runs) == 1 and not policy.admit:  # otherwise the documents to rank are not known yet
            store.look_up_scores(runs[0])

    return at_once(match_ids, partial(CrossValidation, judgments, runs, parsed, target, training, policy, groups))[1]


def _refuse_unused_chance(asked: Validation, options: Mapping[str, Any], training: TrainingSets) -> None:
    folds = training.divisions[0]
    if folds.is_random:
        return
    if (options.get("divisions") or 1) > 1:
        unused(["divisions"], f"with {folds.description}, since there is only one division")
    if asked.seed and not asked.placebo and canonical_test(asked.test) != "randomisation":
        unused(["seed"], f"with {folds.description}, since nothing else is random")


def _model(store: FeatureStore, validation: CrossValidation, best: Choice) -> Model:
    source = source_record(store.features, best.features, store.find)
    chosen = validation.first_stages[validation.training.of_all_topics]
    others = [start.run for start in validation.starts if start is not chosen]
    if others:
        source["first_stage"] = first_stage_record(chosen.run, others)
    return Model(best.terms, validation.policy, source)


def _affinities(store: FeatureStore, validation: CrossValidation) -> list[Affinity]:
    """Said before the search starts, since it tells whether the search is worth waiting for."""
    if not store.specs and not store.features.is_recommended:
        return []
    affinities = [affinity(source, validation.starts[0].run, validation.judgments) for source in store.graphs]
    for each in affinities:
        note(describe_affinity(each))
    return affinities


def _controls(
    validation: CrossValidation, plan: Plan, asked: Validation, rivals: Sequence[Choice], choices: Sequence[Choice]
) -> Controls:
    """The checks that follow from the choices. `rivals` are the baseline's."""
    training, groups, graphs = validation.training, validation.groups, plan.store.graphs
    best, test = choices[training.of_all_topics], canonical_test(asked.test)
    pairs = [
        (validation.held_out_values(rivals, division), validation.held_out_values(choices, division))
        for division in range(len(training.divisions))
    ]
    divisions = [compare(validation.target, *pair, test, asked.seed, groups) for pair in pairs]
    controls = Controls(
        divisions,
        shares=list(zip((graph.name for graph in graphs), best.terms[0].shares, strict=False)),
        approximation=warn_of_approximation(line.feature for choice in choices for line in choice.lines),
    )
    if not divisions[0].significant:
        controls.detectable = _detectable(validation, best, *pairs[0])
    if asked.placebo:
        controls.placebo = _placebo(validation, plan, asked, divisions[0])
    if groups is not None:
        controls.groups = int(groups.max()) + 1
    if len(validation.starts) > 1:
        controls.first_stages = Counter(each.run.name for each in validation.first_stages[: training.of_all_topics])
        controls.model_stage = best.run.name
        controls.given_baseline = float(validation.target.aggregate(validation.starts[0].values))
    if asked.beyond is not None:
        controls.beyond = graphs[0].name
    return controls


def sweep_inputs(qrels: Any, run: Any, features: Features, options: Mapping[str, Any]) -> list[str]:
    """Every path that a sweep with these arguments reads."""
    asked = Validation(**pick(Validation, options))
    folds = asked.folds if is_path(asked.folds) and os.path.exists(str(asked.folds)) else None
    given = (qrels, run, *one_or_several(asked.first_stages), *features.files(), asked.beyond, asked.groups, folds)
    return list(dict.fromkeys(str(path) for path in given if is_path(path)))


def sweep(
    qrels: QrelsLike,
    run: RunLike,
    features: FeaturesLike | None = None,
    *,
    graph: GraphsLike | None = None,
    measures: "MeasuresLike | None" = None,
    **options: Unpack[SweepOptions],
) -> Sweep:
    """Try every setting, and judge the tuning by cross-validation over topics.

    Args:
        features: as for `apply`. Several are combined by greedy forward selection inside each fold.
        graph: one graph or a list of them. Given alone, it gets the recommended search.
        measures: those to report. The first is tuned for, unless `optimize` names another.
        options: those of `rerank sweep`. A grid is a number, a list, or text such as "0:4:0.25"; one that is left
            out gets a default that fits the run. `folds` is a number, "loo", or each topic's fold.
            The controls are `placebo`, `divisions`, `groups`, `first_stages` and `beyond`.

    Returns:
        A `Sweep`, with `verdict()`, `comparison`, `run`, `model`, `grid`, `folds` and `controls`.

    Example:
        print(rerank.sweep(qrels, run, graph="similar.tsv", placebo=19).verdict())
    """
    check_keywords("sweep", options, SWEEP_OPTIONS)
    asked, given = Validation(**pick(Validation, options)), as_features(features, graph)
    term, given_policy = split_settings({key: value for key, value in options.items() if key not in vars(asked)})
    store = FeatureStore(_with_base_graph(given, asked.beyond))
    refuse_idle_graph(given, given_policy)
    policy = Policy(**{**(recommended.POLICY if given.is_recommended else {}), **given_policy})
    plan = _plan(store, term, policy, among=None if asked.beyond is None else 1)
    variants = [variant for grid in plan.grids for variant in grid.variants]
    refuse_unused_policy(given_policy, store, variants)
    refuse_unused_reading(given, store, variants)
    validation = _validation(qrels, run, measures, asked, policy, store)
    _refuse_unused_chance(asked, options, validation.training)
    affinities = _affinities(store, validation)

    rivals = validation.first_stages
    if asked.beyond is not None:
        rivals = validation.search(_plan(store.with_first_graphs(1), term, policy))
    record = GridRecord(validation.measures, names_features=len(plan.grids) > 1)
    choices = validation.search(plan, record)
    best = choices[validation.training.of_all_topics]
    if not plan.untuned:
        for line, chosen in zip(best.lines, best.terms, strict=True):
            warn_of_edges(line, chosen)

    (held_out, after), (baseline, before), twins = at_once(
        partial(validation.held_out_run, choices),
        partial(validation.held_out_run, rivals),
        partial(share_with_a_twin, validation.judgments),
    )
    controls = _controls(validation, plan, asked, rivals, choices)
    controls.twins, controls.affinities = twins, affinities
    controls.unjudged = unjudged_share(baseline, held_out, validation.judgments)
    for check in checklist(controls, validation.target.name):
        if check.is_warning:
            warn(check.text)
    values, test = {BASELINE: before, HELD_OUT: after}, canonical_test(asked.test)
    topics, groups = validation.judgments.topics, validation.groups
    return Sweep(
        model=_model(store, validation, best),
        evaluation=Evaluation(validation.measures, topics, values, test, seed=asked.seed, groups=groups),
        optimized=validation.target.name,
        controls=controls,
        baseline=baseline,
        held_out=held_out,
        inputs=sweep_inputs(qrels, run, given, options),
        validation=validation,
        choices=choices[: validation.training.of_all_topics + 1],
        record=record,
    )


show_keywords(sweep, SWEEP_OPTIONS)
