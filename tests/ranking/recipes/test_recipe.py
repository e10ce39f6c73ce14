"""A recipe is one file. This toy gets every command from its own."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from conftest import ROOT
from planted import planted

import rerank

TOY = """
from rerank.ranking.models.model import make_term
from rerank.ranking.recipes.recipe import Recipe


class Toy(Recipe):
    takes = {"graph"}

    def with_weight(self, w):
        return self.model(make_term("lexboost(neighbours=4)", "linear", w=w))

    def untuned(self):
        return self.with_weight(0.5)

    def fit(self, training):
        tried = [self.choice(self.with_weight(w), training) for w in (0, 0.5, 2)]
        return [max(tried, key=lambda choice: choice.values[topics].mean()) for topics in training.topic_sets()]
"""
COMMANDS = """
from rerank.cli import run
toy = "run.txt --graph links.tsv --recipe toy"
for command in (
    f"apply {toy} -o untuned.run",
    f"explain {toy} --topic t1",
    f"sweep qrels.txt {toy} --placebo 2 --first-stage worse.run -o out",
    "apply run.txt --model out/model.json -o tuned.run",
):
    assert run(command.split()) == 0
"""


def test_a_new_recipe_is_one_file(cli, write):
    bed = planted(topics=10, hits=40).write()
    rerank.write_run(bed.run.assign(score=-bed.run["score"]), "worse.run")
    shutil.copytree(ROOT / "rerank", "rerank")
    write("rerank/ranking/recipes/toy.py", TOY)
    done = subprocess.run([sys.executable, "-c", COMMANDS], capture_output=True, text=True)
    assert done.returncode == 0 and "reason" in done.stdout, done.stderr

    features = rerank.Features(graph="links.tsv", methods="lexboost(neighbours=4)")
    untuned = rerank.apply("run.txt", features, w=0.5)
    assert rerank.read_run("untuned.run").equals(untuned)
    by_grid = rerank.sweep("qrels.txt", "run.txt", features, w=[0, 0.5, 2], placebo=2)
    assert rerank.read_run("out/cv.run").equals(by_grid.run)
    assert rerank.read_run("tuned.run").equals(rerank.apply("run.txt", model=by_grid.model))
    summary = json.loads(Path("out/summary.json").read_text())
    assert summary["placebo"]["gains"] == pytest.approx(by_grid.controls.placebo.gains)
    assert summary["divisions"]["changes"] == pytest.approx([each.change for each in by_grid.controls.divisions])
    stored = json.loads(Path("out/model.json").read_text())
    assert (stored["recipe"], stored["recipe_version"]) == ("toy", 1)
    assert "unknown recipe 'toy'" in cli("apply", "run.txt", "--model", "out/model.json", code=2).err


def test_a_recipe_refuses_other_sources_and_newer_models(cli, tiny):
    assert "takes no --scores" in cli("apply", "run.txt", "--scores", "scores.tsv", "--recipe", "spread", code=2).err
    assert "needs a method" in cli("apply", "run.txt", "--graph", "links.tsv", "--recipe", "priors", code=2).err
    cli("sweep", "qrels.txt", "run.txt", "--graph", "links.tsv", "--folds", 2, "-o", "out")
    model = Path("out/model.json")
    model.write_text(model.read_text().replace('"recipe_version": 1', '"recipe_version": 2'))
    assert "version 2 of spread" in cli("apply", "run.txt", "--model", model, code=2).err


@pytest.mark.parametrize("keep", [True, False])
def test_spread_is_the_released_form_of_propagate(keep):
    bed = planted(topics=4)
    calls = rerank.method("spread", keep=keep), rerank.method("propagate", reward="gap", steps=3, gamma=0.9, keep=keep)
    new, old = (rerank.apply(bed.run, rerank.Features(graph=bed.graph, methods=call)) for call in calls)
    assert new.equals(old)
