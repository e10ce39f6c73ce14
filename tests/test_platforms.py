"""Clusters, Windows and notebooks, by simulation."""

import errno
import fcntl
import io
import json
import os
import subprocess
import sys
import time
from pathlib import Path

import pytest

import rerank
from rerank.cli.startup import with_wildcards_expanded
from rerank.formats.output import scratch
from rerank.formats.output.files import open_output, write_text

SWEEP = "sweep qrels.txt run.txt --scores scores.tsv -w 1 -k 1 -a 1 --folds 2 -o out"


def refusing(number):
    def refuse(*arguments, **keywords):
        raise OSError(number, os.strerror(number))

    return refuse


@pytest.mark.parametrize("locks", ["fail", "stay on one machine"])
def test_a_second_job_leaves_the_first_ones_file_alone(tmp_path, monkeypatch, locks):
    monkeypatch.setattr(fcntl, "flock", refusing(errno.ENOLCK) if locks == "fail" else lambda *_: None)
    with open_output(tmp_path / "out") as first:
        first.write(b"first")
        if locks != "fail":
            monkeypatch.setattr(scratch.platform, "node", lambda: "another machine")
        write_text("second", tmp_path / "out")
    assert (tmp_path / "out").read_text() == "first"


def test_without_locks_a_long_untouched_file_is_cleared(tmp_path, monkeypatch, write):
    monkeypatch.setattr(fcntl, "flock", refusing(errno.ENOSYS))
    a_month_ago = time.time() - 30 * 24 * 3600
    os.utime(write(scratch.scratch_name("out"), "half"), (a_month_ago, a_month_ago))
    write_text("whole", tmp_path / "out")
    assert os.listdir(tmp_path) == ["out"]


def test_a_mount_that_refuses_chmod(java, cli, write, monkeypatch):
    write("docs.jsonl", '{"id": "a", "contents": "otter"}\n')
    write("topics.tsv", "1\totter\n")
    write("old.run", "old")
    monkeypatch.setattr(os, "chmod", refusing(errno.EPERM))
    cli("index", "docs.jsonl", "-o", "index")
    cli("search", "index", "topics.tsv", "-o", "old.run")
    assert Path("old.run").read_text().startswith("1 Q0 a 1")


def test_a_sweep_to_another_drive(cli, tiny, monkeypatch):
    def across_drives(*_):
        raise ValueError("path is on mount 'C:', start on mount 'D:'")

    with monkeypatch.context() as windows:
        windows.setattr(os.path, "relpath", across_drives)
        cli(*SWEEP.split())
    assert json.loads(Path("out/model.json").read_text())["source"]["folders"] == [os.getcwd()]
    assert cli("apply", "run.txt", "--model", "out/model.json").out.startswith("1 Q0 a")


@pytest.mark.parametrize("encoding", ["cp1252", "ascii"])
def test_help_on_a_pipe_with_a_code_page(encoding):
    env = {**os.environ, "PYTHONIOENCODING": encoding}
    done = subprocess.run([sys.executable, "-m", "rerank", "apply", "--help"], env=env, capture_output=True)
    assert done.returncode == 0 and b"d2pr" in done.stdout


def test_on_windows_a_stored_graph_is_not_mapped(cli, tiny, monkeypatch):
    cli("graph", "links.tsv", "-o", "links.graph")
    with monkeypatch.context() as windows:
        windows.setattr(sys, "platform", "win32")
        windows.setattr("mmap.mmap", refusing(errno.EACCES))
        cli("graph", "links.graph", "--reverse", "-o", "links.graph")
    assert "b\tc\n" in cli("graph", "links.graph").out


def test_on_windows_wildcards_are_expanded(cli, tiny, monkeypatch):
    arguments = ["eval", "*.txt", "*.none", "-m", "d2pr(p=[0,1])"]
    assert with_wildcards_expanded(arguments) == arguments
    monkeypatch.setattr(sys, "platform", "win32")
    assert with_wildcards_expanded(arguments) == ["eval", "qrels.txt", "run.txt", *arguments[2:]]


def test_err_without_perl(tiny, tmp_path):
    command = [sys.executable, "-m", "rerank", "eval", "qrels.txt", "run.txt", "--measure", "ERR@10"]
    done = subprocess.run(command, cwd=tmp_path, env={**os.environ, "PATH": ""}, capture_output=True, text=True)
    assert done.returncode == 2 and "needs Perl" in done.stderr


def test_export_to_a_notebooks_output(cli, tiny, monkeypatch):
    cli(*SWEEP.split())
    expected = cli("export", "out/model.json", "--to", "terrier").out
    monkeypatch.setattr(sys, "stdout", io.StringIO())
    rerank.export("out/model.json", "terrier")
    assert sys.stdout.getvalue() == expected != ""
