"""Cross-validated sweeps, from the user's arguments to the result."""

import os
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any, Unpack

from rerank.core.candidates import Candidates
from rerank.core.errors import InputError
from rerank.core.notices import unused, warn
from rerank.core.options import check_keywords, pick, show_keywords
from rerank.core.threads import at_once
from rerank.core.types import QrelsLike, RunLike, TopicsLike, one_or_several
from rerank.corpus.opening import CorpusLike
from rerank.evaluation.evaluating import Evaluation
from rerank.evaluation.groups import read_topic_labels, share_with_a_twin
from rerank.evaluation.judgments import Judgments, as_judgments, reader_of
from rerank.evaluation.measures import Measure, parse_measure, parse_measures
from rerank.evaluation.options import MeasuresLike
from rerank.evaluation.parents import ParentJudgments, names_parents
from rerank.evaluation.significance import canonical_test
from rerank.experiments.sweeping.checking import controls_of
from rerank.experiments.sweeping.checklist import checklist
from rerank.experiments.sweeping.controls import unjudged_share
from rerank.experiments.sweeping.folds import Folds, make_divisions
from rerank.experiments.sweeping.options import SWEEP_OPTIONS, SweepOptions, Validation
from rerank.experiments.sweeping.pairs import each_pair
from rerank.experiments.sweeping.result import BASELINE, HELD_OUT, Sweep
from rerank.experiments.sweeping.validating import CrossValidation
from rerank.formats.labels import GROUPS
from rerank.formats.runs import load_run
from rerank.formats.text.source import is_path
from rerank.ranking.config import Config, resolve
from rerank.ranking.inputs.corpus import SourceCorpus
from rerank.ranking.inputs.features import Features, FeaturesLike, GraphsLike, as_features, with_corpus_options
from rerank.ranking.inputs.recording import first_stage_record, source_record, with_corpus_record
from rerank.ranking.models.model import Model
from rerank.ranking.recipes.fitting.grid import GridRecord
from rerank.ranking.recipes.fitting.training import FoldFit
from rerank.ranking.recipes.recipe import Recipe


def _measures(measures: Any, optimize: Any) -> tuple[list[Measure], Measure]:
    """All the measures, and the one among them to tune for."""
    parsed = parse_measures(measures)
    asked = parse_measure(optimize) if optimize else parsed[0]
    for measure in parsed:
        if measure.name == asked.name:
            return parsed, measure
    return [*parsed, asked], asked


def _config(given: Features, settings: Mapping[str, Any], beyond: Any) -> Config:
    """What to fit. The graph of --beyond comes first, and belongs to the baseline."""
    if beyond is None:
        return resolve(given, None, settings)
    if "corpus" not in given.kinds and ("graph" not in given.kinds or given.kinds & {"scores", "with"}):
        cure = "Give --corpus, or --graph without --scores or --with"
        raise InputError("--beyond asks what graphs add to another graph", cure)
    both = replace(given, graph=beyond, graphs=given.all_graphs)
    return resolve(both, None, settings)


def _load(qrels: Any, run: Any, asked: Validation, recipe: Recipe) -> tuple[Judgments, list[Candidates]]:
    """The judgments and the first stages, each under a name of its own."""
    features, policy = recipe.inputs.features, recipe.policy
    documents = reader_of(features.corpus, features.corpus_options)
    read_judgments = partial(as_judgments, qrels, asked.topics_by_number, asked.qrels_columns, documents)
    read_runs = [partial(load_run, each, policy.lower_is_better) for each in (run, *one_or_several(asked.first_stages))]
    judgments, *loaded = at_once(read_judgments, *read_runs)
    runs: list[Candidates] = []
    for number, each in enumerate(loaded, 1):
        if any(each.name == other.name for other in runs):
            each = replace(each, name=f"{each.name} ({number})")
        runs.append(each.as_evaluated())
    return judgments, runs


def _refuse_unused_chance(asked: Validation, options: Mapping[str, Any], folds: Folds) -> None:
    if folds.is_random:
        return
    if (options.get("divisions") or 1) > 1:
        unused(["divisions"], f"with {folds.description}, since there is only one division")
    if asked.seed and not asked.placebo and canonical_test(asked.test) != "randomisation":
        unused(["seed"], f"with {folds.description}, since nothing else is random")


