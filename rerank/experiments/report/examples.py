"""The topics that gained and lost most: what moved, and why."""

from collections.abc import Mapping, Sequence
from html import escape

import numpy as np

from rerank.core.ids import Array
from rerank.evaluation.judgments import Judgments
from rerank.experiments.report import plots
from rerank.experiments.report.page import Page
from rerank.experiments.report.tables import Listing
from rerank.ranking.apply import moves
from rerank.ranking.recipes.fitting.training import FoldFit
from rerank.ranking.recipes.recipe import Recipe

_TOPICS_EACH_WAY = 3
_HITS = 10
_LONGEST_QUERY = 400  # characters
_INK, _FAINT = "#1b1f24", "#eef0f3"
_CELL = 16  # pixels


def _grid(pairs: Sequence[tuple[int, int]], is_relevant: Sequence[bool]) -> str:
    """One graph as a triangle with a cell for each pair of hits. Unlike lines, cells never cover each other."""
    linked = {(max(pair), min(pair)) for pair in pairs}
    shapes = []
    for row, relevant in enumerate(is_relevant):
        for column in range(row):
            fill = plots.BLUE if (row, column) in linked else _FAINT
            size = f'width="{_CELL - 2}" height="{_CELL - 2}"'
            shapes.append(f'<rect x="{_CELL * column + 1}" y="{_CELL * row + 1}" {size} fill="{fill}"/>')
        fill, ink = (_INK, "#fff") if relevant else ("#fff", _INK)
        middle = _CELL * row + _CELL // 2
        shapes.append(f'<circle cx="{middle}" cy="{middle}" r="{_CELL // 2}" fill="{fill}"/>')
        shapes.append(f'<text x="{middle}" y="{middle + 4}" fill="{ink}">{row + 1}</text>')
    side = _CELL * _HITS
    style = 'text-anchor="middle" font-size="10" role="img" aria-label="The links among the top hits"'
    return f'<svg width="{side}" height="{side}" {style}>{"".join(shapes)}</svg>'


def drawing(links: Mapping[str, Sequence[tuple[int, int]]], is_relevant: Sequence[bool]) -> str:
    """The links among the top hits, with a small picture for each graph. It is markup for `Page.drawing`."""
    pictures = [f"<div>{_grid(pairs, is_relevant)}{escape(graph)}</div>" for graph, pairs in links.items() if pairs]
    if not pictures:
        return "<figcaption>No two of the new top hits are linked.</figcaption>"
    caption = (
        "The new top hits, by rank; relevant ones are dark. A blue cell links the hit above it to the one on its right."
    )
    return f"{''.join(pictures)}<figcaption>{caption}</figcaption>"


def _example(page: Page, recipe: Recipe, judgments: Judgments, choice: FoldFit, topic: int) -> None:
    run = choice.run
    place = int(judgments.places_in(run)[topic])
    old = run.starts[place] + np.arange(min(_HITS, run.lengths[place]))
    new = run.order_by(recipe.scores(run, choice.terms))[old]
    is_relevant = judgments.grades_of(run) > 0

    def ids_of(rows: Array) -> list[str]:
        return run.doc_ids.take(run.docs[rows]).to_pylist()

    def shown(rows: Array) -> list[str]:
        titles = recipe.titles(run, rows)
        names = []
        for doc, title, relevant in zip(ids_of(rows), titles, is_relevant[rows], strict=True):
            name = f"{title} ({doc})" if title and titles.count(title) > 1 else title or doc
            names.append(f"✓ {name}" if relevant else name)
        return names

    query = (recipe.inputs.queries or {}).get(judgments.topics[topic])
    if query:
        page.paragraph(query if len(query) <= _LONGEST_QUERY else f"{query[:_LONGEST_QUERY]}…", "query")
    why = moves(recipe, run, choice.terms, new) if choice.terms else [""] * len(new)
    rows = list(zip(range(1, len(new) + 1), shown(old), shown(new), why, strict=True))
    page.table(Listing(["rank", "before", "after", "why"], rows, "✓ marks a relevant document."))
    links = recipe.links_among(run, new)
    if links:
        page.drawing(drawing(links, is_relevant[new].tolist()))


def topics(
    page: Page,
    recipe: Recipe,
    judgments: Judgments,
    choices: Sequence[FoldFit],
    changes: Array,
    measure: str,
    prefix: str = "",
) -> None:
    """Show the topics that gained and lost most. `choices` has the one that ranked each judged topic."""
    page.heading("Gains and losses by topic", 3 if prefix else 2)
    if not changes.any():
        page.paragraph(f"No topic's {measure} changed.")
        return
    caption = f"The change in {measure} for each of the {len(changes)} topics, best first."
    page.figures([(f"{prefix}topics", plots.topic_changes(judgments.topics, changes, measure), caption)])
    order = np.argsort(-changes, kind="stable")
    gained = [topic for topic in order[:_TOPICS_EACH_WAY] if changes[topic] > 0]
    lost = [topic for topic in order[::-1][:_TOPICS_EACH_WAY] if changes[topic] < 0]
    for topic in (*gained, *lost):
        if judgments.places_in(choices[topic].run)[topic] >= 0:
            page.heading(f"Topic {judgments.topics[topic]}: {measure} {changes[topic]:+.4f}", 4 if prefix else 3)
            _example(page, recipe, judgments, choices[topic], int(topic))
