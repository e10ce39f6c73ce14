"""The picture of docs/results.md and the README: a dot for each run's untuned change."""

from collections.abc import Mapping
from pathlib import Path
from statistics import median

import matplotlib
from cells import gain
from matplotlib.figure import Figure

from rerank import Comparison
from rerank.experiments.report.plots import BLUE, GREY, ORANGE

_WAYS = {"graphs, untuned": ("--corpus", GREY, -0.18), "both, untuned": ("--corpus --text-match", BLUE, 0.18)}
_TICKS = (-5, 0, 5, 10, 20, 40, 80)
_STYLE = {"font.size": 9, "svg.hashsalt": "rerank", "svg.fonttype": "none"}


def draw(runs: Mapping[str, Mapping[str, Mapping[str, Comparison]]], path: Path) -> None:
    """`runs` has the results by the kind of run, the collection and the way of reranking."""
    with matplotlib.rc_context(_STYLE):
        figure = Figure(figsize=(7, 3.2), layout="constrained")
        axes = figure.add_subplot()
        for column, (label, colour, shift) in _WAYS.items():
            for row, results in enumerate(runs.values()):
                gains = [100 * gain(own[column]) for own in results.values()]
                heights = [row + shift] * len(gains)
                axes.scatter(gains, heights, 22, colour, alpha=0.6, linewidths=0, label=None if row else label)
                axes.scatter(
                    median(gains), row + shift, 90, "black", "|", label="median" if not row and shift > 0 else None
                )
        axes.set_xscale("symlog", linthresh=10, linscale=0.7)
        axes.set_xticks(_TICKS, [f"{tick:+}%" if tick else "0" for tick in _TICKS])
        axes.set_xlim(-6, 90)
        axes.axvspan(-6, 0, color=ORANGE, alpha=0.1, linewidth=0)
        axes.minorticks_off()
        axes.set_yticks(range(len(runs)), [f"{name} ({len(own)})" for name, own in runs.items()])
        axes.invert_yaxis()
        axes.set_xlabel("Change in nDCG@10 without any tuning (a log scale above 10%)")
        axes.spines[["top", "right"]].set_visible(False)
        figure.legend(loc="outside upper right", ncols=3, frameon=False)
        figure.savefig(path, metadata={"Date": None, "Creator": None})
