"""Imports run one way, options are declared once, and the types catch mistakes."""

import ast
import inspect
import shutil
import subprocess
import sys
from graphlib import TopologicalSorter
from typing import Any

import pytest
from conftest import ROOT

import rerank
from rerank.corpus.options import CHOICE_OPTIONS, TOPIC_COLUMNS
from rerank.experiments.sweeping.options import SWEEP_OPTIONS, SweepOptions
from rerank.ranking.models.options import POLICY_OPTIONS, TERM_OPTIONS, ApplySettings

# A layer may import only those before it.
LAYERS = (
    "moved", "core", "formats", "datasets", "retrieval", "graph", "corpus", "signals", "evaluation", "ranking",
    "experiments", "integrations", "cli", "__main__",
)  # fmt: skip
STEP = """
from rerank.ranking.models.transforms.transform import ShapeParameter, Transform

class Step(Transform):
    w = 10.0
    parameters = {"edge": ShapeParameter(1.0, (1.0, 2.0), "Where it rises")}

    def curve(self, scaled, edge):
        return 1.0 * (scaled.values > edge)
"""


def imported(node):
    """The package's modules that some code imports, also inside functions or only for its types."""
    if isinstance(node, ast.ImportFrom):
        names = (f"{node.module}.{alias.name}" for alias in node.names)
        return {name if name in MODULES else node.module for name in names} & set(MODULES) - {"rerank"}
    return {name for child in ast.iter_child_nodes(node) for name in imported(child)}


MODULES = {
    ".".join(file.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): ast.parse(file.read_text())
    for file in (ROOT / "rerank").rglob("*.py")
}
IMPORTS = {name: imported(tree) for name, tree in MODULES.items() if name != "rerank"}


def layer(module):
    return next(place for place, name in enumerate(LAYERS) if f"{module}.".startswith(f"rerank.{name}."))


def test_imports_run_one_way():
    assert [(name, other) for name, others in IMPORTS.items() for other in others if layer(other) > layer(name)] == []


def test_no_modules_import_each_other():
    assert set(TopologicalSorter(IMPORTS).static_order()) == set(IMPORTS)


def test_a_new_transform_is_one_file(tiny, tmp_path, write):
    shutil.copytree(ROOT / "rerank", tmp_path / "rerank")
    write("rerank/ranking/models/transforms/step.py", STEP)

    def run(command):
        arguments = [sys.executable, "-m", "rerank", *command.split()]
        return subprocess.run(arguments, cwd=tmp_path, capture_output=True, text=True, check=True).stdout

    assert run("apply run.txt --scores scores.tsv -t step --edge 2").startswith("1 Q0 b 1 12")
    run("sweep qrels.txt run.txt --scores scores.tsv -t step -w 3 --folds 2 -o out")
    assert run("apply run.txt --model out/model.json").startswith("1 Q0 b 1 5")


def test_the_typed_keywords_are_the_declared_options():
    assert set(ApplySettings.__annotations__) == {
        each.name for each in (*TERM_OPTIONS, *POLICY_OPTIONS, *CHOICE_OPTIONS, TOPIC_COLUMNS)
    }
    assert set(SweepOptions.__annotations__) == {each.name for each in SWEEP_OPTIONS}


@pytest.mark.parametrize("name", [name for name in rerank.__all__ if inspect.isfunction(getattr(rerank, name))])
def test_a_public_function_is_typed_and_has_an_example(name):
    function = getattr(rerank, name)
    required = [each for each in inspect.signature(function).parameters.values() if each.default is each.empty]
    assert [each.name for each in required if each.annotation is Any and each.kind is not each.VAR_KEYWORD] == []
    assert "Example:" in function.__doc__


def test_mypy_rejects_nonsense(write):
    api = pytest.importorskip("mypy.api")
    program = 'import rerank\nrerank.sweep("q", "r", graph="g", w=[1, 2])\nrerank.sweep(1, 2, 3, scale="Mean")\n'
    options = ["--config-file", str(ROOT / "pyproject.toml"), "--cache-dir", str(ROOT / ".mypy_cache")]
    report = api.run([*options, str(write("program.py", program))])[0]
    assert report.count("program.py:3: error") == 4 and "program.py:2" not in report


def test_the_project_itself_uses_no_old_path():
    files = [file for folder in ("rerank", "scripts", "tests") for file in (ROOT / folder).rglob("*.py")]
    nodes = (node for file in files for node in ast.walk(ast.parse(file.read_text())))
    names = {node.module for node in nodes if isinstance(node, ast.ImportFrom) and node.module.startswith("rerank.")}
    assert names - set(MODULES) == set()
