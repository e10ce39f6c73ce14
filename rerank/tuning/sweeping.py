"""Cross-validated sweeps."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from rerank.core import limits
from rerank.core.candidates import Candidates
from rerank.core.errors import InputError
from rerank.core.grids import Grid, check_size, parse_grid
from rerank.core.ids import Array, positions
from rerank.core.notices import warn
from rerank.evaluation.evaluating import Evaluation
from rerank.evaluation.judgments import Judgments, as_judgments
from rerank.evaluation.measures import Measure, parse_measure, parse_measures
from rerank.evaluation.measuring import measure_run
from rerank.evaluation.significance import Comparison, canonical_test
from rerank.formats.runs import load_run
from rerank.formats.text.source import is_path
from rerank.fusion.features import FeatureStore, RunFeatures, as_features
from rerank.fusion.model import Model, Policy
from rerank.fusion.transforms import find_transform
from rerank.graph.spec import MethodSpec, format_value
from rerank.tuning.axes import Axes, on_edge
from rerank.tuning.folds import Folds, Training, make_folds
from rerank.tuning.search import Choice, Family, Search, Setting, scores_with

BASELINE, HELD_OUT = "baseline", "held-out"
GridLike = str | float | Iterable[float] | None


@dataclass(frozen=True, eq=False)
class Sweep:
    """What a sweep found. Report `comparison`, the held-out result; `in_sample` is tuned on its own topics.

    grid: a row for each setting of each feature alone. model: the best setting on all topics.
    folds: each fold's choice. evaluation: the baseline and the held-out run on every measure.
    """

    grid: pd.DataFrame
    model: Model
    folds: pd.DataFrame
    evaluation: Evaluation
    optimized: str
    in_sample: float
    protocol: str
    baseline: Candidates
    held_out: Candidates
    judgments: Judgments
    choices: Sequence[Choice]
    topic_folds: Mapping[str, str]
    inputs: Sequence[str]

    @property
    def first_labels(self) -> dict[str, Any]:
        """The method parameters of the model's first term, as `grid` spells them."""
        return _labels_of(self.choices[0].setting)

    @property
    def run(self) -> pd.DataFrame:
        """Every topic ranked with the setting that was chosen without it."""
        return self.held_out.to_frame()

    @property
    def comparison(self) -> Comparison:
        return self.evaluation.comparisons[HELD_OUT][self.optimized]

    def verdict(self) -> str:
        from rerank.report.verdicts import verdict

        return verdict(self.comparison, self.optimized, "On held-out topics, the link evidence")


def _families(store: FeatureStore, transforms: Sequence[str], given: dict[str, Grid], decreasing: bool) -> list[Family]:
    sources: list[str | MethodSpec] = [*store.columns, *(spec.with_default_grid() for spec in store.specs)]
    if not sources:
        raise InputError("the graph is given without a method", "Add one, as in -m propagate")
    axes = [
        Axes(
            transforms or [source.method.transform if isinstance(source, MethodSpec) else "sigm"],
            given,
            decreasing,
        )
        for source in sources
    ]
    counts = (source.count if isinstance(source, MethodSpec) else 1 for source in sources)
    check_size(
        sum(count * each.count() for count, each in zip(counts, axes, strict=True)),
        limits.SETTINGS,
        "settings",
    )
    used = {name for each in axes for transform in each.transforms for name in find_transform(transform).defaults}
    if unused := [name for name in given if name not in used]:
        warn(
            f"The transform has no parameter {' or '.join(unused)}, so that grid is ignored; -t chooses the transform."
        )
    families = [
        Family(source.method.name, source.expand(), each)
        if isinstance(source, MethodSpec)
        else Family(source, [source], each)
        for source, each in zip(sources, axes, strict=True)
    ]
    names = [str(variant) for family in families for variant in family.variants]
    if len(set(names)) < len(names):
        raise InputError(f"the feature {max(names, key=names.count)} is given twice", "Give each once")
    return families


def _labels_of(setting: Setting) -> dict[str, Any]:
    arguments = setting.method_arguments.items()
    return {name: value if type(value) in (int, float, str) else format_value(value) for name, value in arguments}


class _GridRows:
    """Collects a row for each setting without holding on to the features."""

    def __init__(self, measures: Sequence[Measure], several: bool) -> None:
        self._measures, self._several = measures, several
        self._labels: list[dict[str, Any]] = []
        self._weights: list[Array] = []
        self._values: list[Array] = []

    def add(self, setting: Setting, overall: Array) -> None:
        term = setting.line.term
        labels: dict[str, Any] = {"transform": term.transform, "k": np.nan, "a": np.nan, **term.parameters}
        labels |= {"feature": term.feature} if self._several else {}
        self._labels.append(labels | _labels_of(setting))
        self._weights.append(setting.line.weights)
        self._values.append(overall)

    def frame(self) -> pd.DataFrame:
        lines = pd.DataFrame(self._labels).drop(columns="w")
        grid = lines.loc[lines.index.repeat([len(weights) for weights in self._weights])].reset_index(drop=True)
        grid.insert(1, "w", np.concatenate(self._weights))
        values = np.concatenate(self._values, axis=1)
        return grid.assign(**{measure.name: row for measure, row in zip(self._measures, values, strict=True)})


