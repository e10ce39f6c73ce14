"""Every option of every command has an effect or is refused, whichever way the command is used."""

import json
import re
import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest
import typer
from conftest import ROOT

import rerank
from rerank.cli import make_app, run

COMMANDS = typer.main.get_command(make_app()).commands
RELEASED = ROOT / "tests/released/ee18a08"
FEATURES = [
    "--graph links.csv",
    "-m pagerank --graph ./links.csv",
    "--scores scores.tsv",
    "--with other.run",
]
SHORT = "--folds 2 --measure AP"
# The ways in which each command is used. Every option is tried in each.
USES = {
    "apply": [*(f"base.run {each}" for each in FEATURES), "base.run --model model/model.json",
              "base.run --corpus docs.jsonl"],
    "explain": [f"base.run --topic q1 --top 200 {each}" for each in FEATURES[::2]],
    "sweep": [f"qrels.txt base.run {SHORT} {FEATURES[0]}", f"qrels.txt base.run {SHORT} {FEATURES[2]} -w 1,2"],
    "export": ["model/model.json --to opensearch -o engine"],
    "eval": ["qrels.txt base.run", "qrels.txt base.run other.run ranks.tsv"],
    "fuse": ["base.run other.run", "base.run other.run -m combsum"],
    "convert": ["passages.run"],
    "graph": ["links.csv", "links.gml", "docs.jsonl", "docs.jsonl --similar 3", "links.csv --project",
              "docs.jsonl --all -o built",
              "vectors.npy --similar 3 --ids nodes.txt --no-packed-bits"],
    "score": ["links.csv -m pagerank", "docs.jsonl -m pagerank"],
    "correlate": ["scores.tsv", "--graph links.csv -m pagerank -m hits --truth truth.tsv"],
    "index": ["docs.jsonl -o new-index --threads 1"],
    "search": ["index topics.tsv", "index topics.tsv --rm3", "index topics.tsv --similarity tfidf"],
    "experiment": ["e.toml"],
    "methods": [""],
    "inspect": ["docs.jsonl"],
}  # fmt: skip
VALUES = {
    "--graph": "similar.graph", "--method": "indegree", "--scores": "other-scores.tsv", "--column": "other",
    "--with": "ranks.tsv", "--topics": "topics.tsv", "--field": "narrative", "--passage-separator": "#",
    "--transform": "log", "-w": "0.3", "-k": "3", "-a": "2", "--offset": "2", "--scale": "none", "--missing": "error",
    "--depth": "5", "--admit": "30", "--id-field": "key", "--text-fields": "summary", "--nodes": "more-nodes.txt",
    "--id-map": "map.tsv", "--graph-format": "pajek", "--edge-columns": "2,1", "--weight": "strength",
    "--node-id": "id", "--link-field": "see", "--list-separator": "1", "--output": "elsewhere", "--tag": "mine",
    "--model": "other-model/model.json", "--topic": "q2", "--top": "3", "--format": "json", "--groups": "groups.tsv",
    "--optimize": "P@5", "--folds": "3", "--seed": "5", "--test": "wilcoxon", "--divisions": "2", "--placebo": "1",
    "--first-stage": "other.run", "--beyond": "similar.graph", "--measure": "RR", "--figures": "svg",
    "--correction": "bonferroni", "--hits": "2", "--best-passage": "#", "--ids": "reversed.txt",
    "--vector-field": "counts", "--for-run": "passages.run", "--language": "de", "--similar": "2", "--onto": "source",
    "--write-nodes": "n.txt", "--write-features": "f.tsv", "--write-urls": "u.tsv", "--write-anchors": "a.jsonl",
    "--tol": "0.01", "--max-iterations": "1", "--warm-start": "other-scores.tsv", "--engine": "flink",
    "--master": "local[1]", "--checkpoint-dir": "checkpoints", "--truth": "other-scores.tsv", "--truth-column": "x",
    "--cuts": "5,20", "--plot": "plot.svg", "--to": "terrier", "--bm25-scale": "terrier", "--k1": "2", "--b": "0.9",
    "--stemmer": "none", "--similarity": "tfidf", "--fb-terms": "1", "--fb-docs": "1", "--original-weight": "0.1",
    "--recipe": "absent", "--corpus": "more.jsonl", "--title-field": "key", "--parent-field": "shelf",
    "--position-field": "absent", "--chunk-separator": "1", "--weights": "0.9,0.1", "--write-corpus-graph": "gar",
    "--without": "similar", "--plugin": "absent.py", "--kind": "links", "--partition-field": "shelf",
    "--from": "absent too", "--threads": "0",
    "--history": "absent", "--history-topics": "absent",
    "--history-columns": "absent", "--topic-columns": "absent", "--qrels-columns": "absent",
    "--scorer": "./absent", "--budget": "3", "--min-score": "0.5", "--scorer-model": "m", "--scorer-scale": "0,9",
    "--scorer-tokens": "9", "--scorer-bits": "8", "--scorer-timeout": "1", "--scorer-cache": "kept",
    "--decimals": "2", "--jobs": "2", "--examples": "1", "--sample": "9", "--judged-by": "parent",
}  # fmt: skip
# Where the usual value is what the use has already, or means something else.
OTHER_VALUES = {
    "--graph links.csv": {"--scale": "mean", "--normalise": "--no-normalise"},
    "--with": {"--scale": "mean"},
    "fuse": {"--method": "borda"},
    "correlate": {"--missing": "zero"},
    "export": {"--graph": "absent"},
    "--no-packed-bits": {"--packed-bits": "--packed-bits"},
    "tfidf": {"--similarity": "bm25"},
}
# These ask for what holds anyway, so they are obeyed without a change.
ALREADY_TRUE = {
    "--reverse": ["--graph links.csv$"],  # in the recommended way links go both ways,
    "--undirected": ["--graph links.csv$", "--project"],
    "--nodes": ["--graph links.csv$"],  # and a node without links changes nothing
    "--unweighted": ["docs.jsonl$", "docs.jsonl -m"],
    "--keep-loops": ["--similar", "--project"],
    "--sum-repeats": ["--similar", "--project"],
    "--exact": ["--similar"],  # the corpus is small
    "--project": ["--project"],
    "--rm3": ["--rm3"],
    "--all": ["--all"],
    "--normalise": ["--corpus"],
    "--admit-self": ["--corpus"],  # no topic has a document's id
    "--scale": ["--corpus"],
    "--topics-by-number": ["qrels.txt"],  # tested in test_evaluation, since these ids match as they are
}


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = Path(shutil.copytree(RELEASED, tmp_path_factory.mktemp("options") / "files"))
    random = np.random.default_rng(0)

    def write(name, lines):
        (folder / name).write_text("".join(f"{line}\n" for line in lines))

    ids = [f"d{number}" for number in range(260)]
    links = [line.split() for line in (folder / "links.tsv").read_text().splitlines()]
    links += [links[0], *([source, source, "9"] for source in ids[:50])]
    write(
        "links.csv", ["source,target,weight,strength", *(f"{s},{t},{w},{random.integers(1, 9)}" for s, t, w in links)]
    )
    nodes = [f'node [ id {number} label "{each}" ]' for number, each in enumerate(ids)]
    edges = [f"edge [ source {s[1:]} target {t[1:]} weight {w} strength 2 ]" for s, t, w in links]
    write("links.gml", ["graph [ directed 1", *nodes, *edges, "]"])
    documents = [json.loads(line) for line in (folder / "docs.jsonl").read_text().splitlines()]
    for document, other in zip(documents, documents[::-1], strict=True):
        own = document["id"]
        document["contents"] += " otter" * int(random.integers(9))
        document |= {"key": other["id"], "summary": other["contents"], "url": f"http://h/{own}", "see": ["d2"]}
        document |= {"links": [own, "d1", "d1", str(random.choice(ids))], "counts": random.integers(2, 9, 3).tolist()}
        document |= {"shelf": own[-1]}
    write("docs.jsonl", map(json.dumps, documents))
    write("more.jsonl", [json.dumps(each | {"id": f"{each['id']}#1"}) for each in documents])
    np.save(folder / "vectors.npy", random.integers(256, size=(260, 4), dtype=np.uint8))
    write("base.run", [re.sub(r"(d\d*7) ", r"\1#1 ", line) for line in (folder / "base.run").read_text().splitlines()])
    write("nodes.txt", ids)
    write("reversed.txt", ids[::-1])
    write("more-nodes.txt", [*ids, *(f"x{number}" for number in range(500))])
    write("map.tsv", [f"{old}\t{new}" for old, new in zip(ids, ids[::-1], strict=True)])
    for name in ("scores.tsv", "other-scores.tsv", "truth.tsv"):
        write(name, ["doc_id\tprior", *(f"{each}\t{random.random():.3f}" for each in ids[:200])])
    write("groups.tsv", [f"q{number}\t{number % 4}" for number in range(1, 13)])
    write("topics.tsv", [f"q{number}\t{each['contents']}" for number, each in enumerate(documents[:3], 1)])
    write("passages.run", ["d1 Q0 d1 1 3 t", "d1 Q0 d2#1 2 0.999999999 t", "d1 Q0 d2#2 3 0.99999999 t"])
    write(
        "e.toml", ['methods = ["indegree"]', "[data]", 'run = "base.run"', 'qrels = "qrels.txt"', 'links = "links.tsv"']
    )
    for name, w in (("model", 1), ("other-model", 2)):
        (folder / name).mkdir()
        result = rerank.sweep(folder / "qrels.txt", folder / "base.run", folder / "scores.tsv", w=w, k=1, a=1)
        result.model.save(folder / name / "model.json")
    return folder