def judgments_for(judgments: Judgments, run: Candidates, corpus: SourceCorpus | None, judged_by: str) -> Judgments:
    """The judgments as they apply to a run. If they seem to be of its parents, and that was not said, say so."""
    if isinstance(judgments, ParentJudgments):
        return judgments
    if judged_by == "parent":
        if corpus is None:
            raise InputError("--judged-by parent needs each chunk's parent", "Give --corpus")
        return ParentJudgments(judgments, corpus.graphs.parents_of)
    if corpus and corpus.graphs.parent_names and names_parents(judgments, run, corpus.graphs.parents_of):
        cause, cure = f"{judgments.name} judges the documents that these chunks are from", "Give --judged-by parent"
        if (judgments.documents_in(run) < 0).all():
            raise InputError(cause, cure, run.name)
        corpus.doubt(f"{run.name}: {cause}. {cure}.")
    return judgments


def _validation(
    qrels: Any, run: Any, measures: Any, asked: Validation, options: Mapping[str, Any], recipe: Recipe
) -> CrossValidation:
    """Read the judgments, the runs and any corpus, and check them against each other."""
    parsed, target = _measures(measures, asked.optimize)
    if canonical_test(asked.test) == "none":
        raise InputError("a sweep always tests its result", "Choose t, randomisation, wilcoxon or ks")
    judgments, runs = _load(qrels, run, asked, recipe)
    grouping = None if asked.groups is None else read_topic_labels(judgments.topics, asked.groups, GROUPS)
    divisions = make_divisions(judgments.topics, grouping and grouping[:2], asked.folds, asked.seed, asked.divisions)

    _refuse_unused_chance(asked, options, divisions[0])
    judgments.check_topics_match(runs[0])  # before a large corpus is read
    recipe.read_corpus(runs)
    judgments = judgments_for(judgments, runs[0], recipe.inputs.corpus, asked.judged_by)

    def match_ids() -> None:
        judgments.require_a_judged_hit(runs)
        for each in runs:
            judgments.check_against(each)
        if (
            len(runs) == 1 and not recipe.policy.admit and recipe.has_features
        ):  # otherwise the documents to rank are not known yet
            recipe.inputs.look_up_scores(runs[0])

    def prepare() -> CrossValidation:
        groups, labels = grouping[1:] if grouping else (None, None)
        return CrossValidation(judgments, runs, parsed, target, divisions, groups, labels)

    _, validation = at_once(match_ids, prepare)  # on a small grid these are half of the time, so they share the cores
    return validation


def tuned_model(recipe: Recipe, validation: CrossValidation, best: FoldFit) -> Model:
    """The choice on all topics, with a record of the files and the first stage that it was made on."""
    source = source_record(recipe.inputs.features, best.terms, recipe.inputs.find)
    if recipe.inputs.corpus:
        source = with_corpus_record(source, recipe.inputs.corpus)
    chosen = validation.best_first_stage
    others = [start.run for start in validation.starts if start is not chosen]
    if others:
        source["first_stage"] = first_stage_record(chosen.run, others)
    return replace(recipe.model(*(term for term, _ in best.terms)), source=source)