def _warn_of_edges(choices: Sequence[Choice]) -> None:
    for choice in (choice for choice in choices if choice.w):
        setting = choice.setting
        variants = [variant.arguments for variant in setting.family.variants if isinstance(variant, MethodSpec)]
        axes = {
            **setting.line.axes,
            **{name: [each[name] for each in variants] for name in setting.method_arguments},
        }
        values = {**choice.term.parameters, **setting.method_arguments}
        # Two values in a method's own grid are a switch, on or off.
        own_grid = setting.variant.method.grid if isinstance(setting.variant, MethodSpec) else {}
        axes = {
            name: axis for name, axis in axes.items() if len(set(axis)) > 2 or set(axis) != {*own_grid.get(name, ())}
        }
        edges = [name for name, axis in axes.items() if on_edge(values[name], axis) and len(set(axis)) > 1]
        if edges:
            listed = ", ".join(f"{name}={format_value(values[name])}" for name in edges)
            warn(
                f"The best setting of {setting.family.name} lies on the edge of the grid ({listed}); "
                "a wider one may do better."
            )


def _held_out_scores(
    run: Candidates, judgments: Judgments, folds: Folds, choices: Sequence[tuple[Choice, ...]]
) -> Array:
    """A topic without judgments took no part in any choice, so it gets the one made on all topics."""
    judged = positions(run.topic_ids, judgments.topic_ids)
    fold_of_topics = np.where(judged >= 0, folds.of_topics[judged], len(folds.names))
    scores = np.empty(len(run))
    for chosen in dict.fromkeys(choices):
        rows = run.per_row(np.isin(fold_of_topics, [fold for fold, each in enumerate(choices) if each == chosen]))
        np.copyto(scores, scores_with(run.scores, chosen), where=rows)
        for choice in chosen:
            choice.setting.shaper.forget()
    return scores


def _fold_table(folds: Folds, search: Search, measure: Measure, before: Array, after: Array) -> pd.DataFrame:
    rows = []
    for fold, name in enumerate(folds.names):
        own = folds.of_topics == fold
        training = np.exp(search.means[fold]) if measure.geometric else search.means[fold]
        setting = str(Model(tuple(choice.term for choice in search.choices[fold])))
        rows.append(
            (
                name,
                int(own.sum()),
                setting,
                training,
                measure.aggregate(before[own]),
                measure.aggregate(after[own]),
            )
        )
    return pd.DataFrame(rows, columns=["fold", "topics", "setting", "training", BASELINE, HELD_OUT])


def sweep(
    qrels: Any,
    run: Any,
    features: Any,
    *,
    transform: str | Sequence[str] | None = None,
    w: GridLike = None,
    k: GridLike = None,
    a: GridLike = None,
    offset: GridLike = None,
    decreasing: bool = False,
    scale: str = "mean",
    missing: str = "worst",
    depth: int | None = None,
    optimize: str | None = None,
    measures: Iterable[Any] | None = None,
    folds: Any = 5,
    seed: int = 0,
    test: str = "t",
) -> Sweep:
    """Try every setting, and judge the tuning by cross-validation over topics.

    `features` is as for `apply`; several are combined by greedy forward selection inside each fold. A grid
    is a number, a list, or text such as "0:4:0.25"; one that is left out gets a default that fits the run.
    `optimize` defaults to the first measure, AP. `folds` is a number, "loo", or each topic's fold.
    """
    from rerank.tuning.scorer import LineScorer

    parsed, policy = parse_measures(measures), Policy(scale, missing, depth)
    target = parse_measure(optimize) if optimize else parsed[0]
    parsed += [] if target.name in [measure.name for measure in parsed] else [target]
    index = [measure.name for measure in parsed].index(target.name)
    if (test := canonical_test(test)) == "none":
        raise InputError("a sweep always tests its result", "Choose t, randomisation, wilcoxon or ks")
    given = {
        name: parse_grid(grid) for name, grid in (("w", w), ("k", k), ("a", a), ("offset", offset)) if grid is not None
    }
    transforms = list(dict.fromkeys(transform.split(",") if isinstance(transform, str) else transform or ()))
    store = features if isinstance(features, FeatureStore) else FeatureStore(as_features(features))
    families = _families(store, transforms, given, decreasing)
    judgments, candidates = as_judgments(qrels), load_run(run)
    judgments.check_against(candidates)
    division = make_folds(judgments.topics, folds, seed)

    search, rows = (
        Search(RunFeatures(store, candidates), families, policy, Training(division)),
        _GridRows(parsed, len(families) > 1),
    )
    search.run(lambda chosen: LineScorer(candidates, judgments, chosen), parsed, index, rows.add)
    best = search.choices[-1]
    _warn_of_edges(best)

    held_out = candidates.rescored(_held_out_scores(candidates, judgments, division, search.choices))
    values = {
        BASELINE: measure_run(judgments, candidates, parsed),
        HELD_OUT: measure_run(judgments, held_out, parsed),
    }
    in_sample = float(search.means[-1]) * (len(judgments.topics) if target.is_sum else 1)
    return Sweep(
        grid=rows.frame(),
        model=Model(tuple(choice.term for choice in best), policy, store.features.record()),
        folds=_fold_table(division, search, target, values[BASELINE][index], values[HELD_OUT][index]),
        evaluation=Evaluation(parsed, judgments.topics, values, test, seed=seed),
        optimized=target.name,
        in_sample=float(np.exp(in_sample)) if target.geometric else in_sample,
        protocol=division.description,
        baseline=candidates,
        held_out=held_out,
        judgments=judgments,
        choices=best,
        topic_folds={
            topic: division.names[fold] for topic, fold in zip(judgments.topics, division.of_topics, strict=True)
        },
        inputs=[
            str(path)
            for path in (qrels, run, *store.features.files(), folds)
            if is_path(path) and (path is not folds or os.path.exists(path))
        ],
    )
