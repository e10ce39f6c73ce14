"""The manual's commands and code run as printed, and its links and tables match the product."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
from conftest import ROOT

from rerank.experiment.settings import _KEYS
from rerank.graph.methods import all_methods

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", (ROOT / page).read_text(), re.DOTALL | re.MULTILINE)


@pytest.fixture
def in_a_clone(tmp_path):
    for name in ("graphs", "runs", "qrels"):
        (tmp_path / name).symlink_to(ROOT / name)
    env = {**os.environ, "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}

    def run(*command):
        done = subprocess.run(command, cwd=tmp_path, env=env, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done.stdout

    return run


def test_the_readmes_commands(in_a_clone):
    """Those that install are run by .ci/run."""
    script = "".join(block for block in blocks("README.md", "sh") if block.startswith("rerank "))
    assert "On held-out topics" in in_a_clone("bash", "-ec", script)


def test_the_tutorial(in_a_clone, tmp_path):
    in_a_clone("bash", "-ec", "".join(blocks("docs/tutorial.md", "sh")))
    assert r"\begin{tabular}" in (tmp_path / "out/table.tex").read_text()
    assert list((tmp_path / "out/both").rglob("*.pdf")) and (tmp_path / "out/new.run").stat().st_size


def test_the_python_page(in_a_clone):
    assert "On held-out topics" in in_a_clone(sys.executable, "-c", *blocks("docs/python.md", "python"))


def test_the_example_of_a_new_method(in_a_clone):
    check = "import rerank; s = rerank.score('graphs/stdlib-imports.tsv', 'popular(boost=0)', 'pagerank')\n"
    check += "print((s.iloc[:, 1] - s.iloc[:, 2]).abs().sum())"
    assert float(in_a_clone(sys.executable, "-c", blocks("docs/architecture.md", "python")[0] + check)) < 1e-8


def test_ci_runs_the_readmes_two_commands():
    commands = [part for line in blocks("README.md", "sh")[0].splitlines() for part in line.split(" && ")]
    script = (ROOT / ".ci/run").read_text()
    assert len(commands) == 3 and all(f"\n{command}" in script for command in commands)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    broken = []
    for target, heading in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        file = page.parent / (target or page.name)
        if not file.exists() or (heading and f"# {heading.replace('-', ' ')}\n" not in file.read_text().lower()):
            broken.append((target, heading))
    assert not broken


@pytest.mark.parametrize(
    ("page", "names"),
    [("methods.md", list(all_methods())), ("commands.md", [k for keys in _KEYS.values() for k in keys])],
)
def test_every_method_and_experiment_key_is_documented(page, names):
    assert [name for name in names if f"`{name}`" not in (ROOT / "docs" / page).read_text()] == []


def test_the_readmes_results_are_those_of_the_results_page():
    table = (ROOT / "README.md").read_text().split("## Results")[1].split("\n## ")[0]
    figures = set(re.findall(r"0\.\d{4}", table))
    assert figures and figures <= set(re.findall(r"0\.\d{4}", (ROOT / "docs/results.md").read_text()))
