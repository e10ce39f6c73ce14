import base64
import html
import re
import shutil
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from markdown_it import MarkdownIt

import rerank
from rerank.experiments.report.floe import floe
from rerank.experiments.report.tables import Listing
from rerank.formats.runs import load_run

HOSTILE = r"=<b>$x_1^$|*a*&[b]%#{\}"


def test_names_stay_text_in_every_format():
    table = Listing(["run", "AP"], [[HOSTILE, 0.5]])
    cells = re.findall("<td.*?>(.*)</td>", MarkdownIt().enable("table").render(table.render("markdown")))
    assert cells == [html.escape(HOSTILE), "0.5000"]
    escaped = r"=\textless{}b\textgreater{}\$x\_1\textasciicircum{}\$"
    escaped += r"\textbar{}{*}a{*}\&{[}b{]}\%\#\{\textbackslash{}\} & 0.5000"
    assert escaped in table.render("latex")
    assert html.escape(HOSTILE) in table.render("html")
    assert table.render("tsv").splitlines()[1] == f"'{HOSTILE}\t0.5"


def test_floe_recovers_a_known_log_ratio():
    """Relevant documents have ln S ~ N(1, 1) and the top ones N(0, 1), so the log ratio is ln S − 1/2."""
    random, size = np.random.default_rng(0), 40_000
    run = load_run(pd.DataFrame({"query_id": "q", "doc_id": np.arange(size), "score": -np.arange(size)}))
    grades = (np.arange(size) >= size // 2).astype(int)
    estimate = floe(run, grades, np.exp(random.normal(grades, 1)))
    assert estimate.log_ratio == pytest.approx(np.log(estimate.values) - 0.5, abs=0.25)
    assert floe(run, grades, np.ones(size)) is None


@pytest.fixture(scope="module")
def report(sample, tmp_path_factory):
    """A sweep in which every id and name is hostile."""
    folder = tmp_path_factory.mktemp("report")
    run, qrels = (
        frame.assign(query_id=HOSTILE + frame["query_id"], doc_id=HOSTILE + frame["doc_id"])
        for frame in (rerank.read_run(sample.run), rerank.read_qrels(sample.qrels))
    )
    scores = rerank.score(sample.links, "pagerank").rename(columns={"pagerank": HOSTILE})
    rerank.write_run(run, folder / "<b>$_.run")
    result = rerank.sweep(qrels, folder / "<b>$_.run", scores.assign(doc_id=HOSTILE + scores["doc_id"]), w="1,2,4")
    rerank.write_sweep(result, folder, figures=["svg", "pdf"], command="rerank sweep '</pre><b>'")
    return folder, result


def test_the_report_has_every_part_and_figures_keep_text(report):
    folder, result = report
    page = (folder / "report.html").read_text()
    for part in (
        *result.verdict().splitlines(),
        r"\begin{tabular}",
        "✓ marks a relevant document.",
        "FLOE",
        "coverage",
        "SHA-256",
        rerank.__version__,
    ):
        assert html.escape(part) in page
    assert "<b>" not in page and not re.search(r'(src|href)="(?!data:)', page)
    figures = [ElementTree.fromstring(base64.b64decode(found)) for found in re.findall(r'base64,([^"]+)', page)]
    assert sum(HOSTILE in "".join(figure.itertext()) for figure in figures) == 2
    names = {"heat-w-k", "heat-w-a", "topics", "floe-1", "distribution-1"}
    assert {path.name for path in (folder / "figures").iterdir()} == {
        f"{n}.{kind}" for n in names for kind in ("svg", "pdf")
    }


@pytest.mark.parametrize("width", [1280, 360])
def test_in_a_real_browser(report, width):
    playwright = pytest.importorskip("playwright.sync_api", reason="playwright is not installed")
    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")):
        pytest.skip("there is no Chromium on the PATH")
    folder, result = report
    with playwright.sync_playwright() as driver:
        browser = driver.chromium.launch(
            executable_path=chromium, args=["--disable-quic", "--host-resolver-rules=MAP * ~NOTFOUND"]
        )
        page = browser.new_context(viewport={"width": width, "height": 800}, offline=True).new_page()
        requests = []
        page.on("request", lambda request: requests.append(request.url))
        page.goto((folder / "report.html").as_uri())
        assert page.inner_text(".verdict") == result.verdict().splitlines()[0]
        assert HOSTILE in page.inner_text("body") and page.locator("b").count() == 0
        assert page.evaluate("[...document.images].map(image => image.naturalWidth > 0)") == [True] * 5
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        page.click("summary")
        assert page.locator("details pre").is_visible()
        assert page.pdf().startswith(b"%PDF")
        assert [url for url in requests if not url.startswith("data:")] == [(folder / "report.html").as_uri()]
        browser.close()