def _better_run(validation: CrossValidation, recipe: Recipe, to_beat: float) -> FoldFit | None:
    """The best run of --with, if it beats the baseline by itself. A gain over the weaker run would mislead."""
    rivals = map(validation.as_a_rival, recipe.inputs.other_runs.values())
    values = {rival: validation.target.aggregate(rival.values) for rival in rivals}
    best = max(values, key=values.__getitem__, default=None)
    return best if best and values[best] > to_beat else None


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
    corpus: CorpusLike | None = None,
    topics: TopicsLike | None = None,
    graph: GraphsLike | None = None,
    measures: "MeasuresLike | None" = None,
    **options: Unpack[SweepOptions],
) -> Sweep:
    """Try every setting, and judge the tuning by cross-validation over topics.

    Args:
        features: as for `apply`. Several are combined by greedy forward selection inside each fold.
        corpus, topics, graph: as for `apply`. With a corpus, each fold learns the weights of the signals.
        measures: those to report. The first is tuned for, unless `optimize` names another.
        options: those of `rerank sweep`. A grid is a number, a list, or text such as "0:4:0.25"; one that is left
            out gets a default that fits the run. `folds` is a number, "loo", or each topic's fold.
            The controls are `placebo`, `divisions`, `groups`, `first_stages` and `beyond`.
            With `judged_by="parent"`, the run has chunks and the judgments name their documents.

    Returns:
        A `Sweep`, with `verdict()`, `comparison`, `run`, `model`, `grid`, `folds` and `controls`.

    Example:
        print(rerank.sweep(qrels, run, corpus="docs.jsonl", topics="topics.tsv", placebo=19).verdict())
    """
    result = run_sweep(qrels, run, as_features(features, graph, corpus, topics), measures, options)
    for check in checklist(result.controls, result.optimized):
        if check.is_warning:
            warn(check.text)
    return result


def opened_sweep(
    qrels: Any, run: Any, given: Features, measures: Any, options: Mapping[str, Any]
) -> tuple[Recipe, CrossValidation, Validation]:
    """Check a sweep's arguments, and read its inputs."""
    given, options = with_corpus_options(given, options)
    check_keywords("sweep", options, SWEEP_OPTIONS)
    asked = Validation(**pick(Validation, options))
    settings = {key: value for key, value in options.items() if key not in vars(asked)}
    config = _config(given, settings, asked.beyond)
    recipe = config.unread(base_graphs=0 if asked.beyond is None else 1)
    recipe.check_fit()
    if asked.each_pair and not recipe.pairs():
        unused(["each_pair"], "without methods or score files", "Give --graph with -m")
    validation = _validation(qrels, run, measures, asked, options, recipe)
    config.refuse_unused_options(recipe)
    return recipe, validation, asked


def run_sweep(qrels: Any, run: Any, given: Features, measures: Any, options: Mapping[str, Any]) -> Sweep:
    """`sweep` without its warnings, for a caller that shows the verdict, which has them."""
    recipe, validation, asked = opened_sweep(qrels, run, given, measures, options)
    rivals = validation.first_stages
    if asked.beyond is not None:
        rivals = validation.fit(replace(recipe, inputs=recipe.inputs.of_the_baseline()))
    if of_a_scorer := recipe.scorer_rivals():
        rivals = validation.fit(of_a_scorer.alone)
    first_value = float(validation.target.aggregate(validation.held_out_values(rivals)))
    better = _better_run(validation, recipe, first_value)
    if better:
        rivals = [better] * len(rivals)
    record = GridRecord(validation.measures)
    choices = validation.fit(recipe, record)

    (held_out, after), (baseline, before), twins = at_once(
        partial(validation.held_out_run, recipe, choices),
        partial(validation.held_out_run, recipe, rivals),
        partial(share_with_a_twin, validation.judgments),
    )
    controls = controls_of(validation, recipe, asked, rivals, choices)
    controls.twins = twins
    recipe.note_work()
    if better:
        controls.better_run, controls.given_baseline = better.run.name, first_value
    judgments, judged_baseline = validation.judgments.as_judged(baseline)
    controls.unjudged = unjudged_share(judged_baseline, validation.judgments.as_judged(held_out)[1], judgments)

    everyone = validation.training.of_all_topics
    evaluation = Evaluation(
        validation.measures,
        validation.judgments.topics,
        {BASELINE: before, HELD_OUT: after},
        canonical_test(asked.test),
        seed=asked.seed,
        groups=validation.groups,
    )
    return Sweep(
        model=tuned_model(recipe, validation, choices[everyone]),
        evaluation=evaluation,
        optimized=validation.target.name,
        controls=controls,
        baseline=baseline,
        held_out=held_out,
        inputs=sweep_inputs(qrels, run, *with_corpus_options(given, options)),
        validation=validation,
        choices=choices[: everyone + 1],
        record=record,
        recipe=recipe,
        pairs=each_pair(validation, recipe) if asked.each_pair else (),
    )


show_keywords(sweep, SWEEP_OPTIONS)