@pytest.fixture
def outcome(files, tmp_path, monkeypatch, capsys):
    """A command's exit status, what it printed as its result, the files that it wrote, and its messages."""
    folder = Path(shutil.copytree(files, tmp_path / "work"))
    monkeypatch.chdir(folder)

    def call(arguments):
        before = set(folder.iterdir())
        capsys.readouterr()
        code = run(arguments)
        printed = capsys.readouterr()
        written = {}
        for made in set(folder.iterdir()) - before:
            written |= {file: content_of(file) for file in (made, *made.rglob("*")) if file.is_file()}
            shutil.rmtree(made) if made.is_dir() else made.unlink()
        return (code, printed.out, written), printed.err

    return call


def content_of(file):
    """Reports repeat the command line, and Lucene's files have random ids. Either would pass for an effect."""
    if file.name in ("report.html", "manifest.json"):
        return None
    return file.stat().st_size if "index" in file.parent.name else file.read_bytes()


def trial(parameter, use):
    """The words that give an option a value other than the one in this use."""
    flag = next((each for each in parameter.opts if each.startswith("--")), parameter.opts[0])
    special = next((own[flag] for key, own in OTHER_VALUES.items() if key in use and flag in own), None)
    if parameter.is_flag:
        is_on = parameter.default is True or flag == "--header"
        return flag, [special or (parameter.secondary_opts[0] if is_on else flag)]
    return flag, [flag, special or VALUES[flag]]


