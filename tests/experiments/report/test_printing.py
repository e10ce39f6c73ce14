"""Tables that go into a paper."""

import csv
import html
import io
import re
import shutil
import subprocess
from pathlib import Path

import pytest
from planted import planted

import rerank

NAMES = ["a_b & 50%", "=1+1", "[x] {y} $z^#~\\ <b>|--"]


@pytest.fixture
def printed(cli):
    planted().write()
    for number in (1, 2):
        cli("apply", "run.txt", "--graph", "links.tsv", "-w", number / 2, "-o", f"w={number}.run")
    runs = [f"{name}={file}" for name, file in zip(NAMES, ["run.txt", "w=1.run", "w=2.run"], strict=True)]
    return lambda format: cli("eval", "qrels.txt", *runs, "--format", format, "--decimals", 3).out


def test_every_format_has_the_same_numbers_and_keeps_names_as_text(printed):
    means = rerank.evaluate("qrels.txt", ["run.txt", "w=1.run", "w=2.run"]).to_frame()
    expected = [f"{value:.3f}" for value in means.to_numpy().ravel()]
    best = sorted(
        f"{value:.3f}" for name in means for value in means[name].round(3) if value == means[name].round(3).max()
    )
    texts = {format: printed(format) for format in ("latex", "markdown", "csv", "html")}
    for text in texts.values():
        assert re.findall(r"0\.\d{3}\b", text) == expected
    for format, bold in (("latex", r"\\textbf\{(.*?)\}"), ("markdown", r"\*\*(.*?)\*\*"), ("html", "<strong>(.*?)<")):
        assert sorted(re.findall(bold, texts[format])) == best
    assert [row[0] for row in csv.reader(io.StringIO(texts["csv"]))] == ["run", NAMES[0], "'=1+1", NAMES[2]]
    assert all(html.escape(name) in texts["html"] for name in NAMES) and "<b>" not in texts["html"] + texts["markdown"]
    assert re.search(r"\\caption\{.*paired t-test against a\\_b \\& 50\\%.*\}\n.*\n\\toprule", texts["latex"])
    assert "\\hline" not in texts["latex"] and not re.search("^%", texts["latex"], re.M)


def test_the_latex_compiles(printed):
    if not shutil.which("pdflatex"):
        pytest.skip("pdflatex is not installed")
    start = r"\documentclass{article}\usepackage{booktabs}\begin{document}"
    Path("paper.tex").write_text(f"{start}\n{printed('latex')}\\end{{document}}")
    done = subprocess.run(["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "paper.tex"], capture_output=True)
    assert done.returncode == 0, done.stdout.decode()[-600:]


def test_a_file_with_a_sign_in_its_name_is_still_a_file(cli, tiny):
    shutil.copy("run.txt", "k1=run.txt")
    assert list(cli("eval", "qrels.txt", "k1=run.txt", "B=k1=run.txt", "--format", "json").json) == ["k1=run.txt", "B"]
    assert "two runs are named" in cli("eval", "qrels.txt", "A=run.txt", "A=run.txt", code=2).err
    assert "absent.run" in cli("eval", "qrels.txt", "A=absent.run", code=2).err
    cli("eval", "qrels.txt", "A=run.txt", "-o", "run.txt", code=2)


def test_each_pair_equals_its_own_sweep(cli):
    data = planted(topics=15, hits=40).write()
    methods, transforms = ["indegree", "propagate(gamma=0.6,sharpness=4,p=0)"], ["sigm", "log"]
    command = ["sweep", "qrels.txt", "run.txt", "--graph", "links.tsv", "-m", methods[0], "-m", methods[1]]
    shown = cli(*command, "-t", *transforms, "--each-pair", "-o", "out").out
    header, baseline, *rows = csv.reader(io.StringIO(Path("out/pairs.tsv").read_text()), delimiter="\t")
    assert header[:9] == ["method", "transform", "AP", "GMAP", "nDCG@10", "P@10", "w", "k", "a"] and len(rows) == 4
    for row, (method, transform) in zip(rows, [(m, t) for m in methods for t in transforms], strict=True):
        alone = rerank.sweep(
            data.qrels, "run.txt", rerank.Features(graph="links.tsv", methods=method), transform=transform
        )
        (term,) = alone.model.terms
        assert list(map(float, row[2:6])) == pytest.approx(list(alone.evaluation.means["held-out"].values()))
        assert (row[1], float(row[6])) == (transform, term.w)
        assert row[-2] == f"{(alone.folds['setting'] == str(alone.model)).sum()} of 5"
    assert float(baseline[2]) == pytest.approx(alone.comparison.baseline)
    assert "folds that agree" in shown and "folds that agree" in Path("out/report.html").read_text()


def test_what_most_users_need_is_on_the_first_screen_of_sweep(cli):
    screen = "\n".join(cli("sweep", "--help").out.splitlines()[:24])
    for flag in ("--corpus", "--topics", "--text-match", "--scorer", "--graph", "--method", "--measure", "--output"):
        assert f"{flag} " in screen
