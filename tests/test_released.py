"""What the releases promised. A folder in released/ was written by the commit of its name, and never changes."""

import inspect
import json
import pkgutil
import shlex
import shutil
from functools import partial
from pathlib import Path

import pytest
import typer

import rerank
from rerank.cli import make_app
from rerank.experiment.settings import _KEYS
from rerank.graph.methods import all_methods

FOLDER = Path(__file__).with_name("released")
RELEASES = ("7122b1c", "ee18a08", "c5a302e")
EXTRAS = {"pyterrier": "pyterrier", "langchain": "langchain_core", "llama_index": "llama_index", "haystack": "haystack"}


def recorded(release, name):
    return json.loads((FOLDER / release / f"{name}.json").read_text())


def promised(part):
    return [pair for release in RELEASES for pair in recorded(release, "interface")[part].items()]


RANKINGS = [pytest.param(each, case, id=case["command"]) for each in RELEASES for case in recorded(each, "rankings")]


@pytest.mark.parametrize(("release", "case"), RANKINGS)
def test_commands_and_stored_files_give_the_same_ranking(cli, release, case):
    shutil.copytree(FOLDER / release, ".", dirs_exist_ok=True)
    for command in case["command"].split(" && "):
        assert "changed" not in cli(*shlex.split(command)).err
    topics = rerank.read_run(case["output"]).groupby("query_id")
    assert {topic: " ".join(rows["doc_id"]) for topic, rows in topics} == case["ranking"]
    if "score_sums" in case:  # these notice a changed constant that happens to move no document
        assert topics["score"].sum().tolist() == pytest.approx(case["score_sums"], abs=2e-4, rel=1e-6)


def test_a_model_of_each_format_version_is_kept():
    assert {json.loads(file.read_text())["version"] for file in FOLDER.rglob("model.json")} == {1, 2, 3}


@pytest.mark.parametrize(("name", "released"), promised("python"))
def test_every_call_still_binds(name, released):
    """In `released`, = marks a keyword-only parameter and ? an optional one."""
    for adapter, library in EXTRAS.items():
        if adapter in name:
            pytest.importorskip(library, reason=f"the {adapter} extra is not installed")
    target = pkgutil.resolve_name(name)
    assert callable(target)
    if not released:
        return
    signature = inspect.signature(target)
    if name.endswith("GraphRanker"):  # Haystack's metaclass hides the constructor
        signature = inspect.signature(partial(target.__init__, None))
    named = [each for each in released.split() if not each.startswith("*")]
    positional = [each.rstrip("?") for each in named if not each.startswith("=")]
    assert list(signature.parameters)[: len(positional)] == positional
    assert {each.strip("=?") for each in named} <= set(signature.parameters)
    required = [each for each in named if not each.endswith("?")]
    keywords = {each[1:]: None for each in required if each.startswith("=")}
    signature.bind(*[None] * (len(required) - len(keywords)), **keywords)


@pytest.mark.parametrize(("command", "flags"), promised("flags"))
def test_every_flag_remains(command, flags):
    parameters = typer.main.get_command(make_app()).commands[command].params
    assert set(flags.split()) <= {flag for each in parameters for flag in (*each.opts, *each.secondary_opts)}


def test_every_method_parameter_and_experiment_key_remains():
    for method, parameters in promised("methods"):
        assert set(parameters.split()) <= set(all_methods()[method].parameters)
    for section, keys in promised("experiment"):
        assert set(keys.split()) <= set(_KEYS[section])


def test_results_keep_their_attributes():
    qrels, run, scores = (FOLDER / "7122b1c" / name for name in ("qrels.txt", "base.run", "scores.tsv"))
    result = rerank.sweep(qrels, run, rerank.Features(scores, "pagerank"), w=1, k=2, a=3)
    (term,) = result.model.terms
    assert (term.feature, term.transform, term.w, term.k, term.a, term.offset) == ("pagerank", "sigm", 1, 2, 3, None)
    assert list(result.grid.columns) == ["transform", "w", "k", "a", "AP", "GMAP", "nDCG@10", "P@10"]
    assert list(result.folds.columns) == ["fold", "topics", "setting", "training", "baseline", "held-out"]
    evaluation = rerank.evaluate(qrels, {"old": run, "new": result.run})
    assert vars(evaluation.comparisons["new"]["AP"]) == pytest.approx(vars(result.comparison))
    assert evaluation.means["new"]["AP"] == pytest.approx(result.in_sample)
    assert evaluation.to_frame().shape == (2, 4) and evaluation.per_topic().shape == (12, 6)
    assert result.verdict().startswith("On held-out topics")
    assert len(rerank.correlate(scores).pairs) == 3
