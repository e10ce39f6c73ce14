"""Figures, in Okabe and Ito's colour-blind safe colours. No text is read as mathematics."""

import io
import re
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import cycle, pairwise
from typing import Any

import matplotlib
import numpy as np
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from matplotlib.ticker import FuncFormatter, NullFormatter

from rerank.core.ids import Array
from rerank.evaluation.significance import Comparison
from rerank.experiments.report.floe import Floe

BLUE, ORANGE, GREY = "#0072B2", "#D55E00", "#666666"
_SERIES = (BLUE, ORANGE, "#009E73", "#CC79A7", "#56B4E9", "#E69F00", "#000000")
_STYLE: Any = {
    "text.parse_math": False,
    "text.usetex": False,
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "rerank",
    "pdf.fonttype": 42,  # publishers refuse Type 3 fonts
}
_MOST_TICKS = 8
_MOST_NAMED_TOPICS, _LONGEST_TOPIC_ID = 25, 8  # beyond either, an axis counts the topics and does not name them


@contextmanager
def _styled() -> Iterator[None]:
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def _label(text: object, limit: int = 48) -> str:
    plain = re.sub(r"[\x00-\x1f]", " ", f"{text:.4g}" if isinstance(text, float) else str(text))
    return plain if len(plain) <= limit else plain[: limit - 1] + "…"


def _figure(width: float = 4.6, height: float = 3.0) -> tuple[Figure, Any]:
    figure = Figure((width, height), layout="constrained")
    return figure, figure.add_subplot()


def _log_x(axes: Any) -> None:
    axes.set_xscale("log")
    axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    low, high = axes.get_xlim()
    narrow = FuncFormatter(lambda value, _: f"{value:g}" if f"{value:e}"[0] in "25" else "")
    axes.xaxis.set_minor_formatter(narrow if high < 30 * low else NullFormatter())


def render(figure: Figure, format: str) -> bytes:
    buffer = io.BytesIO()
    undated: Any = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}.get(format)
    with _styled():
        figure.savefig(buffer, format=format, metadata=undated, dpi=150)
    return buffer.getvalue()


