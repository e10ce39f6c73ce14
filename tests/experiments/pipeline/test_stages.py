"""A result always follows its current inputs."""

import shutil
import sys
from pathlib import Path

import pytest
from planted import planted

import rerank
from rerank.graph.registry import METHODS

OWN_METHOD = '''
from rerank.graph.registry import method
from rerank.graph.solver import Solution

@method("Ours")
def own(graph, solver):
    """A test method."""
    return Solution(graph.{}.degrees())
'''


def test_two_teleports_in_memory_are_two_features(cli, tiny):
    calls = [rerank.method("pagerank", teleport={node: 1}) for node in "ac"]
    scores = rerank.score("links.tsv", calls).set_index("doc_id")
    assert scores.loc["c"].tolist() == pytest.approx([0, 0.15])
    features = rerank.Features(graph="links.tsv", methods=calls)
    assert rerank.sweep("qrels.txt", "run.txt", features, folds=2).grid["feature"].nunique() == 2


def test_link_prior_follows_its_parameters(cli, tiny):
    pytest.importorskip("pyterrier")
    from rerank.integrations.pyterrier import LinkPrior

    def stage(node, **settings):
        call = rerank.method("pagerank", teleport={node: 1})
        return LinkPrior(rerank.Features(graph="links.tsv", methods=call), **settings)

    hits = rerank.read_run("run.txt").rename(columns={"query_id": "qid", "doc_id": "docno"})
    changed = stage("a", k=3, a=2)
    first = changed(hits)
    changed.set_parameter("teleport", {"c": 1})
    for transform in ("log", "satu", "sigm"):
        changed.set_parameter("transform", transform)
    assert changed(hits).equals(stage("c", k=3, a=2)(hits)) and not changed(hits).equals(first)


def test_an_edited_method_is_run_again(cli, tiny, write, monkeypatch):
    write("e.toml", 'methods = ["own"]\n[data]\nrun = "run.txt"\nqrels = "qrels.txt"\nlinks = "links.tsv"\n')
    monkeypatch.syspath_prepend(".")
    for side, expected in (("incoming", 2), ("outgoing", 1)):
        write("own_method.py", OWN_METHOD.format(side))
        shutil.rmtree("__pycache__", ignore_errors=True)
        __import__("own_method")
        try:
            cli("experiment", "e.toml", "-o", "out")
        finally:
            del METHODS["own"], sys.modules["own_method"]
        assert rerank.read_scores("out/scores.tsv").set_index("doc_id")["own"]["b"] == expected


@pytest.fixture
def tuned(cli, tiny, write):
    write("map.tsv", "a\ta\nb\tb\nc\tc\n")
    write("nodes.txt", "a\nb\nc\n")
    write("seeds.tsv", "a\t1\n")
    graph = "--graph links.tsv --id-map map.tsv --nodes nodes.txt -m pagerank(teleport=seeds.tsv)"
    cli(*f"sweep qrels.txt run.txt {graph} -w 5 --folds 2 -o out".split())
    return cli("apply", "run.txt", "--model", "out/model.json")


@pytest.mark.parametrize("file", ["links.tsv", "map.tsv", "nodes.txt", "seeds.tsv"])
def test_a_model_notices_any_changed_file(cli, tuned, write, file):
    write(file, Path(file).read_text() + {"nodes.txt": "d\n", "seeds.tsv": "b\t1\n"}.get(file, "d\td\n"))
    assert "has changed" not in tuned.err
    assert f"{file} has changed" in cli("apply", "run.txt", "--model", "out/model.json").err


def test_a_model_moves_with_its_files(cli, tuned, tmp_path_factory, monkeypatch):
    home, moved = Path.cwd(), tmp_path_factory.mktemp("moved")
    for file in home.iterdir():
        shutil.move(file, moved)
    assert cli("apply", moved / "run.txt", "--model", moved / "out/model.json").out == tuned.out


def test_sweep_advises_only_options_that_it_has(cli):
    planted().write()
    call = "pagerank(alpha=0.999999999999999)"
    message = cli("sweep", "qrels.txt", "run.txt", "--graph", "links.tsv", "-m", call, code=2).err
    assert "converge" in message and "--max-iterations" not in message.replace("rerank score --max-iterations", "")
