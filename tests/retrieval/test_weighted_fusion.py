"""`fuse --weights`, against ranx and by hand."""

import pytest
from peers import with_ranx
from planted import planted, scores_of

import rerank


@pytest.fixture(scope="module")
def runs():
    return [planted(seed, topics=4, hits=30).run for seed in (1, 2)]


def test_it_equals_ranx(runs):
    for run, name in zip(runs, ("a.txt", "b.txt"), strict=True):
        rerank.write_run(run, name)
    program = (
        "runs = [ranx.Run.from_file(name) for name in ('a.txt', 'b.txt')]\n"
        "rerank.write_run(ranx.fuse(runs, norm='min-max', method='wsum', params={'weights': [0.7, 0.3]}), 'fused.txt')"
    )
    with_ranx(program)
    expected = scores_of(rerank.read_run("fused.txt")).to_dict()
    assert scores_of(rerank.fuse(runs, "combsum", weights=[0.7, 0.3])).to_dict() == pytest.approx(expected, abs=1e-5)


def test_rrf_by_hand_and_bad_weights(cli, write):
    write("a.run", "1 Q0 x 1 2.5 a\n1 Q0 y 2 1.5 a\n")
    write("b.run", "1 Q0 y 1 2.5 b\n")
    cli("fuse", "a.run", "b.run", "--weights", "0.7,0.3", "-o", "c.run")
    assert scores_of(rerank.read_run("c.run")).tolist() == pytest.approx([0.7 / 61, 0.7 / 62 + 0.3 / 61])
    for weights in ("1", "1,2,3", "1,-1", "0,0", "1,nan", "a,b"):
        assert "weight" in cli("fuse", "a.run", "b.run", "--weights", weights, code=2).err
