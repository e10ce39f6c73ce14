"""The manual's commands and code run as printed, and its links and tables match the product."""

import json
import os
import re
import shutil
import socket
import subprocess
import sys
from pathlib import Path

import pytest
import typer
from conftest import ROOT

from rerank.cli import make_app
from rerank.experiments.pipeline.settings import KEYS
from rerank.graph.methods import all_methods

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
OF_OTHER_PROGRAMS = ("--data", "--work", "--extra", "--group", "--conf", "--driver-memory", "--py-files")


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", (ROOT / page).read_text(), re.DOTALL | re.MULTILINE)


def rounded(text):
    """The last digits of a score depend on the processor."""
    return re.sub(r"\d+\.\d{5,}", lambda number: f"{float(number[0]):.4f}", text)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.fixture
def in_a_clone(tmp_path):
    for name in ("graphs", "runs", "qrels", "examples"):
        (tmp_path / name).symlink_to(ROOT / name)
    env = {**os.environ, "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}

    def run(*command):
        done = subprocess.run(command, cwd=tmp_path, env=env, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done.stdout

    return run


def test_the_readmes_commands(in_a_clone, tmp_path):
    """Those that install are run by .ci/run."""
    in_a_clone("rerank", "dataset", "stdlib", "-o", "stdlib")
    for file in (tmp_path / "stdlib").iterdir():
        file.rename(tmp_path / file.name)
    (tmp_path / "my.run").symlink_to(ROOT / "runs/stdlib-bm25.run")
    script = "".join(block for block in blocks("README.md", "sh") if block.startswith("rerank "))
    assert in_a_clone("bash", "-ec", script).count("On held-out topics") == 2 and (tmp_path / "better.run").exists()


def test_the_tutorial(in_a_clone, tmp_path):
    in_a_clone("bash", "-ec", "".join(blocks("docs/tutorial.md", "sh")))
    assert r"\begin{tabular}" in (tmp_path / "out/table.tex").read_text()
    assert list((tmp_path / "out/tuned").rglob("*.pdf")) and (tmp_path / "out/new.run").stat().st_size
    assert (tmp_path / "out/priors/pairs.tex").read_text().count("indegree &") == 3

    (tmp_path / "study.toml").write_text(*blocks("docs/studies.md", "toml"))  # it goes on with the tutorial's files
    assert "Ours" in in_a_clone("bash", "-ec", *blocks("docs/studies.md", "sh"))


def test_the_page_on_cross_encoders(in_a_clone, minilm):
    assert " relevance " in in_a_clone("bash", "-ec", *blocks("docs/scorer.md", "sh"))


def test_the_page_on_the_server(in_a_clone):
    if not shutil.which("curl"):
        pytest.skip("it needs curl")
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = str(free.getsockname()[1])
    start, ask = (block.strip().replace("8000", port) for block in blocks("docs/server.md", "sh"))
    script = f"{start} &\ntrap 'kill $!' EXIT\n{ask} --noproxy '*' --retry 30 --retry-delay 1 --retry-connrefused"
    assert [each["index"] for each in json.loads(in_a_clone("bash", "-ec", script))["results"]] == [1, 0]


@pytest.mark.parametrize("page", ["README.md", "docs/methods.md"])
def test_the_worked_examples_show_real_output(in_a_clone, page):
    examples = [block.partition("\n") for block in blocks(page, "console") if "examples/five" in block]
    assert examples
    for command, _, output in examples:
        assert rounded(in_a_clone("bash", "-ec", command.removeprefix("$ "))) == rounded(output)


def test_the_spread_recipe_typed_as_a_method(in_a_clone):
    (typed,) = blocks("docs/methods.md", "sh")
    assert in_a_clone("bash", "-ec", typed) == in_a_clone("bash", "-ec", typed.partition(" -m ")[0])


def test_the_live_examples(in_a_clone, tmp_path):
    assert "mentioned by" in in_a_clone(sys.executable, "-c", blocks("README.md", "python")[0])
    lines = in_a_clone(sys.executable, "-c", "".join(blocks("docs/application.md", "python"))).splitlines()
    assert lines[1].startswith("a2 ") and lines[2] == "['a1', 'a3']"
    pytest.importorskip("npids")
    in_a_clone("bash", "-ec", *blocks("docs/integrations.md", "sh"))
    assert (tmp_path / "out/gar/pt_meta.json").exists()


def test_the_python_page(in_a_clone):
    assert "On held-out topics" in in_a_clone(sys.executable, "-c", "".join(blocks("docs/python.md", "python")))


def test_the_example_of_a_new_method(in_a_clone):
    check = "import rerank; s = rerank.score('graphs/stdlib-imports.tsv', 'popular(boost=0)', 'pagerank')\n"
    check += "print((s.iloc[:, 1] - s.iloc[:, 2]).abs().sum())"
    assert float(in_a_clone(sys.executable, "-c", blocks("docs/architecture.md", "python")[0] + check)) < 1e-8


def test_ci_runs_the_readmes_two_commands():
    (block,) = [each for each in blocks("README.md", "sh") if "pytest" in each]
    commands = [part for line in block.splitlines() for part in line.split(" && ")]
    script = (ROOT / ".ci/run").read_text()
    assert len(commands) == 3 and all(f"\n{command}" in script for command in commands)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    broken = []
    for target, heading in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        file = page.parent / (target or page.name)
        if not file.exists() or (heading and heading not in anchors(file)):
            broken.append((target, heading))
    assert not broken


@pytest.mark.parametrize(
    ("page", "names"),
    [("methods.md", list(all_methods())), ("studies.md", [k for keys in KEYS.values() for k in keys])],
)
def test_every_method_and_experiment_key_is_documented(page, names):
    assert [name for name in names if f"`{name}`" not in (ROOT / "docs" / page).read_text()] == []


@pytest.mark.parametrize(("page", "heading"), [("README.md", "## Results"), ("docs/methods.md", "## Other ways")])
def test_repeated_results_are_those_of_the_results_page(page, heading):
    table = (ROOT / page).read_text().split(heading)[1].split("\n##")[0]
    figures = set(re.findall(r"[+-]\d+\.\d%", table))
    assert figures and all(figure in (ROOT / "docs/results.md").read_text() for figure in figures)


def test_the_example_of_a_plug_in(in_a_clone, tmp_path):
    (tmp_path / "authors.py").write_text(blocks("docs/extending.md", "python")[0])
    assert " author " in in_a_clone("bash", "-ec", *blocks("docs/extending.md", "sh"))
    assert "enigma\tlorenz" in (tmp_path / "out/authors.tsv").read_text()


def code_in(page):
    """What a page sets as code, outside its blocks."""
    return re.findall(r"`([^`\n]+)`", re.sub(r"(?ms)^```.*?^```", "", page.read_text()))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_paths_that_the_manual_mentions_exist(page):
    known = [
        f"/{file.relative_to(ROOT).as_posix()}"
        for top in ("rerank", "tests", "scripts")
        for file in (ROOT / top).rglob("*")
    ]
    paths = [each.rstrip("/") for each in code_in(page) if re.fullmatch(r"[\w/]+(\.py|/)", each)]
    missing = [
        path for path in paths if not (ROOT / path).exists() and not any(own.endswith(f"/{path}") for own in known)
    ]
    assert set(missing) <= {"authors.py", "recent.py", "same_number.py"}  # which the reader writes


def test_the_names_that_the_architecture_mentions_exist():
    source = "\n".join(file.read_text() for file in (ROOT / "rerank").rglob("*.py"))
    defined = {
        *re.findall(r"(?m)^\s*(?:class |def )?(\w+)\s*[(:=]", source),
        *(each.stem for each in (ROOT / "rerank").rglob("*")),
    }
    names = [each.removesuffix("()") for each in code_in(ROOT / "docs/architecture.md")]
    names = [name for name in names if re.fullmatch(r"\w+(\.\w+)?", name) and not name.endswith((".py", ".json"))]
    assert names and [name for name in names if not set(name.split(".")) <= {*defined, "rerank"}] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_flags_that_the_manual_mentions_exist(page):
    commands = typer.main.get_command(make_app()).commands.values()
    flags = {flag for command in commands for each in command.params for flag in (*each.opts, *each.secondary_opts)}
    mentioned = {flag for code in code_in(page) for flag in re.findall(r"(?<![\w-])--[a-z][\w-]*", code)}
    assert mentioned - flags <= {"--help", "--install-completion", "--author-field", *OF_OTHER_PROGRAMS}
