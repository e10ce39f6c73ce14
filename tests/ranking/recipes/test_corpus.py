"""The recipe of --corpus."""

import json
import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from library import library, ranking
from planted import ap, planted, scores_of
from scipy.optimize import minimize
from scipy.special import logsumexp

import rerank
from rerank.ranking.recipes.fitting.listwise_loss import ListwiseLoss, fitted_weights
from rerank.ranking.recipes.fitting.weights import fitted_helps, untuned_helps

BOOKS = library()
WITH_CORPUS = ("--corpus", "docs.jsonl", "--topics", "topics.tsv")


@pytest.fixture(scope="module")
def graphs():
    return rerank.corpus_graphs(BOOKS.records)


def literal_scores(graphs, run, query):
    """docs/methods.md with dense matrices, for a run that has every document, so that none is admitted."""
    order = [graphs.ids.to_pylist().index(doc) for doc in run["doc_id"]]
    records = [BOOKS.records[node] for node in order]
    links = {kind: graph.outgoing.to_scipy().toarray()[np.ix_(order, order)] for kind, graph in graphs.graphs.items()}
    z = -np.log(np.arange(1, len(run) + 1)) / math.log(100)
    named = np.array([each["title"] in query for each in records]) / math.sqrt(3)
    standing = z + 0.5 * named - (z + 0.5 * named).max()
    reward = np.maximum(np.exp(4 * standing) - math.exp(-4), 0) / (1 - math.exp(-4))
    voice = np.exp(6 * standing)
    leaders = np.argsort(-standing, kind="stable")[:10]

    def flow(kind):
        damping = np.array([degree**-0.5 if degree else 0 for degree in links[kind].sum(axis=1)])
        step = damping[:, None] * links[kind] * damping
        received = sum(0.9**n * np.linalg.matrix_power(step, n + 1) @ reward for n in range(3))
        return received / received.max()

    def lift(received, own):
        return np.sqrt(np.maximum(received, own)) - np.sqrt(own)

    outs, ins = (np.maximum((links["mentions"] > 0).sum(axis=axis), 1) for axis in (1, 0))
    mention = (voice[:, None] * links["mentions"] / outs[:, None] ** 0.15 / ins**0.25)[leaders].max(axis=0)
    texts = [set(f"{each['title']} {each['text']}".split()) for each in records]
    holders = {
        word: sum(word in f"{each['title']} {each['text']}".split() for each in BOOKS.records) for word in query.split()
    }
    idf = {word: math.log((len(BOOKS.records) + 1) / count) for word, count in holders.items() if count}
    adds = np.array(
        [[sum(idf[word] for word in idf.keys() & own - texts[leader]) for own in texts] for leader in leaders]
    )
    bridge = (np.sqrt(voice[:, None] * links["names"])[leaders] * adds / sum(idf.values())).max(axis=0)
    family = pd.Series(reward).groupby([each["title"] for each in records]).transform("sum").to_numpy()
    trust = math.sqrt(min(reward.sum() / 5, 1) * len(BOOKS.records) / 500)
    return (
        z + 3 * np.sqrt(reward) + 3 * named + np.sqrt(mention) + 2.5 * lift(mention, voice) + 4 * bridge
        + np.sqrt(flow("sequence")) + 0.5 * lift(flow("sequence"), reward) + np.sqrt(family / family.max())
        + trust * (0.5 * np.sqrt(flow("similar")) + 2 * lift(flow("similar"), reward))
    )  # fmt: skip


@pytest.mark.parametrize("seed", range(3))
def test_the_scores_follow_the_manual(seed, monkeypatch):
    small = library(seed, books=14, topics=2, hits=42)
    monkeypatch.setitem(globals(), "BOOKS", small)
    graphs = rerank.corpus_graphs(small.records)
    for topic, own in small.run.groupby("query_id"):
        own = own.assign(score=-np.arange(1.0, 43))
        found = rerank.apply(own, corpus=graphs, topics=small.topics).set_index("doc_id")["score"][own["doc_id"]]
        expected = literal_scores(graphs, own, small.topics[topic])
        assert found.to_numpy() == pytest.approx(expected, abs=1e-4)


def test_it_finds_what_the_best_hit_mentions_and_says_so(cli):
    BOOKS.write()
    said = cli("apply", "run.txt", *WITH_CORPUS, "-o", "new.run").err
    assert "mentions (360 links)" in said and "sequence (240 links)" in said and "Without --topics" not in said
    assert ap("qrels.txt", "new.run") > 1.5 * ap("qrels.txt", "run.txt")
    assert "Without --topics" in cli("apply", "run.txt", "--corpus", "docs.jsonl").err
    table = cli("explain", "run.txt", *WITH_CORPUS, "--topic", "t0").out
    assert f"mentioned by “{BOOKS.records[0]['title']}” (rank 1)" in table


