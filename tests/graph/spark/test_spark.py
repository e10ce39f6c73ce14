"""The Spark engine against the local one."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from literal import l1

import rerank

pyspark = pytest.importorskip("pyspark", reason="the spark extra is not installed")
if not shutil.which("java"):
    pytest.skip("Spark needs Java on the PATH", allow_module_level=True)
pytestmark = pytest.mark.filterwarnings("ignore:PySpark does not yet fully support")

from rerank.graph.spark import iteration, session  # noqa: E402


@pytest.fixture(scope="module")
def spark():
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("SPARK_LOCAL_IP", "127.0.0.1")
        patch.setenv("JAVA_TOOL_OPTIONS", "-XX:TieredStopAtLevel=1 -XX:+UseSerialGC")  # tiny jobs never repay the JIT
        with session.session(None, "local[2]") as started:
            yield started


def assert_agree(output, graph, methods):
    ours = rerank.read_scores(output).set_index("doc_id").sort_index()
    local = rerank.score(graph, *methods).set_index("doc_id").sort_index()
    assert list(ours.columns) == list(local.columns) and ours.index.equals(local.index)
    assert {name: gap for name in local if (gap := l1(ours[name], local[name]) / local[name].sum()) > 1e-6} == {}


def test_pagerank_on_cacm_into_parquet_that_apply_and_sweep_take(spark, cli, cacm, cacm_graph):
    options = ("--nodes", cacm / "nodes.txt", "--engine", "spark", "--tol", 1e-6, "-o", "scores")
    assert "3,204 nodes, 2,788 edges" in cli("score", cacm / "links.tsv", "-m", "pagerank", *options).err
    assert_agree("scores", cacm_graph, ["pagerank"])
    assert os.listdir() == ["scores"]
    cli("apply", cacm / "bm25.run", "--scores", "scores", "-o", "run")
    assert round(cli("eval", cacm / "qrels.txt", "run", "--format", "json").json["run"]["AP"], 4) == 0.3465
    assert "held-out" in cli("sweep", cacm / "qrels.txt", cacm / "bm25.run", "--scores", "scores").out


def test_every_method_on_a_weighted_graph(spark, sample, write, tmp_path):
    """A low damping factor keeps the iterations few; the weighting is what differs between methods."""
    links = pd.read_csv(sample.links, sep="\t", comment="#", names=["source", "target"], keep_default_na=False)
    links["weight"] = links["target"].str.len() % 4
    seeds = write("seeds.tsv", "doc_id\tvalue\nos\t2\njson\t1\nnone\t5\n")
    clusters = write("clusters.tsv", "".join(f"{name}\t{name[0]}\n" for name in links["source"].unique()))
    typed = pd.concat([links.assign(weight="a"), links[::3].assign(weight="b")])
    types = write("types.tsv", typed.to_csv(sep="\t", index=False, header=["source", "target", "type"]))
    methods = [
        "indegree",
        "outdegree",
        f"pagerank(alpha=0.1,teleport='{seeds}')",
        "reverse_pagerank(iterations=3)",
        "hits",
        "hubs",
        "fatigued(alpha=0.1,beta=50)",
        "fatigued(alpha=0.1,variant=paper)",
        "fatigued(alpha=0.1,variant=reverse)",
        "d2pr(p=300,beta=0.25,alpha=0.1)",
        f"reinforcement(depth=2,rewards='{seeds}')",
        f"weighted(clusters='{clusters}',alpha=0.1)",
        f"weighted(types='{types}',weights={{a:1,b:2,c:1}},alpha=0.1)",
    ]
    links.to_parquet(tmp_path / "links")
    rerank.score_on_spark(tmp_path / "links", *methods, output=tmp_path / "out.parquet", spark=spark, tol=1e-6)
    assert_agree(tmp_path / "out.parquet", links, methods)


def test_untidy_text_options_hubs_and_streamed_output(spark, cli, write, monkeypatch):
    monkeypatch.setattr(iteration, "HUB_LINKS", 2)
    rows = [f'"http://h{n % 2}.org/{n}", http://h0.org/NA' for n in range(7)] + ["007, 7", "7, 7", "7, 007"]
    write("links.csv", "\ufeffCrawl of May\r\n# note\r\nfrom, to\r\n" + "\r\n".join(rows) + "\r\n\r\n#node\talone\r\n")
    methods = ["weighted(clusters=hosts,alpha=0.2)", "outdegree"]
    options = ("--undirected", "--sum-repeats", "--keep-loops", "--engine", "spark", "--tol", 1e-6)
    write("out.tsv", cli("score", "links.csv", "-m", methods[0], "-m", methods[1], *options).out)
    assert_agree("out.tsv", rerank.read_graph("links.csv", undirected=True, sum_repeats=True, keep_loops=True), methods)


def test_an_interrupted_job_resumes_only_with_the_same_input_and_settings(spark, cli, write, monkeypatch):
    original, links = session.Files.write_json, "a b\nb c\nc a\nd a\n"

    def interrupt_after_a_step(self, location, content):
        original(self, location, content)
        if location.endswith("step-10.json"):
            raise KeyboardInterrupt

    def score(text, method, code):
        write("links", text)
        return cli("score", "links", "-m", method, "--engine", "spark", "--tol", 1e-6, "-o", "out.tsv", code=code).err

    monkeypatch.setattr(session.Files, "write_json", interrupt_after_a_step)
    score(links, "reinforcement(gamma=0.4)", 130)
    assert not Path("out.tsv").exists()
    assert "starts afresh" in score(links.replace("d a", "d b"), "reinforcement(gamma=0.4)", 130)
    assert "starts afresh" in score(links, "reinforcement(gamma=0.5)", 130)
    assert "Resuming from the checkpoint at iteration 10" in score(links, "reinforcement(gamma=0.4)", 0)
    assert_agree("out.tsv", "links", ["reinforcement(gamma=0.4)"])


def test_a_callers_data_frame_and_session_are_left_as_they_were(spark, tmp_path):
    before = spark.conf.getAll
    edges = spark.range(6).selectExpr("id as src", "id % 2 as dst")
    rerank.score_on_spark(edges, "indegree", output=tmp_path / "out")
    assert dict(rerank.read_scores(tmp_path / "out").to_numpy()) == {"0": 2, "1": 2, "2": 0, "3": 0, "4": 0, "5": 0}
    assert spark.conf.getAll == before


@pytest.mark.parametrize(
    ("links", "method", "output", "cause"),
    [
        ("a b\n", "weighted(clusters=text)", "out", "cannot run weighted(clusters=text)"),
        ("a b\n", "salsa", "out", "salsa"),
        ("a b 1\nb c -1\n", "pagerank", "out", "'b c -1'"),
        ("a b\nb\nb c\n", "pagerank", "out", "'b' is malformed"),
        ("graph [ ]", "pagerank", "out", "rerank graph"),
        ("a b\n", "pagerank", ".", "other files"),
    ],
)
def test_refusals(spark, cli, write, links, method, output, cause):
    assert cause in cli("score", write("links", links), "-m", method, "--engine", "spark", "-o", output, code=2).err


def test_missing_java_gets_a_clear_message(write, tmp_path):
    command = [sys.executable, "-m", "rerank", "score", write("g", "a b\n"), "-m", "hits", "--engine", "spark"]
    done = subprocess.run(command, env={**os.environ, "JAVA_HOME": str(tmp_path)}, capture_output=True, text=True)
    assert done.returncode == 2 and "Spark needs Java" in done.stderr


def test_under_spark_submit(write, tmp_path):
    home, script = Path(pyspark.__file__).parent, Path(rerank.__file__).with_name("__main__.py")
    submit = [home / "bin/spark-submit", "--master", "local[1]", "--conf", "spark.ui.enabled=false", script]
    job = ["score", write("g", "a b\n"), "-m", "indegree", "--engine", "spark", "-o", tmp_path / "out.tsv"]
    settings = {"SPARK_HOME": str(home), "PYSPARK_PYTHON": sys.executable, "SPARK_LOCAL_IP": "127.0.0.1"}
    done = subprocess.run([*submit, *job], env={**os.environ, **settings}, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout[-2000:]
    assert dict(rerank.read_scores(tmp_path / "out.tsv").to_numpy()) == {"a": 0, "b": 1}


@pytest.mark.parametrize(
    "text",
    [
        ",cited_id,citing_id,year\n0,b,a,1999\n1,c,a,2001\n2,,d,2002\n",
        '"source" "target"\n"1" "a" "b c"\n"2" "d" "b c"\n',
        "Source,Target,Type\na,b,Undirected\na,c,Directed\n",
        "% sym unweighted\n1 2\n1 3\n",
    ],
)
def test_tables_as_people_save_them_in_a_path_with_brackets(spark, write, text):
    links = write("run[1]/links[a].txt", text)
    rerank.score_on_spark(links, "indegree", output=links.with_name("out[2]"))
    assert_agree(links.with_name("out[2]"), links, ["indegree"])


def test_what_spark_cannot_do_is_named(spark, cli, write, monkeypatch):
    command = ["-m", "indegree", "--engine", "spark", "-o"]
    assert "colon" in cli("score", write("12:30.tsv", "a b\n"), *command, "out.tsv", code=2).err
    write("out/part-notes.txt", "mine")
    assert "other files" in cli("score", write("links", "a b\n"), *command, "out", code=2).err
    remote = type("SparkSession", (), {"__module__": "pyspark.sql.connect.session"})()
    with pytest.raises(rerank.RerankError, match="Spark Connect"):
        rerank.score_on_spark("links", "indegree", output="scores", spark=remote)
