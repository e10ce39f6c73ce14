"""What the releases promised. A folder in released/ was written by the commit of its name, and never changes."""

import inspect
import json
import pickle
import pkgutil
import shlex
import shutil
from functools import partial
from pathlib import Path

import pandas as pd
import pytest
import typer

import rerank
from rerank.cli import make_app
from rerank.experiments.pipeline.settings import KEYS
from rerank.graph.methods import all_methods
from rerank.retrieval.lucene import _ANALYSIS_KEY

FOLDER = Path(__file__).with_name("released")
RELEASES = ("7122b1c", "ee18a08", "c5a302e", "50cc73d")
EXTRAS = {"pyterrier": "pyterrier", "langchain": "langchain_core", "llama_index": "llama_index", "haystack": "haystack"}


def recorded(release, name):
    return json.loads((FOLDER / release / f"{name}.json").read_text())


def promised(part):
    return [pair for release in RELEASES for pair in recorded(release, "interface")[part].items()]


def check_ranking(run, case):
    topics = run.groupby("query_id")
    assert {topic: " ".join(rows["doc_id"]) for topic, rows in topics} == case["ranking"]
    if "score_sums" in case:  # these notice a changed constant that happens to move no document
        assert topics["score"].sum().tolist() == pytest.approx(case["score_sums"], abs=2e-4, rel=1e-6)


def skip_without_its_extra(name):
    for adapter, library in EXTRAS.items():
        if adapter in name:
            pytest.importorskip(library, reason=f"the {adapter} extra is not installed")


RANKINGS = [pytest.param(each, case, id=case["command"]) for each in RELEASES for case in recorded(each, "rankings")]


@pytest.mark.parametrize(("release", "case"), RANKINGS)
def test_commands_and_stored_files_give_the_same_ranking(cli, release, case):
    shutil.copytree(FOLDER / release, ".", dirs_exist_ok=True)
    for command in case["command"].split(" && "):
        assert "has changed" not in cli(*shlex.split(command)).err
    check_ranking(rerank.read_run(case["output"]), case)


def as_a_function(stage, name):
    """A stored reranker or adapter as a function from a query and its hits to new hits."""
    if "langchain" in name:
        documents = {each.id: each for each in stage.library.documents}
        return lambda query, hits: [
            (each.id, each.metadata["relevance_score"])
            for each in stage.compress_documents([documents[doc] for doc, _ in hits], query)
        ]
    if "pyterrier" in name:
        columns = ["docno", "score"]
        return lambda query, hits: stage(pd.DataFrame(hits, columns=columns).assign(qid="q", query=query))[
            columns
        ].to_numpy()
    return stage


@pytest.mark.parametrize(
    "case", recorded("50cc73d", "rerankers"), ids=lambda case: case.get("pickle") or str(case["options"])
)
def test_saved_and_pickled_rerankers_give_the_same_ranking(case):
    """The pickles were written with relative paths."""
    shutil.copytree(FOLDER / "50cc73d", ".", dirs_exist_ok=True)
    name = case.get("pickle", "")
    skip_without_its_extra(name)
    stored = pickle.loads(Path(name).read_bytes()) if name else rerank.Reranker(**case["options"])
    run = rerank.read_run("base.run").set_index("query_id")
    for stage in (stored, pickle.loads(pickle.dumps(stored))):
        reranked = as_a_function(stage, name)
        rows = [
            (topic, *hit[:2])
            for topic, query in rerank.read_topics("topics.tsv").to_numpy()
            for hit in reranked(query, run.loc[topic, ["doc_id", "score"]].to_numpy().tolist())
        ]
        check_ranking(pd.DataFrame(rows, columns=["query_id", "doc_id", "score"]), case)


def test_a_saved_or_pickled_reranker_can_be_changed_further():
    shutil.copytree(FOLDER / "50cc73d", ".", dirs_exist_ok=True)
    for reranker in (rerank.Reranker("changed"), pickle.loads(Path("pickles/changed.pickle").read_bytes())):
        reranker.add([{"id": "new", "title": "Quite New", "text": "words", "firm": "a"}])
        reranker.remove(["b4#0"])
        found = [hit.doc_id for hit in reranker("about Quite New", ["b0#0", "b8#0", "b4#0", "b6#0", "b10#0"])]
        assert len(found) == 3 and "new" in found and {"b8#0", "b4#0"}.isdisjoint(found)


def test_a_model_of_each_format_version_is_kept():
    assert {json.loads(file.read_text())["version"] for file in FOLDER.rglob("model.json")} == {1, 2, 3}


@pytest.mark.parametrize(("name", "released"), promised("python"))
def test_every_call_still_binds(name, released):
    """In `released`, = marks a keyword-only parameter and ? an optional one."""
    skip_without_its_extra(name)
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
        assert set(keys.split()) <= set(KEYS[section])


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


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("rerank.errors:InputError", "rerank:InputError"),
        ("rerank.models.model:Model", "rerank:Model"),
        ("rerank.integrations.reranker:Reranker", "rerank:Reranker"),
        ("rerank.recipes.weighted_sum:WeightedSum", "rerank.ranking.recipes.weighted_sum:WeightedSum"),
        ("rerank.models.transforms.transform:Transform", "rerank.ranking.models.transforms.transform:Transform"),
    ],
)
def test_an_old_path_gives_the_very_same_class(old, new):
    assert pkgutil.resolve_name(old) is pkgutil.resolve_name(new)


def test_a_path_that_never_was_is_still_an_error():
    with pytest.raises(ImportError):
        pkgutil.resolve_name("rerank.models.absent:Model")


def test_an_index_keeps_the_key_of_its_analysis():
    """Released indexes hold it. It looks like a module's name, and is none."""
    assert _ANALYSIS_KEY == "rerank" + ".analysis"
