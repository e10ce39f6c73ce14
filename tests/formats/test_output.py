"""No command destroys what it did not write."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

import rerank

SWEEP = "sweep qrels.txt run.txt --scores scores.tsv -w 0,1 -k 1 -a 1 --folds 2"
HOLDER = """
import time
from rerank.formats.output.folders import output_folder
with output_folder("out") as scratch:
    (scratch / "half").touch()
    print("holding", flush=True)
    time.sleep(60)
"""


def snapshot():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


@pytest.mark.parametrize("spelling", ["plain", "dots", "symlink", "hard link"])
@pytest.mark.parametrize(
    ("command", "victim"),
    [
        ("eval qrels.txt run.txt -o", "qrels.txt"),
        ("eval qrels.txt run.txt -o", "run.txt"),
        ("apply run.txt --scores scores.tsv -o", "scores.tsv"),
        ("apply run.txt --graph links.tsv -o", "links.tsv"),
        ("apply run.txt --graph links.tsv -m pagerank(teleport=scores.tsv) -o", "scores.tsv"),
        ("score links.tsv -m pagerank -o", "links.tsv"),
        ("graph links.tsv -o new.tsv --write-nodes", "links.tsv"),
        ("correlate scores.tsv -o", "scores.tsv"),
        ("fuse run.txt run.txt -o", "run.txt"),
    ],
)
def test_an_input_is_never_the_output(cli, tiny, command, victim, spelling):
    output = {"plain": victim, "dots": f"../{Path.cwd().name}/./{victim}"}.get(spelling, "alias")
    if output == "alias":
        (os.symlink if spelling == "symlink" else os.link)(victim, output)
    before = snapshot()
    assert "would overwrite the input" in cli(*command.split(), output, code=2).err
    assert snapshot() == before


def test_a_corpus_is_not_replaced_by_its_graph(cli, write):
    write("docs.jsonl", '{"id": "a", "contents": "x", "links": ["b"]}\n{"id": "b", "contents": "x"}\n')
    for more in ([], ["--similar", "1"]):
        assert "would overwrite" in cli("graph", "docs.jsonl", *more, "-o", "docs.jsonl", code=2).err


def test_one_kind_is_still_rewritten_in_place(cli, tiny):
    expected = cli("apply", "run.txt", "--scores", "scores.tsv").out
    cli("apply", "run.txt", "--scores", "scores.tsv", "-o", "run.txt")
    cli("graph", "links.tsv", "--reverse", "-o", "links.tsv")
    assert Path("run.txt").read_text() == expected
    assert "b\tc\n" in Path("links.tsv").read_text()


def test_a_folders_files_do_not_replace_inputs(cli, tiny, write):
    data = '[data]\nrun = "run.txt"\nqrels = "qrels.txt"\nlinks = "links.tsv"\n'
    write("e.toml", f'methods = ["pagerank(teleport=scores.tsv)"]\n{data}')
    write("cv.run", Path("run.txt").read_text())
    before = snapshot()
    assert "would overwrite" in cli("experiment", "e.toml", "-o", ".", code=2).err
    assert "would overwrite" in cli(*SWEEP.replace("run.txt", "cv.run").split(), "-o", ".", code=2).err
    with pytest.raises(rerank.InputError, match="would overwrite"):
        rerank.write_sweep(rerank.sweep("qrels.txt", "cv.run", "scores.tsv", w=1, folds=2), ".")
    assert snapshot() == before


def test_a_protected_file_stays(cli, tiny, write):
    write("kept", "precious").chmod(0o444)
    assert "write-protected" in cli("score", "links.tsv", "-m", "indegree", "-o", "kept", code=2).err
    with pytest.raises(rerank.InputError, match="write-protected"):
        rerank.write_run(rerank.read_run("run.txt"), "kept")
    assert Path("kept").read_text() == "precious"


def test_bad_paths_are_refused_before_the_input_is_read(cli):
    os.symlink("loop", "loop")
    assert "loop" in cli("apply", "absent", "--scores", "absent", "-o", "loop", code=2).err
    assert "names a folder" in cli("apply", "absent", "--scores", "absent", "-o", "newdir/", code=2).err
    assert os.listdir() == ["loop"]


def test_standard_output_by_name_appends(tiny, tmp_path, write):
    log = write("log", "earlier\n")
    with open(log, "ab") as appending:
        command = [sys.executable, "-m", "rerank", "eval", "qrels.txt", "run.txt", "-o", "/dev/stdout"]
        subprocess.run(command, cwd=tmp_path, stdout=appending, check=True)
    assert log.read_text().startswith("earlier\n") and "0.5000" in log.read_text()


def test_a_folder_has_one_writer_and_a_killed_one_leaves_nothing(cli, tiny):
    with subprocess.Popen([sys.executable, "-c", HOLDER], stdout=subprocess.PIPE) as holder:
        try:
            assert holder.stdout.readline() == b"holding\n"
            assert "another process" in cli(*SWEEP.split(), "-o", "out", code=2).err
        finally:
            holder.send_signal(signal.SIGKILL)
    assert list(Path("out").rglob("*.partial"))
    cli(*SWEEP.split(), "-o", "out")
    assert not list(Path("out").rglob("*.partial"))


def test_a_rerun_clears_its_own_stale_figures_only(cli, tiny):
    cli(*SWEEP.split(), "-o", "out", "--figures", "svg")
    edited, *stale = sorted(Path("out").rglob("*.svg"))
    edited.write_text("my version")
    mine = edited.with_name("mine.svg")
    mine.write_text("mine")
    cli(*SWEEP.split(), "-o", "out")
    assert stale and sorted(Path("out").rglob("*.svg")) == sorted([edited, mine])


def test_users_text_stays_text(cli, tiny, write):
    for name in ("run.txt", "qrels.txt"):
        write(name, "".join(f"=1+{line}" for line in Path(name).read_text().splitlines(keepends=True)))
    cli(*SWEEP.split(), "-o", "out")
    assert "\n'=1+1\t" in Path("out/folds.tsv").read_text()
    cli(*SWEEP.split()[:-1], "out/folds.tsv", "-o", "again")
    write("red\x1b[31m.run", Path("run.txt").read_text())
    outcomes = [cli("eval", "qrels.txt", "red\x1b[31m.run"), cli("eval", "qrels.txt", "no\x1b[31m", code=2)]
    assert all("[31m" in each.out + each.err and "\x1b" not in each.out + each.err for each in outcomes)


@pytest.mark.parametrize(
    ("command", "content"),
    [
        ("graph f", "id,title,text\nd1,Rivers,otters eat fish\n"),
        ("graph f --edge-columns 1,2", "id,title,text\nd1,Rivers,otters eat fish\n"),
        ("graph f", "id,title\nd1,Rivers\n"),
        ("graph f", "source,target,year\na,b,1999\n"),
        ("graph f --unweighted", "a b 2\nb c 3\n"),
        ("graph f", "# crawled in May\na b\n"),
        ("graph f", "a b\nb b\n"),
        ("graph f", "a b 1\na b 2\n"),
        ("graph f", "source,target\na,b\nc,\n"),
        ("graph f", 'graph [ node [ id 1 colour "red" ] node [ id 2 ] edge [ source 1 target 2 ] ]'),
        ("apply f --scores scores.tsv", "query_id,doc_id,score,text\n1,a,2.5,otters\n"),
        ("convert f", '{"qid": 1, "docno": "a", "score": 2.5}\n{"qid": 1, "docno": "b", "score": 2, "why": "x"}\n'),
        ("convert f", '{"query": {"qid": 1, "text": "x"}, "candidates": [{"docid": "a", "score": 1, "doc": {}}]}'),
        ("convert f", "1 Q0 a 1 2.5 t\n# k1 was 0.9\n"),
        ("score links.tsv -m pagerank --warm-start f", "doc_id\tpagerank\thits\na\t1\t2\n"),
    ],
)
def test_in_place_only_if_all_is_kept(cli, tiny, write, command, content):
    write("f", content)
    cli(*command.split(), "-o", "f", code=2)
    assert Path("f").read_text() == content