def test_admitting(graphs):
    before = ranking(BOOKS.run)
    admitting, closed = (ranking(rerank.apply(BOOKS.run, corpus=graphs, admit=admit)) for admit in (None, 0))
    assert all(sorted(closed[topic]) == sorted(before[topic]) for topic in before)
    assert all(len(set(admitting[topic])) == 30 and set(admitting[topic]) != set(before[topic]) for topic in before)
    found = next(doc for doc in admitting["t0"] if doc not in before["t0"])
    as_a_document = BOOKS.run.query("query_id == 't0'").assign(query_id=found)
    assert found not in set(rerank.apply(as_a_document, corpus=graphs)["doc_id"])
    deep = ranking(rerank.apply(BOOKS.run, corpus=graphs, depth=5))
    assert all(deep[topic][5:] == before[topic][5:] for topic in before) and deep != before


@given(st.integers(-20, 20), st.integers(-64, 64), st.integers(0, 39))
def test_it_is_scale_free(graphs, power, shift, topic):
    run = BOOKS.run.query(f"query_id == 't{topic}'")
    run = run.assign(score=(run["score"] * 64).round())
    moved = run.assign(score=(run["score"] + 100 * shift) * 2.0**power)
    results = [rerank.apply(each, corpus=graphs, topics=BOOKS.topics) for each in (run, moved)]
    pd.testing.assert_frame_equal(*results)


def test_bare_ranks_gain_too(graphs):
    ranks = BOOKS.run.assign(rank=BOOKS.run.groupby("query_id").cumcount() + 1).drop(columns="score")
    assert ap(BOOKS.qrels, rerank.apply(ranks, corpus=graphs)) > 1.3 * ap(BOOKS.qrels, BOOKS.run)


def test_a_topic_does_not_depend_on_the_others_or_on_the_corpuss_order(graphs):
    together = scores_of(rerank.apply(BOOKS.run, corpus=graphs, topics=BOOKS.topics))["t7"]
    alone = rerank.apply(BOOKS.run.query("query_id == 't7'"), corpus=BOOKS.records[::-1], topics=BOOKS.topics)
    assert scores_of(alone)["t7"].to_dict() == pytest.approx(together.to_dict(), abs=0.02)


def test_with_nothing_to_link_the_run_is_unchanged(cli, write):
    write("docs.tsv", "a\tapple\nb\tpear\nc\tplum\n")
    write("run.txt", "1 Q0 b 1 7.5 x\n1 Q0 c 2 3.25 x\n1 Q0 a 3 3 x\n")
    outcome = cli("apply", "run.txt", "--corpus", "docs.tsv", "-o", "same.run")
    assert "unchanged" in outcome.err and rerank.read_run("same.run").equals(rerank.read_run("run.txt"))


def test_a_corpuss_own_links_and_a_given_graph_both_count():
    made = planted()
    links = made.edges.groupby("source")["target"].apply(list)
    bare = [{"id": f"d{n}", "text": f"word{n}"} for n in range(300)]
    linked = [{**each, "links": links.get(each["id"], [])} for each in bare]
    for sources in ({"corpus": linked}, {"corpus": bare, "graph": made.graph}):
        assert ap(made.qrels, rerank.apply(made.run, **sources)) > 1.2 * ap(made.qrels, made.run)


def test_a_graph_beside_another_run_or_scores(cli):
    made = planted().write()
    other = made.qrels.assign(score=np.arange(len(made.qrels)) % 8).drop(columns="relevance")
    rerank.write_run(other, "other.run")
    Path("prior.tsv").write_text("".join(f"d{n}\t{n % 2}\n" for n in range(300)))
    cli("apply", "run.txt", "--graph", "links.tsv", "--recipe", "corpus", "-o", "alone.run")
    cli("apply", "run.txt", "--graph", "links.tsv", "--with", "other.run", "-o", "hybrid.run")
    assert ap(made.qrels, "hybrid.run") > ap(made.qrels, "alone.run") > ap(made.qrels, made.run)
    cli("apply", "run.txt", "--graph", "links.tsv", "--scores", "prior.tsv", "-o", "prior.run")
    added = (scores_of(rerank.read_run("prior.run")) - scores_of(rerank.read_run("alone.run"))).dropna()
    is_odd = np.array([int(doc[1:]) % 2 == 1 for _, doc in added.index])
    assert (added[is_odd] > 0.05).all() and added[~is_odd].abs().max() < 1e-6


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["-w", 2], "-w has no effect"),
        (["--graph", "run.txt", "-m", "pagerank"], "takes no --method"),
        (["--feature-only"], "no one feature"),
        (["--topics", "few.tsv"], "has no query"),
        (["--corpus", "absent.jsonl"], "absent.jsonl"),
    ],
)
def test_refusals(cli, write, arguments, message):
    BOOKS.write()
    write("few.tsv", "t0\tone query\n")
    assert message in cli("apply", "run.txt", "--corpus", "docs.jsonl", *arguments, code=2).err


