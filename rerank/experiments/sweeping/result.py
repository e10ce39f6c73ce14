"""What a sweep found."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from html import escape
from typing import TYPE_CHECKING

from rerank.core.candidates import Candidates
from rerank.core.ids import Array
from rerank.evaluation.evaluating import Evaluation
from rerank.evaluation.judgments import Judgments
from rerank.evaluation.significance import Comparison
from rerank.evaluation.verdicts import p_clause
from rerank.experiments.sweeping.checklist import checklist, sweep_headline
from rerank.experiments.sweeping.controls import Controls
from rerank.experiments.sweeping.pairs import Pair
from rerank.experiments.sweeping.validating import CrossValidation
from rerank.ranking.models.model import Model
from rerank.ranking.recipes.fitting.grid import GridRecord
from rerank.ranking.recipes.fitting.training import FoldFit
from rerank.ranking.recipes.recipe import Recipe

if TYPE_CHECKING:
    import pandas as pd

BASELINE, HELD_OUT = "baseline", "held-out"


@dataclass(frozen=True, eq=False, repr=False)
class Sweep:
    """The result of a sweep. Report `comparison`, the held-out result; `in_sample` is tuned on its own topics.

    model: the best setting on all topics. evaluation: the baseline and the held-out run on every measure.
    controls: the checks besides the test. pairs: with `each_pair`, each method with each transform on its own.
    """

    model: Model
    evaluation: Evaluation
    optimized: str
    controls: Controls
    baseline: Candidates
    held_out: Candidates
    inputs: Sequence[str]
    validation: CrossValidation
    choices: Sequence[FoldFit]
    record: GridRecord
    recipe: Recipe
    pairs: Sequence[Pair] = ()

    @property
    def judgments(self) -> Judgments:
        return self.validation.judgments

    @property
    def best(self) -> FoldFit:
        return self.choices[self.validation.training.of_all_topics]

    @property
    def in_sample(self) -> float:
        return float(self.validation.target.aggregate(self.best.values))

    @property
    def protocol(self) -> str:
        return self.validation.divisions[0].description

    @property
    def topic_folds(self) -> dict[str, str]:
        folds = self.validation.divisions[0]
        return {topic: folds.names[fold] for topic, fold in zip(self.judgments.topics, folds.of_topics, strict=True)}

    @cached_property
    def grid(self) -> "pd.DataFrame":
        """A row for each setting of each feature alone, measured on all topics."""
        return self.record.frame()

    @cached_property
    def folds(self) -> "pd.DataFrame":
        """Each fold's choice, with its value on the training topics and on the fold's own."""
        import pandas as pd

        folds, target = self.validation.divisions[0], self.validation.target
        rows = []
        for number, name in enumerate(folds.names):
            own, choice = folds.of_topics == number, self.choices[number]
            row = {
                "fold": name,
                "topics": int(own.sum()),
                "setting": str(self.recipe.model(*(term for term, _ in choice.terms))),
            }
            if self.controls.first_stages:
                row["first stage"] = choice.run.name
            training = choice.values[~own]
            row["training"] = training.mean() if target.is_sum else target.aggregate(training)
            rows.append(row | {run: target.aggregate(self.topic_values(run)[own]) for run in (BASELINE, HELD_OUT)})
        return pd.DataFrame(rows)

    @property
    def run(self) -> "pd.DataFrame":
        """Every topic ranked with the setting that was chosen without it."""
        return self.held_out.to_frame()

    @property
    def comparison(self) -> Comparison:
        return self.controls.divisions[0]

    def topic_values(self, run: str) -> Array:
        """The optimised measure for each judged topic of the baseline or the held-out run."""
        return self.evaluation.values[run][self.validation.measures.index(self.validation.target)]

    def verdict(self) -> str:
        """The held-out result in a sentence, then a line for each control."""
        headline = sweep_headline(self.comparison, self.optimized, self.controls)
        return "\n".join(
            [headline, *(check.text for check in checklist(self.controls, self.optimized) if check.was_made)]
        )

    def __repr__(self) -> str:
        result = self.comparison
        figures = f"{self.optimized} {result.baseline:.4f} to {result.value:.4f} held-out, {p_clause(result.p)}"
        return f"Sweep({figures}; {self.record.count:,} settings; {self.model})"

    def _repr_html_(self) -> str:
        lines = "<br>".join(map(escape, self.verdict().splitlines()))
        return f"<p>{lines}</p>{self.evaluation._repr_html_()}"
