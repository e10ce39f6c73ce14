"""The topics that gained and lost most: what moved, and why."""

from collections.abc import Mapping, Sequence
from html import escape

import numpy as np

from rerank.applying.applying import moves
from rerank.core.ids import Array
from rerank.evaluation.judgments import Judgments
from rerank.recipes.fitting.training import Choice
from rerank.recipes.recipe import Recipe
from rerank.report import plots
from rerank.report.page import Page
from rerank.report.tables import Listing

_TOPICS_EACH_WAY = 3
_HITS = 10
_LONGEST_QUERY = 400  # characters
_COLOURS = ("#D55E00", "#009E73", "#CC79A7", "#0072B2", "#E69F00", "#56B4E9")  # distinct to the colour-blind
_SPACING, _LINE = 44, 74  # pixels between two hits, and from the top to their row


def _arcs(pairs: Sequence[tuple[int, int]], colour: str, side: int) -> str:
    """Graphs take turns above and below the hits, so that few arcs cover each other."""
    paths = []
    for one, other in sorted({tuple(sorted(pair)) for pair in pairs}):
        left, right = (_SPACING * (place + 0.5) for place in (one, other))
        bend = _LINE + side * (30 + 12 * (other - one))
        paths.append(f"M{left:g} {_LINE}Q{(left + right) / 2:g} {bend} {right:g} {_LINE}")
    return f'<path d="{"".join(paths)}" fill="none" stroke="{colour}" stroke-width="1.5" opacity=".75"/>'


def drawing(links: Mapping[str, Sequence[tuple[int, int]]], is_relevant: Sequence[bool]) -> str:
    """The hits in a row, by their new rank, with an arc for each link. It is markup for `Page.drawing`."""
    shapes = []
    legend: list[str] = []
    for number, (graph, pairs) in enumerate(links.items()):
        if pairs:
            colour = _COLOURS[number % len(_COLOURS)]
            shapes.append(_arcs(pairs, colour, side=1 if len(legend) % 2 else -1))
            legend.append(f'<span style="color:{colour}">━</span>&nbsp;{escape(graph)}')
    for place, relevant in enumerate(is_relevant):
        fill, ink = ("#1b1f24", "#fff") if relevant else ("#fff", "#1b1f24")
        middle = _SPACING * (place + 0.5)
        shapes.append(f'<circle cx="{middle:g}" cy="{_LINE}" r="12" fill="{fill}" stroke="#1b1f24"/>')
        shapes.append(f'<text x="{middle:g}" y="{_LINE + 4}" fill="{ink}">{place + 1}</text>')
    style = 'text-anchor="middle" font-size="12" role="img" aria-label="The links among the top hits"'
    picture = f'<svg viewBox="0 0 {_SPACING * _HITS} {2 * _LINE}" {style}>{"".join(shapes)}</svg>'
    caption = f"The new top hits; relevant ones are filled. Links: {', '.join(legend) or 'none'}."
    return f"{picture}<figcaption>{caption}</figcaption>"


def _example(page: Page, recipe: Recipe, judgments: Judgments, choice: Choice, topic: int) -> None:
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

    query = (recipe.sources.queries or {}).get(judgments.topics[topic])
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
    choices: Sequence[Choice],
    changes: Array,
    measure: str,
    prefix: str = "",
) -> None:
    """`choices` has the one that ranked each judged topic."""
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
