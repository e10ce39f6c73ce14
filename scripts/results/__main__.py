"""Run the studies in studies/, and write docs/results.md and its plot from them."""

import argparse
import tomllib
import warnings
from dataclasses import replace
from pathlib import Path
from statistics import fmean
from string import Template

import live
from matplotlib.figure import Figure

import rerank
from rerank.experiments.report import plots
from rerank.experiments.report.tables import Listing, Written
from rerank.formats.output.files import write_text

HERE = Path(__file__).resolve().parent
ROOT = HERE.parents[1]
STUDIES = ROOT / "studies"
MEASURE = "nDCG@10"
# For each system of scorer.toml: what the headline calls it, and where its label stands in the plot.
_HEADLINE = {
    "PageRank": ("PageRank as a static score, tuned", (0, -13)),
    "No model": ("rerank, with no model", (0, 8)),
    "Alone 20": ("Cross-encoder alone, top 20", (0, -14)),
    "Alone 100": ("Cross-encoder alone, top 100", (-25, 8)),
    "Both 20": ("rerank with the cross-encoder, 20 pairs", (-20, 8)),
}


def _table(study: rerank.Study) -> str:
    """The main table, without what the page says once for all."""
    whole = study.listing()
    return (
        replace(whole, header=whole.header[1:], rows=[row[1:] for row in whole.rows], note="")
        .render("markdown")
        .rstrip()
    )


def _mean(study: rerank.Study, system: str) -> float:
    return fmean(value for cell, value in study.means.items() if cell.system == system)


def _headline(study: rerank.Study, times: dict[str, float]) -> str:
    base = _mean(study, "baseline")
    rows = [["BM25", base, "", ""]]
    for system, (label, _) in _HEADLINE.items():
        mean, time = _mean(study, system), float(f"{times[system]:.2g}")
        rows.append([label, mean, Written(f"{mean / base - 1:+.1%}"), Written(f"{time:,g}")])
    return Listing(["", "mean nDCG@10", "change", "ms a query"], rows, decimals=3).render("markdown").rstrip()


def _draw(study: rerank.Study, times: dict[str, float]) -> None:
    figure = Figure((6.4, 2.9), layout="constrained")
    axes = figure.add_subplot(xscale="log", xlabel="milliseconds for a query, on two cores", ylabel="mean nDCG@10")
    base = _mean(study, "baseline")
    axes.axhline(base, color=plots.GREY, linewidth=0.8, linestyle="--")
    axes.annotate("BM25", (1, base), (-2, 3), ("axes fraction", "data"), "offset points", ha="right", fontsize=9)
    for system, (label, shift) in _HEADLINE.items():
        colour = plots.BLUE if label.startswith("rerank") else plots.GREY
        point = times[system], _mean(study, system)
        axes.plot(*point, "o", color=colour)
        axes.annotate(label, point, shift, textcoords="offset points", ha="center", color=colour, fontsize=9)
    axes.set(xlim=(0.1, 8000), ymargin=0.15)
    axes.set_xticks([0.1, 1, 10, 100, 1000], ["0.1", "1", "10", "100", "1,000"])
    axes.spines[["top", "right"]].set_visible(False)
    write_text(plots.render(figure, "svg").decode(), ROOT / "docs/results.svg")


def _listed(names: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]])) or "none"


def _where(study: rerank.Study, system: str, against: str, wanted: str) -> str:
    """The collections on which a system is "behind" another, or is "not ahead" significantly."""
    results = {cell.collection: each for cell, each in study.comparisons(against).items() if cell.system == system}
    if wanted == "behind":
        return _listed(
            [f"{name} ({own.change / own.baseline:+.1%})" for name, own in results.items() if own.change < 0]
        )
    return _listed([name for name, own in results.items() if own.low <= 0])


def _ahead(study: rerank.Study, system: str, against: str) -> str:
    return f"{_mean(study, system) / _mean(study, against) - 1:+.1%}"


def _record(study: rerank.Study, system: str, against: str) -> str:
    across = study.across(study.comparisons(against))[system, MEASURE]
    return f"{across.median_change:+.1%} at the median, with {across.wins} wins and {across.losses} losses"


def main() -> None:
    parser = argparse.ArgumentParser("python scripts/results", description=__doc__)
    parser.add_argument("--out", type=Path, default=ROOT / "out/studies", help="where the studies keep their work")
    out = parser.parse_args().out
    warnings.simplefilter("ignore")
    studies = {file.stem: rerank.run_experiment(file, out / file.stem) for file in sorted(STUDIES.glob("*.toml"))}
    bm25, scorer = studies["bm25"], studies["scorer"]
    plan = tomllib.loads((STUDIES / "scorer.toml").read_text())
    folder = out / "scorer/collections"
    collections = [live.Collection(name, folder / name, keys, STUDIES) for name, keys in plan["collections"].items()]
    times = live.milliseconds(collections, {name: plan["systems"][name] for name in _HEADLINE})
    _draw(scorer, times)
    parts = {name: _table(study) for name, study in studies.items()} | {
        "headline": _headline(scorer, times),
        "graphs_add": _record(bm25, "Both", "Text"),
        "graphs_add_nothing": _where(bm25, "Both", "Text", "not ahead"),
        "transfer": _record(bm25, "Both, transfer", "Both"),
        "over_100": _ahead(scorer, "Both 20", "Alone 100"),
        "over_no_model": _ahead(scorer, "Both 20", "No model"),
        "behind_100": _where(scorer, "Both 20", "Alone 100", "behind"),
        "behind_20": _where(scorer, "Both 20", "Alone 20", "behind"),
        "behind_no_model": _where(scorer, "Both 20", "No model", "behind"),
        "answerability": live.answerability(collections).render("markdown").rstrip(),
        "serving": live.serving(collections).render("markdown").rstrip(),
    }
    write_text(Template((HERE / "results.md").read_text()).substitute(parts), ROOT / "docs/results.md")


if __name__ == "__main__":
    main()
