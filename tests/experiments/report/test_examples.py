"""The report's examples: queries, titles, reasons and drawings."""

import re
import shutil

import numpy as np
import pytest
from library import library

import rerank
from rerank.experiments.report.examples import drawing
from rerank.experiments.report.plots import topic_changes

HOSTILE = "<b>&</b><svg onload=alert(1)>"


def test_a_drawing_has_a_cell_for_each_linked_pair():
    markup = drawing({HOSTILE: [(0, 2), (2, 0), (1, 2)], "unused": []}, [True, False, False])
    assert re.findall(r'<rect x="(\d+)" y="(\d+)"[^>]*#0072B2', markup) == [("1", "33"), ("17", "33")]
    assert markup.count("<circle") == 3 and HOSTILE not in markup and "unused" not in markup


@pytest.mark.parametrize(("count", "length", "are_named"), [(5, 3, True), (5, 32, False), (660, 3, False)])
def test_only_a_few_short_topic_ids_label_the_axis(count, length, are_named):
    topics = [f"t{number:0{length}}" for number in range(count)]
    (axes,) = topic_changes(topics, np.arange(count) - 2.0, "AP").axes
    labels = [each.get_text() for each in axes.get_xticklabels()]
    assert labels == topics[::-1] if are_named else not any(label.startswith("t") for label in labels)


def test_the_heading_has_the_runs_file_name_alone(tmp_path):
    books = library()
    rerank.write_run(books.run, tmp_path / "mine.run")
    rerank.write_sweep(rerank.sweep(books.qrels, tmp_path / "mine.run", corpus=books.records, divisions=1), "out")
    assert "<h1>Does the graph improve mine.run?</h1>" in (tmp_path / "out/report.html").read_text()


@pytest.mark.parametrize("uses_corpus", [True, False])
def test_in_a_browser_text_stays_text_and_no_table_scrolls(tmp_path, uses_corpus):
    playwright = pytest.importorskip("playwright.sync_api")
    if not (chromium := shutil.which("chromium")):
        pytest.skip("there is no Chromium on the PATH")
    books = library()
    graphs = rerank.corpus_graphs([{**each, "title": f"{each['title']} ({HOSTILE[:8] * 9})"} for each in books.records])
    features = rerank.Features(
        corpus=graphs, topics={topic: f"{text} {HOSTILE}" for topic, text in books.topics.items()}
    )
    if not uses_corpus:
        features = rerank.Features(graph=graphs.graphs["mentions"], methods="propagate(reward=gap,sharpness=4,steps=3)")
    rerank.write_sweep(rerank.sweep(books.qrels, books.run, features, divisions=1), tmp_path / "out")
    with playwright.sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=chromium, args=["--host-resolver-rules=MAP * ~NOTFOUND"])
        page = browser.new_context(viewport={"width": 900, "height": 800}, offline=True).new_page()
        page.goto((tmp_path / "out/report.html").as_uri())
        text = page.inner_text("body")
        assert (
            page.locator("b").count() == 0 and page.locator("svg").count() == page.locator(".drawing svg").count() >= 3
        )
        assert not page.evaluate("[...document.querySelectorAll('.scroll')].some(e => e.scrollWidth > e.clientWidth)")
        browser.close()
    if uses_corpus:
        assert text.index("What each graph adds") < text.index(HOSTILE) < text.index("mentioned by “")