@_styled()
def heat_map(cells: Any, chosen: tuple[Any, Any], measure: str) -> Figure:
    """A grid of settings, coloured by their changes.

    `cells` is a frame of changes from the baseline; `chosen` is a (row, column) label.
    """
    figure, axes = _figure(height=3.0 if len(cells) > 1 else 1.7)
    values = cells.to_numpy(float)
    # Large losses at the far end of w would otherwise wash out the gains.
    reach = max(np.nanmax(values), np.nanmedian(np.abs(values)), 1e-4)
    colours = LinearSegmentedColormap.from_list("change", [ORANGE, "#FFFFFF", BLUE])
    image = axes.imshow(
        values, cmap=colours, vmin=-reach, vmax=reach, origin="lower", aspect="auto", interpolation="nearest"
    )
    figure.colorbar(
        image, label=f"change in {_label(measure)}", extend="min" if np.nanmin(values) < -reach else "neither"
    )
    for axis, labels in ((axes.xaxis, cells.columns), (axes.yaxis, cells.index)):
        ticks = range(0, len(labels), -(-len(labels) // _MOST_TICKS))
        axis.set_ticks(ticks, [_label(labels[tick], 16) for tick in ticks])
        axis.set_label_text(labels.name or "")
    row, column = cells.index.get_loc(chosen[0]), cells.columns.get_loc(chosen[1])
    axes.add_patch(
        Rectangle((column - 0.5, row - 0.5), 1, 1, fill=False, edgecolor="black", linewidth=2, clip_on=False)
    )
    return figure


@_styled()
def topic_changes(topics: Sequence[str], changes: Array, measure: str) -> Figure:
    figure, axes = _figure()
    order = np.argsort(-changes, kind="stable")
    edges = np.arange(len(order) + 1) + 0.5
    axes.stairs(np.maximum(changes[order], 0), edges, fill=True, color=BLUE)
    axes.stairs(np.minimum(changes[order], 0), edges, fill=True, color=ORANGE)
    axes.axhline(0, color=GREY, linewidth=0.8)
    if len(topics) <= _MOST_NAMED_TOPICS and max(map(len, topics)) <= _LONGEST_TOPIC_ID:
        axes.set_xticks(np.arange(len(order)) + 1, [_label(topics[topic]) for topic in order], rotation=90)
        axes.set_xlabel("topic")
    else:
        axes.xaxis.get_major_locator().set_params(integer=True)
        axes.set_xlabel("topics, from the largest gain to the largest loss")
    axes.set_ylabel(f"change in {_label(measure)}")
    return figure


@_styled()
def steps_plot(steps: Mapping[str, float], measure: str) -> Figure:
    """A bar for each step, on which the change from the step before is coloured."""
    figure, axes = _figure(height=1.5)
    values = list(steps.values())
    for place, (before, value) in enumerate(pairwise([values[0], *values])):
        axes.barh(place, min(before, value), color="#c4cad1")
        axes.barh(place, value - before, left=before, color=BLUE if value > before else ORANGE)
        change = f" ({value - before:+.3f})" if place else ""
        axes.annotate(
            f"{value:.3f}{change}", (max(before, value), place), (4, 0), textcoords="offset points", va="center"
        )
    axes.set_yticks(range(len(values)), list(map(_label, steps)))
    axes.set(xlabel=f"held-out {_label(measure)}", xlim=(0, 1.45 * max(values) or 1))
    axes.invert_yaxis()
    return figure


@_styled()
def budget_plot(by_budget: Mapping[int, Mapping[str, float]], of_the_run: float, measure: str) -> Figure:
    figure, axes = _figure()
    axes.axhline(of_the_run, color=GREY, linewidth=0.8, linestyle="--", label="the run")
    names = reversed(list(by_budget[max(by_budget)]))
    for name, colour, marker in zip(names, _SERIES, "os^", strict=False):
        axes.plot(list(by_budget), [ways[name] for ways in by_budget.values()], color=colour, marker=marker, label=name)
    axes.set(xscale="log", xlabel="budget", ylabel=_label(measure))
    axes.set_xticks(list(by_budget), list(map(str, by_budget)))
    axes.minorticks_off()
    axes.legend()
    return figure


@_styled()
def forest_plot(results: Mapping[str, Comparison], title: str, measure: str) -> Figure:
    """Each collection's change with its interval. The mark is filled where the change is significant."""
    figure, axes = _figure(height=1.0 + 0.2 * len(results))
    axes.axvline(0, color=GREY, linewidth=0.8)
    for place, result in enumerate(results.values()):
        colour = BLUE if result.change >= 0 else ORANGE
        axes.plot([result.low, result.high], [place, place], color=colour, linewidth=1.2)
        filling = colour if result.significant else "white"
        axes.plot(result.change, place, "o", color=colour, markerfacecolor=filling, markersize=4.5)
    axes.set_yticks(range(len(results)), [_label(name, 24) for name in results])
    axes.set(xlabel=f"change in {_label(measure)}", ylim=(len(results) - 0.5, -0.5))
    axes.set_title(_label(title), fontsize=9)
    return figure


@_styled()
def placebo_plot(gains: Sequence[float], real_gain: float, measure: str) -> Figure:
    figure, axes = _figure(height=2.4)
    low, high = min(*gains, real_gain, 0), max(*gains, real_gain, 0)
    margin = (high - low) / 20 or 1e-3
    axes.hist(gains, np.linspace(low - margin, high + margin, 45), color=GREY, label=f"{len(gains)} placebo searches")
    axes.axvline(real_gain, color=BLUE, linewidth=2, label="the real one")
    axes.set(xlabel=f"held-out change in {_label(measure)}", ylabel="searches")
    axes.yaxis.get_major_locator().set_params(integer=True)
    axes.legend(loc="upper center")
    return figure


@_styled()
def floe_plot(estimate: Floe, fitted: Array, feature: str) -> Figure:
    """Adding a constant changes no ranking, so the fitted term is moved to the estimate's mean."""
    figure, axes = _figure()
    axes.axhline(0, color=GREY, linewidth=0.8)
    axes.plot(estimate.values, estimate.log_ratio, color=BLUE, label="FLOE estimate")
    moved = fitted - fitted.mean() + estimate.log_ratio.mean()
    axes.plot(estimate.values, moved, color=ORANGE, linestyle="--", label="fitted transform")
    axes.set(xlabel=_label(feature), ylabel="score adjustment")
    if estimate.logarithmic:
        _log_x(axes)
    axes.legend()
    return figure


@_styled()
def distribution(values: Array, relevant: Array, feature: str) -> Figure:
    """Shares of all candidates and of the relevant ones. Zeros cannot stand on a log axis, so the legend has them."""
    figure, axes = _figure()
    positive = values[values > 0]
    logarithmic = values.min() >= 0 and len(positive) > 0 and positive.max() > 10 * positive.min()
    if logarithmic:
        edges = np.geomspace(max(positive.min(), positive.max() / 1e6), positive.max(), 31)
    else:
        edges = np.histogram_bin_edges(values, 30)
    for name, sample, colour in (("all candidates", values, GREY), ("relevant", values[relevant], BLUE)):
        if len(sample):
            drawn = sample[sample > 0] if logarithmic else sample
            shares = np.histogram(np.clip(drawn, edges[0], edges[-1]), edges)[0] / len(sample)
            zeros = f" ({1 - len(drawn) / len(sample):.0%} are 0)" if len(drawn) < len(sample) else ""
            axes.stairs(
                shares,
                edges,
                color=colour,
                fill=colour == GREY,
                alpha=0.35 if colour == GREY else 1,
                label=name + zeros,
            )
    axes.set(xlabel=_label(feature), ylabel="share of documents")
    if logarithmic:
        _log_x(axes)
    axes.margins(y=0.25)
    axes.legend()
    return figure


def _series(axes: Any, frame: Any, group: str, x: str, y: str) -> None:
    lines, names = [], []
    for (name, rows), colour, marker in zip(
        frame.groupby(group, sort=False), cycle(_SERIES), cycle("os^Dv"), strict=False
    ):
        lines += axes.plot(rows[x], rows[y], color=colour, marker=marker, markersize=3)
        names.append(_label(name))
    axes.set_ylabel(y.title())
    if len(lines) <= 12:
        axes.legend(lines, names, fontsize=7)  # given outright, or names that start with _ would be hidden


@_styled()
def correlation_plot(cuts: Any, curves: Any) -> Figure:
    """Pearson and Spearman by cut, and Spearman along any grids."""
    figure = Figure((4.2 * (2 + bool(len(curves))), 3.2), layout="constrained")
    panels = figure.subplots(1, 2 + bool(len(curves)))
    for axes, kind in zip(panels, ("pearson", "spearman"), strict=False):
        _series(axes, cuts, "method", "cut", kind)
        axes.set_xlabel("top nodes")
        if len(cuts):
            _log_x(axes)
    if len(curves):
        _series(panels[2], curves, "curve", "value", "spearman")
        panels[2].set_xlabel(", ".join(dict.fromkeys(curves["parameter"])))
    return figure
