import json
from dataclasses import dataclass
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

import rerank
from rerank.cli import run
from rerank.retrieval.jvm import pyserini_available

ROOT = Path(__file__).parents[1]

settings.register_profile(
    "quick", max_examples=40, deadline=None, derandomize=True, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("quick")


@dataclass
class Outcome:
    code: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


@pytest.fixture(autouse=True)
def in_its_own_folder(tmp_path, monkeypatch):
    """So that no test can leave a file in the checkout, or in the user's cache."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("RERANK_CACHE", str(tmp_path.with_name(f"{tmp_path.name}-cache")))


@pytest.fixture
def cli(capsys):
    """Run a command, and check its exit status."""

    def call(*arguments, code=0):
        capsys.readouterr()
        outcome = Outcome(run([str(argument) for argument in arguments]), *capsys.readouterr())
        assert outcome.code == code, outcome.err
        return outcome

    return call


@pytest.fixture
def write(tmp_path):
    def create(name, content):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return create


@pytest.fixture(scope="session")
def data():
    folder = ROOT.parent / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the public test data is not in ../shared/data")
    return folder


@pytest.fixture(scope="session")
def java():
    if not pyserini_available():
        pytest.skip("the pyserini extra is not installed")


@pytest.fixture(scope="session")
def cacm_files(data, tmp_path_factory):
    return rerank.dataset("cacm", tmp_path_factory.mktemp("cacm"), data / "cacm")


@pytest.fixture(scope="session")
def cacm(java, cacm_files):
    """The standard files, with an index and bm25.run."""
    rerank.index(cacm_files / "docs.jsonl", cacm_files / "index")
    rerank.write_run(rerank.search(cacm_files / "index", cacm_files / "topics.tsv"), cacm_files / "bm25.run")
    return cacm_files


@pytest.fixture(scope="session")
def cacm_graph(cacm_files):
    return rerank.read_graph(cacm_files / "links.tsv", nodes=cacm_files / "nodes.txt")


@pytest.fixture(scope="session")
def minilm():
    """The name of a public cross-encoder, which is downloaded if need be."""
    pytest.importorskip("onnxruntime")
    from rerank.signals.scorers.model_files import model_files

    name = "cross-encoder/ms-marco-MiniLM-L6-v2"
    try:
        model_files(name)
    except rerank.RerankError as error:
        pytest.skip(str(error))
    return name


@dataclass(frozen=True)
class Sample:
    qrels: Path = ROOT / "qrels/stdlib.txt"
    topics: Path = ROOT / "qrels/stdlib-topics.tsv"
    run: Path = ROOT / "runs/stdlib-bm25.run"
    links: Path = ROOT / "graphs/stdlib-imports.tsv"


@pytest.fixture(scope="session")
def sample():
    return Sample()


@pytest.fixture
def tiny(write):
    """Three small files that belong together, in the test's folder."""
    write("run.txt", "1 Q0 a 1 3.0 t\n1 Q0 b 2 2.0 t\n1 Q0 c 3 1.0 t\n2 Q0 c 1 5.0 t\n2 Q0 a 2 4.5 t\n")
    write("qrels.txt", "1 0 b 1\n1 0 a 0\n2 0 a 2\n")
    write("scores.tsv", "doc_id\tprior\na\t1\nb\t8\nc\t0\n")
    write("links.tsv", "a\tb\nc\tb\nb\ta\n")