def test_another_runs_corpus_is_refused():
    with pytest.raises(rerank.InputError, match="Give the corpus of this run"):
        rerank.apply(planted().run, corpus=BOOKS.records)


def test_the_fit_reaches_the_minimum_that_scipy_finds():
    random = np.random.default_rng(0)
    values, is_relevant = random.normal(size=(25, 12, 4)), random.random((25, 12)) < 0.2
    values[is_relevant, 1] += 1
    prior = np.array([9.0, -5, 0, 1])

    def loss(weights):
        total = 0.4 * np.sum((weights - prior) ** 2)
        for scores, marks in zip(values @ weights, is_relevant, strict=True):
            total += sum(logsumexp([0, *(scores[~marks] - own)]) for own in scores[marks])
        return total

    contests = ListwiseLoss(values, ~is_relevant, is_relevant * 1.0, np.arange(25))
    assert fitted_weights(contests, prior, 0.4) == pytest.approx(minimize(loss, prior).x, abs=2e-3)


class TestSweep:
    def test_it_shows_what_each_graph_adds_and_saves_weights(self, cli):
        BOOKS.write()
        said = cli("sweep", "qrels.txt", "run.txt", *WITH_CORPUS, "--placebo", 2, "-o", "out")
        lines = (said.out + said.err).splitlines()
        assert len(lines) == len(set(lines)) and "unjudged" not in said.out + said.err
        assert "Without any graph, the query's title match gives" in said.out
        summary = json.loads(Path("out/summary.json").read_text())
        added = {name: each["change"] for name, each in summary["graphs_add"].items()}
        assert added.pop("mentions") > 0.1 > max(added.values()) and set(added) == {"names", "sequence", "similar"}
        assert max(summary["placebo"]["gains"]) < (summary["held_out"] - summary["baseline"]) / 3
        assert summary["held_out"] == pytest.approx(ap("qrels.txt", "out/cv.run"))
        assert json.loads(Path("out/model.json").read_text())["weights"]["mentions lift"] > 2.5
        cli("apply", "run.txt", "--model", "out/model.json", "--topics", "topics.tsv", "-o", "again.run")
        assert ap("qrels.txt", "again.run") == pytest.approx(summary["in_sample"])
        assert "no engine can hold it" in cli("export", "out/model.json", "--to", "terrier", code=2).err

    def test_a_fold_does_not_see_its_own_judgments(self, graphs):
        folds = {topic: number % 2 for number, topic in enumerate(BOOKS.topics)}
        is_held_out = BOOKS.qrels["query_id"].map(folds) == 0
        changed = BOOKS.qrels.assign(
            doc_id=BOOKS.qrels["doc_id"].mask(is_held_out, BOOKS.qrels["doc_id"][::-1].to_numpy())
        )
        first, second = (
            rerank.sweep(each, BOOKS.run, corpus=graphs, folds=folds).folds["setting"]
            for each in (BOOKS.qrels, changed)
        )
        assert first[0] == second[0] and first[1] != second[1]

    def test_it_keeps_the_run_when_nothing_helps(self, graphs):
        best_hits = BOOKS.run.groupby("query_id").head(4).drop(columns="score").assign(relevance=1)
        result = rerank.sweep(best_hits, BOOKS.run, corpus=graphs)
        assert ranking(result.run) == ranking(BOOKS.run) and not any(result.model.weights.values())
        assert ranking(rerank.apply(BOOKS.run, corpus=graphs, model=result.model)) == ranking(BOOKS.run)

    def test_few_topics_stay_nearer_the_untuned_weights(self, graphs):
        def distance(count):
            qrels = BOOKS.qrels[: 4 * count]
            weights = rerank.sweep(qrels, BOOKS.run, corpus=graphs, folds=2, divisions=1).model.weights
            return abs(weights["mentions lift"] - 2.5) + abs(weights["mentions flow"] - 1)

        assert distance(8) < distance(40)

    def test_the_other_controls(self, graphs):
        mentions = graphs.graphs["mentions"]
        alone = rerank.sweep(BOOKS.qrels, BOOKS.run, corpus=graphs, divisions=1)
        beyond = rerank.sweep(BOOKS.qrels, BOOKS.run, corpus=graphs, beyond=mentions, divisions=1)
        assert beyond.comparison.baseline > 1.2 * alone.comparison.baseline
        worse = BOOKS.run.assign(score=-BOOKS.run["score"])
        groups = {topic: number // 4 for number, topic in enumerate(BOOKS.topics)}
        staged = rerank.sweep(BOOKS.qrels, worse, corpus=graphs, first_stages=[BOOKS.run], groups=groups, divisions=1)
        assert staged.comparison.baseline == pytest.approx(alone.comparison.baseline) and staged.controls.groups == 10

    def test_a_model_tuned_without_queries_refuses_them(self, cli):
        BOOKS.write()
        cli("sweep", "qrels.txt", "run.txt", "--corpus", "docs.jsonl", "--divisions", 1, "-o", "out")
        assert (
            "--topics has no effect" in cli("apply", "run.txt", "--model", "out/model.json", *WITH_CORPUS, code=2).err
        )


def test_in_an_experiment(cli, write):
    BOOKS.write()
    files = 'corpus = "docs.jsonl"\nrun = "run.txt"\nqrels = "qrels.txt"\ntopics = "topics.tsv"'
    write(
        "e.toml",
        f'methods = ["corpus"]\n[data]\n{files}\n[corpus]\ntitle_field = "title"\n[sweep]\nmethods = ["corpus"]',
    )
    means = rerank.run_experiment("e.toml", "out").means
    untuned = rerank.apply(BOOKS.run, corpus=BOOKS.records, topics=BOOKS.topics)
    tuned = rerank.sweep(BOOKS.qrels, BOOKS.run, corpus=BOOKS.records, topics=BOOKS.topics)
    assert [each["AP"] for each in means.values()][1:] == pytest.approx(
        [ap(BOOKS.qrels, untuned), tuned.comparison.value]
    )


@pytest.mark.parametrize(
    ("name", "measure", "untuned", "held_out"), [("twowiki", "R@5", 0.96, 0.97), ("musique", "R@5", 0.62, 0.66)]
)
def test_multi_hop_questions_from_a_dense_run(data, name, measure, untuned, held_out):
    folder = data / name
    features = rerank.Features(corpus=rerank.corpus_graphs(folder / "docs.jsonl"), topics=folder / "topics.tsv")
    run = folder / "minilm.run.gz"
    runs = {
        "untuned": rerank.apply(run, features),
        "tuned": rerank.sweep(folder / "qrels.txt", run, features, divisions=1).run,
    }
    means = rerank.evaluate(folder / "qrels.txt", runs, [measure]).means
    assert means["untuned"][measure] > untuned and means["tuned"][measure] > held_out


def test_it_says_when_a_document_with_the_topics_id_is_kept_out(cli, write):
    write("docs.tsv", "1\tred apple\n2\tgreen apple\n3\tplum\n")
    write("links.tsv", "2\t1\n3\t2\n")
    for topic, is_said in (("1", True), ("3", False)):
        write("run.txt", f"{topic} Q0 2 1 2 x\n{topic} Q0 3 2 1 x\n")
        for sources in (["--corpus", "docs.tsv"], ["--graph", "links.tsv", "--admit", 5]):
            assert ("topic's own id was not admitted" in cli("apply", "run.txt", *sources).err) == is_said


def test_a_bridge_is_explained_by_the_hit_that_lacks_the_querys_words():
    texts = {
        "has it": "The birthplace of Kasimir Vodd and of Ulla Brenn.",
        "lacks it": "A film by Kasimir Vodd.",
        "other": "Nothing of note.",
        "bridge": "The birthplace of Kasimir Vodd, as Ulla Brenn says.",
    }
    reranker = rerank.Reranker({key.replace(" ", "_"): text for key, text in texts.items()})
    hits = reranker("birthplace", {"has_it": 9, "lacks_it": 8.9, "other": 8.8, "bridge": 7}, explain=True)
    (reason,) = (hit.reason for hit in hits if hit.doc_id == "bridge")
    assert reason.endswith("shares a rare name with lacks_it (rank 2), and adds words of the query")


@pytest.mark.parametrize(
    ("lead", "lead_in_ap", "helps"),
    [(1.51, -9, True), (1.49, 1.49, False), (-1.49, 1.51, True), (-1.51, 9, False)],
)
def test_when_the_untuned_weights_are_taken(lead, lead_in_ap, helps):
    assert untuned_helps(lead, lead_in_ap) == helps


@pytest.mark.parametrize(("over_default", "over_run", "helps"), [(0.01, 2.01, True), (0, 9, False), (9, 1.99, False)])
def test_when_the_learnt_weights_are_taken(over_default, over_run, helps):
    assert fitted_helps(over_default, over_run) == helps