def is_a_sentence(refusal):
    """Words that end in a full stop, and not the repr of a tuple or an exception."""
    return re.fullmatch(r"[Ee]rror: [^(\[{].* .*[.?]", refusal) is not None


def test_every_command_has_a_use():
    assert set(USES) | {"dataset", "demo", "serve"} == set(COMMANDS)


@pytest.mark.parametrize(
    ("command", "options"), [("dataset cacm -o new", ["--output", "--from"]), ("demo", ["--output", "--figures"])]
)
def test_the_long_commands_read_each_option(outcome, command, options):
    """A bad value stops them at once, which shows that it is read."""
    assert len(options) == sum(each.param_type_name == "option" for each in COMMANDS[command.split()[0]].params)
    for flag in options:
        (code, _, _), messages = outcome([*command.split(), flag, "base.run"])
        assert code == 2 and "base.run" in messages


@pytest.mark.parametrize(("command", "use"), [(command, use) for command, uses in USES.items() for use in uses])
def test_each_option_has_an_effect_or_is_refused(request, outcome, command, use):
    if command in ("index", "search"):
        request.getfixturevalue("java")
        rerank.index("docs.jsonl", "index")
    arguments = [command, *shlex.split(use)]
    usual, usual_messages = outcome(arguments)
    assert outcome(arguments)[0] == usual
    assert usual[0] == 0, usual_messages
    ignored = []
    for parameter in COMMANDS[command].params:
        if parameter.param_type_name != "option":
            continue
        flag, words = trial(parameter, f"{command} {use}")
        if any(re.search(pattern, use) for pattern in ALREADY_TRUE.get(flag, ())):
            continue
        result, messages = outcome([*arguments, *words])
        if result[0] == 2:
            assert is_a_sentence(messages.splitlines()[-1]), messages
        is_announced = "ignored" in messages or "changes nothing" in messages  # as the releases did, with exit 0
        if result == usual and not is_announced:
            ignored.append(" ".join(words))
    assert ignored == []


@pytest.mark.parametrize(
    "command",
    [
        "apply base.run --graph absent --with other.run",
        "sweep qrels.txt base.run --graph links.tsv --with other.run -w 2",
        "sweep qrels.txt base.run --graph absent --scores scores.tsv",
        "apply base.run --model model/model.json --scores scores.tsv --graph links.tsv",
        "apply base.run --graph links.tsv --missing error",
        "apply base.run --graph links.tsv --missing mean",
        "apply base.run --scores scores.tsv --feature-only -w 2",
        "apply base.run --scores scores.tsv --tag mine -o out.parquet",
        "sweep qrels.txt base.run --graph links.tsv --folds loo --divisions 3",
        "sweep qrels.txt base.run --graph links.tsv --folds groups.tsv --seed 3",
        "graph docs.jsonl --similar 2 --vector-field counts --text-fields contents",
    ],
)
def test_pairs_of_options_that_leave_one_idle(outcome, command):
    (code, printed, written), _ = outcome(command.split())
    assert (code, printed, written) == (2, "", {})


def test_in_python_an_idle_option_is_a_warning_so_that_released_programs_run(files):
    runs = [files / "base.run", files / "other.run"]
    with pytest.warns(rerank.RerankWarning, match="-k has no effect"):
        assert rerank.fuse(runs, "combsum", k=3).equals(rerank.fuse(runs, "combsum"))


def test_normalise_false_is_obeyed():
    table = rerank.explain({"1": {"a": 30.0, "b": 20.0}}, graph=[("a", "b")], topic="1", normalise=False)
    assert table["score"][0] == pytest.approx(31.5)


def test_the_help_names_every_way_in_which_admitting_is_the_default(outcome):
    command = ["apply", "base.run", "--graph", "links.csv", "--scores", "scores.tsv", "--recipe", "corpus"]
    assert outcome(command[:-2])[0] == outcome([*command, "--admit", "50"])[0] != outcome([*command, "--admit", "0"])[0]
    (_, printed, _), _ = outcome(["apply", "--help"])
    assert "50 with --corpus, or with --graph beside --scores or --with" in " ".join(printed.split())
