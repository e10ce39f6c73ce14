"""What the program loads, and what it exports."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import rerank

LOADED = """
import atexit, sys
from rerank.cli import main
heavy = {"numpy", "numba", "jnius", "matplotlib", "pandas", "scipy.stats"}
atexit.register(lambda: print("loaded:", *sorted(heavy & set(sys.modules))))
main()
"""


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        ("--help", "loaded:"),
        ("--version", "loaded:"),
        ("apply run.txt --scores scores.tsv", "loaded: numpy"),
        ("eval qrels.txt run.txt", "loaded: numpy"),
        ("score links.tsv -m pagerank", "loaded: numba numpy"),
        ("sweep qrels.txt run.txt --graph links.tsv --folds 2", "loaded: numba numpy"),
        ("sweep qrels.txt run.txt --scores scores.tsv --folds 2 -o out", "loaded: matplotlib numba numpy pandas"),
    ],
)
def test_commands_load_only_what_they_need(tiny, tmp_path, arguments, expected):
    done = subprocess.run(
        [sys.executable, "-c", LOADED, *arguments.split()], cwd=tmp_path, capture_output=True, text=True
    )
    assert (done.returncode, done.stdout.splitlines()[-1]) == (0, expected)


def test_with_nowhere_to_cache_it_compiles_and_says_so(tiny, tmp_path):
    """Files stand where the cache folders would go, since permissions do not stop root."""
    package = shutil.copytree(
        Path(rerank.__file__).parent, tmp_path / "rerank", ignore=shutil.ignore_patterns("__pycache__")
    )
    for folder in [package, *(path for path in package.rglob("*") if path.is_dir())]:
        (folder / "__pycache__").touch()
    blocked = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"), str(tmp_path / "run.txt"))
    command = [sys.executable, "-m", "rerank", "score", "links.tsv", "-m", "indegree"]
    done = subprocess.run(command, cwd=tmp_path, env={**os.environ, **blocked}, capture_output=True, text=True)
    assert "b\t2" in done.stdout and done.stderr.count("Compiling kernels") == 1


def test_shell_completion_offers_commands():
    asking = {"_RERANK_COMPLETE": "complete_bash", "COMP_WORDS": "rerank sw", "COMP_CWORD": "1"}
    done = subprocess.run(
        [sys.executable, "-m", "rerank"], env={**os.environ, **asking}, capture_output=True, text=True
    )
    assert done.stdout.split() == ["sweep"]


def test_every_export_is_documented():
    page = (Path(__file__).parents[2] / "docs/python.md").read_text()
    assert [name for name in rerank.__all__ if not getattr(rerank, name).__doc__ or f"`{name}" not in page] == []


def test_sweeps_help_starts_with_the_common_options(cli):
    text = cli("sweep", "--help").out
    common = text[text.index("Options:") :].split("\n\n")[0]
    assert "--graph" in common and "--placebo" in common and text[: text.index(common) + len(common)].count("\n") < 24
