"""What a stored model records."""

import json
from pathlib import Path

import pytest
from planted import planted

import rerank


def test_a_model_knows_its_first_stage(cli):
    bed = planted(topics=8, hits=30).write()
    worse = bed.run.assign(score=-bed.run["score"])
    rerank.write_run(worse, "worse.run")
    rerank.write_run(bed.run.query("query_id == 't1'"), "new.run")
    cli("sweep", "qrels.txt", "worse.run", "--graph", "links.tsv", "--first-stage", "run.txt", "-o", "out")
    messages = {
        name: cli("apply", name, "--model", "out/model.json").err for name in ("run.txt", "worse.run", "new.run")
    }
    assert "first stage" not in messages["run.txt"]
    assert "run.txt, which beat worse.run" in messages["worse.run"]
    assert "made in the same way" in messages["new.run"]
    written = cli("eval", "qrels.txt", "out/cv-baseline.run", "--format", "json").json["out/cv-baseline.run"]
    assert written["AP"] == pytest.approx(json.loads(Path("out/summary.json").read_text())["baseline"])


def test_a_model_with_shares_is_not_stamped_version_1():
    bed = planted(topics=6, hits=20)
    features = rerank.Features(graphs=[bed.graph, bed.graph], methods="indegree")
    stored = json.loads(rerank.sweep(bed.qrels, bed.run, features, w=1).model.to_json("."))
    assert "shares" in stored["terms"][0] and stored["version"] > 1
