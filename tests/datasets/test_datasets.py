import functools
import http.server
import io
import socket
import tarfile
import threading
from pathlib import Path

import pytest

import rerank
from rerank.datasets import classic
from rerank.datasets.stdlib import stdlib_collection


@pytest.fixture
def site(tmp_path, monkeypatch):
    """A folder served on loopback, in place of the real site."""
    (folder := tmp_path / "site").mkdir()
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=folder)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setattr(classic, "_GLASGOW", f"http://127.0.0.1:{server.server_port}")
        yield folder
        server.shutdown()


def pack(path, files):
    path.parent.mkdir(exist_ok=True)
    with tarfile.open(path, "w:gz", compresslevel=1) as archive:
        for name, content in files.items():
            member = tarfile.TarInfo(name)
            member.size = len(content)
            archive.addfile(member, io.BytesIO(content))
    return path


@pytest.mark.parametrize(
    ("name", "counts"), [("cacm", [3204, 64, 796, 2788, 3204]), ("cisi", [1460, 112, 3114, 77_344, 1460])]
)
def test_download_writes_the_standard_files_and_nothing_else(cli, data, site, tmp_path, name, counts):
    files = {path.name: path.read_bytes() for path in (data / name).iterdir()}
    pack(site / name / f"{name}.tar.gz", {**files, "../escaped": b"x"})
    cli("dataset", name, "-o", "deep/out")
    standard = ["docs.jsonl", "topics.tsv", "qrels.txt", "links.tsv", "nodes.txt"]
    assert [len(Path("deep/out", file).read_text().splitlines()) for file in standard] == counts
    assert not list(tmp_path.rglob("escaped"))


def test_cacm_citations_point_back_in_time(cacm_files):
    years = dict(line.split() for line in (cacm_files / "years.tsv").read_text().splitlines())
    links = {tuple(line.split()) for line in (cacm_files / "links.tsv").read_text().splitlines()}
    assert all("1958" <= years[target] <= years[source] for source, target in links)
    assert sum((target, source) in links for source, target in links) == 2 * 68


def test_offline_the_message_names_from(cli, monkeypatch):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setattr(classic, "_GLASGOW", f"http://127.0.0.1:{closed.getsockname()[1]}")
        assert "--from" in cli("dataset", "cacm", "-o", "out", code=2).err
    assert not Path("out").exists()


def test_partial_copies_are_refused(cli, tmp_path):
    files = {"x/cacm.all": b".I 1\n.T\nx\n", "x/query.text": b".I 1\n.W\nx\n", "x/qrels.text": b"01 1 0 0\n"}
    archive = pack(tmp_path / "a.tgz", files)
    assert "cacm has 3,204 documents" in cli("dataset", "cacm", "--from", archive, "-o", "out", code=2).err
    assert "CISI.ALL" in cli("dataset", "cisi", "--from", archive, "-o", "out", code=2).err
    archive.write_bytes(archive.read_bytes()[:60])
    assert "not a whole" in cli("dataset", "cacm", "--from", archive, "-o", "out", code=2).err


def test_the_standard_library_is_parsed_never_imported(write, tmp_path):
    write("lib/boom.py", '"""Top."""\nraise SystemExit\ndef f():\n    "Inner."\n    from pkg import sub, name\n')
    write("lib/pkg/__init__.py", "from . import sub")
    write("lib/pkg/sub.py", "from .. import nothing\nimport boom, sys")
    for skipped in ("test/x.py", "site-packages/y.py", "broken.py"):
        write(f"lib/{skipped}", "def (" if skipped == "broken.py" else "import boom")
    collection = stdlib_collection(tmp_path / "lib")
    assert collection.documents == {"boom": "boom Top. Inner.", "pkg": "pkg", "pkg.sub": "pkg sub"}
    assert set(collection.links) == {("boom", "pkg.sub"), ("boom", "pkg"), ("pkg", "pkg.sub"), ("pkg.sub", "boom")}


def test_the_sample_files_belong_together(sample):
    modules = set(rerank.read_graph(sample.links).ids.to_pylist())
    qrels, run = rerank.read_qrels(sample.qrels), rerank.read_run(sample.run)
    assert set(qrels["doc_id"]) | set(run["doc_id"]) <= modules
    assert set(qrels["query_id"]) == set(run["query_id"]) == set(rerank.read_topics(sample.topics)["query_id"])
