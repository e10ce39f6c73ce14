"""What a study found, and its main table."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from statistics import fmean, median
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from rerank.core.errors import RerankError, check_choice
from rerank.core.notices import counted
from rerank.evaluation.evaluating import Evaluation
from rerank.evaluation.significance import TESTS, Comparison, compare, corrected, run_test
from rerank.evaluation.verdicts import format_p
from rerank.experiments.report.results import LEGEND, mark_of
from rerank.experiments.report.tables import Listing, Marked, Written, with_the_best

if TYPE_CHECKING:
    import pandas as pd

FEWEST_COLLECTIONS = 6  # with fewer, the signed-rank test cannot reach p < 0.05
RESULT_COLUMNS = ("collection", "system", "measure", "value")
_SUMMARY = ("mean", "median change", "wins/ties/losses", "p")


class Cell(NamedTuple):
    collection: str
    system: str
    measure: str


class Across(NamedTuple):
    """One system on one measure, with each collection as one observation. `p` is NaN if they are too few."""

    median_change: float
    wins: int
    ties: int
    losses: int
    p: float


def _name_of(collection: str, system: str) -> str:
    return f"{system} on {collection}" if system else collection


def _adjusted(p_values: Sequence[float], correction: str) -> list[float]:
    """Correct those that were tested."""
    adjusted = np.array(p_values)
    is_tested = ~np.isnan(adjusted)
    adjusted[is_tested] = corrected(adjusted[is_tested], correction)
    return adjusted.tolist()


@dataclass(frozen=True, eq=False, repr=False)
class Study:
    """Several systems on several collections. The first of the `systems` is the baseline.

    evaluations: by collection. Their own tests are corrected only within it; `comparisons` corrects over the table.
    failures: what went wrong, by collection and system. The system is "" if the whole collection failed.
    """

    evaluations: Mapping[str, Evaluation]
    systems: Sequence[str]
    measures: Sequence[str]
    failures: Mapping[tuple[str, str], str]
    test: str = "t"
    correction: str = "holm"
    decimals: int = 4
    transpose: bool = False

    @property
    def means(self) -> dict[Cell, float]:
        return {
            Cell(collection, system, measure): value
            for collection, evaluation in self.evaluations.items()
            for system, means in evaluation.means.items()
            for measure, value in means.items()
        }

    def to_frame(self) -> "pd.DataFrame":
        """The columns collection, system, measure and value."""
        import pandas as pd

        return pd.DataFrame([(*cell, value) for cell, value in self.means.items()], columns=RESULT_COLUMNS)

    def comparisons(self, against: str | None = None) -> dict[Cell, Comparison]:
        """Each system against the baseline, or against another. The p-values are corrected over all of them."""
        against = against or self.systems[0]
        check_choice("system", against, self.systems)
        test = "t" if self.test == "none" else self.test
        found = {}
        for collection, own in self.evaluations.items():
            rivals = [each for each in own.values if each not in (against, self.systems[0]) and against in own.values]
            for system in rivals:
                for measure, before, after in zip(own.measures, own.values[against], own.values[system], strict=True):
                    found[Cell(collection, system, measure.name)] = compare(measure, before, after, test, 0, own.groups)
        p_values = _adjusted([math.nan if self.test == "none" else each.p for each in found.values()], self.correction)
        return {
            cell: replace(found[cell], p=p, correction=self.correction) for cell, p in zip(found, p_values, strict=True)
        }

    def across(self, comparisons: Mapping[Cell, Comparison]) -> dict[tuple[str, str], Across]:
        """Those comparisons summed up, by system and measure."""
        grouped: dict[tuple[str, str], list[Comparison]] = {}
        for cell, result in comparisons.items():
            grouped.setdefault((cell.system, cell.measure), []).append(result)
        found = {}
        for key, results in grouped.items():
            before, after = np.array([(each.baseline, each.value) for each in results]).T
            signs = np.sign(np.round(after - before, 12)).tolist()
            changes = [each.change / each.baseline for each in results if each.baseline]
            is_tested = len(results) >= FEWEST_COLLECTIONS and self.test != "none"
            p = run_test(before, after, "wilcoxon")[0] if is_tested else math.nan
            found[key] = Across(median(changes or [math.nan]), signs.count(1), signs.count(0), signs.count(-1), p)
        p_values = _adjusted([each.p for each in found.values()], self.correction)
        return {key: found[key]._replace(p=p) for key, p in zip(found, p_values, strict=True)}

    def _legend(self, against: str) -> str:
        sentences = [f"The median change and the wins, ties and losses are over the collections, against {against}."]
        if self.test != "none":
            how = f"{self.correction.title()}-corrected over the whole table"
            if self.correction == "none":
                how = "uncorrected"
            sentences.insert(0, f"{LEGEND}: {TESTS[self.test]} against {against}, {how}.")
            if len(self.evaluations) < FEWEST_COLLECTIONS:
                few = counted(len(self.evaluations), "collection")
                sentences.append(
                    f"With {few} there are too few for a test across them, which needs {FEWEST_COLLECTIONS}."
                )
            else:
                sentences.append(f"p: {TESTS['wilcoxon']} with each collection as one observation, {how}.")
        if self.failures:
            failed = ", ".join(_name_of(*part) for part in self.failures)
            sentences.append(f"Failed, and left out: {failed}.")
        return " ".join(sentences)

    def _block(self, measure: str, systems: Sequence[str], comparisons: Mapping[Cell, Comparison]) -> list[list[Any]]:
        """For each collection and then each summary, a cell for each system."""
        means, across = self.means, self.across(comparisons)
        lines = []
        for collection in self.evaluations:
            cells = [Cell(collection, system, measure) for system in systems]
            lines.append([Marked(means.get(cell, math.nan), mark_of(comparisons.get(cell))) for cell in cells])
        lines.append([Marked(fmean(cell.value for cell in own)) for own in zip(*lines, strict=True)])
        summaries = [_summary_cells(across.get((system, measure))) for system in systems]
        return [*(with_the_best(line, self.decimals) for line in lines), *map(list, zip(*summaries, strict=True))]

    def listing(self, against: str | None = None) -> Listing:
        comparisons = self.comparisons(against)
        against = against or self.systems[0]
        systems = [against, *(each for each in self.systems[1:] if each != against)]
        names = [*self.evaluations, *_SUMMARY]
        rows: list[list[Any]] = []
        starts = []
        for measure in self.measures if self.evaluations else ():
            lines = self._block(measure, systems, comparisons)
            if not self.transpose:
                lines = list(map(list, zip(*lines, strict=True)))
            starts.append(len(rows))
            labels = names if self.transpose else systems
            rows += [[measure, label, *cells] for label, cells in zip(labels, lines, strict=True)]
        header = ["measure", "collection", *systems] if self.transpose else ["measure", "system", *names]
        return Listing(header, rows, self._legend(against), self.decimals, starts[1:])

    def table(self, format: str = "table", against: str | None = None) -> str:
        """The main table as table, markdown, latex, html, csv or tsv."""
        return self.listing(against).render(format)

    def describe_failures(self) -> str:
        return "\n".join(f"  {_name_of(*part)}: {why}" for part, why in self.failures.items())

    def __repr__(self) -> str:
        return self.table()

    def _repr_html_(self) -> str:
        return self.table("html")


def _summary_cells(across: Across | None) -> list[Any]:
    if across is None:
        return ["", "", ""]
    change = "n/a" if math.isnan(across.median_change) else f"{across.median_change:+.1%}"
    p = "n/a" if math.isnan(across.p) else format_p(across.p)
    return [Written(change), Written(f"{across.wins}/{across.ties}/{across.losses}"), Written(p)]


class IncompleteStudy(RerankError):
    """A part of a study failed. The rest is written, and is in `study`."""

    def __init__(self, study: Study) -> None:
        self.study = study
        cause = "a part of the study failed. The rest is written, and is reused next time."
        super().__init__(f"{cause}\n{study.describe_failures()}")
