"""The report's examples: queries, titles, reasons and drawings."""

import shutil

import pytest
from library import library

import rerank
from rerank.report.examples import drawing

HOSTILE = "<b>&</b><svg onload=alert(1)>"


def test_a_drawing_has_an_arc_for_each_linked_pair():
    markup = drawing({HOSTILE: [(0, 2), (2, 0), (1, 2)], "unused": []}, [True, False, False])
    assert markup.count("Q") == 2 and markup.count("<circle") == 3 and HOSTILE not in markup and "unused" not in markup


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
        assert page.locator("b").count() == 0 and page.locator("svg").count() == page.locator(".drawing").count() >= 3
        assert not page.evaluate("[...document.querySelectorAll('.scroll')].some(e => e.scrollWidth > e.clientWidth)")
        browser.close()
    if uses_corpus:
        assert text.index("What each graph adds") < text.index(HOSTILE) < text.index("mentioned by “")
