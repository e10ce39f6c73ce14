"""Cross-encoders that run in the process."""

import os
import pickle
import shutil
import socket
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import erf, softmax
from scorers import VOCABULARY, tiny_bert

import rerank
from rerank.corpus.options import ScorerOptions
from rerank.signals.scorers.scorer import Scorer

pytest.importorskip("onnxruntime")
from rerank.signals.scorers import bert
from rerank.signals.scorers.pairs import best_part

BERLIN = "How many people live in Berlin?"
ANSWERS = [
    "Berlin had a population of 3,520,031 registered inhabitants in an area of 891.82 square kilometers.",
    "Berlin is well known for its museums.",
]


def scorer(name, **options):
    return Scorer(ScorerOptions(scorer=name, **options), remembers=True)


def slow_bert(weights, query, text):
    """The textbook's formulas, on every token of every layer."""

    def tokens(words):
        return [VOCABULARY.index("##" * bool(at) + each) for word in words.split() for at, each in enumerate(word)]

    def linear(x, name):
        return x @ weights[f"{name}.weight"].T + weights[f"{name}.bias"]

    def normalised(x, name):
        x = (x - x.mean(-1, keepdims=True)) / x.std(-1, keepdims=True)
        return x * weights[f"{name}.LayerNorm.weight"] + weights[f"{name}.LayerNorm.bias"]

    first, second = [1, *tokens(query), 2], [*tokens(text), 2]
    rows = {
        "word": first + second,
        "position": range(len(first + second)),
        "token_type": [0] * len(first) + [1] * len(second),
    }
    x = sum(weights[f"bert.embeddings.{name}_embeddings.weight"][list(own)] for name, own in rows.items())
    x = normalised(x.astype(float), "bert.embeddings")
    for layer in ("bert.encoder.layer.0", "bert.encoder.layer.1"):
        parts = (np.split(linear(x, f"{layer}.attention.self.{name}"), 4, 1) for name in ("query", "key", "value"))
        heads = np.hstack([softmax(q @ k.T / 2, axis=1) @ v for q, k, v in zip(*parts, strict=True)])
        x = normalised(x + linear(heads, f"{layer}.attention.output.dense"), f"{layer}.attention.output")
        inner = linear(x, f"{layer}.intermediate.dense")
        x = normalised(x + linear(inner * (1 + erf(inner / 2**0.5)) / 2, f"{layer}.output.dense"), f"{layer}.output")
    return linear(np.tanh(linear(x[0], "bert.pooler.dense")), "classifier")


@pytest.mark.parametrize("labels", [1, 2])
def test_an_assembled_bert_follows_the_formulas(labels):
    weights = tiny_bert(Path("bert"), labels=labels)
    texts = ["a cat", "", "the quick brown fox jumps"]
    logits = np.array([slow_bert(weights, "dog", text) for text in texts])
    expected = logits[:, 0] if labels == 1 else logits[:, 1] - logits[:, 0]
    assert scorer("bert").scores("dog", texts) == pytest.approx(expected, abs=1e-4)
    in_eight_bits = scorer("bert", scorer_bits=8).scores("dog", texts)
    assert 1e-4 < np.abs(in_eight_bits - expected).max() < 0.3


def test_the_model_cards_figures_with_no_network(minilm, monkeypatch):
    monkeypatch.setattr(socket.socket, "connect", lambda *_: pytest.fail("a cached model went to the network"))
    assert scorer(minilm, scorer_bits=32).scores(BERLIN, ANSWERS) == pytest.approx([8.607138, -4.320078], abs=1e-3)
    quick = scorer(minilm, scorer_cache="none")
    together = quick.scores(BERLIN, ANSWERS)
    assert 1e-3 < np.abs(together - [8.607138, -4.320078]).max() < 0.3
    assert quick.source.answer(BERLIN, ANSWERS[1:]).scores[0] == together[1]  # its companions change nothing


def test_against_sentence_transformers(minilm, data):
    peer = pytest.importorskip("sentence_transformers", reason="it needs torch; see docs/architecture.md")
    lines = (data / "musique/docs.jsonl").read_text().splitlines()[:40]
    texts = [line[:900] for line in lines] + ["", "Ünïcode 中文 [SEP] \x00"]
    expected = peer.CrossEncoder(minilm, device="cpu").predict([(BERLIN, text) for text in texts])
    assert scorer(minilm, scorer_bits=32).scores(BERLIN, texts) == pytest.approx(expected, abs=2e-3)


def test_an_onnx_file_comes_before_the_safetensors():
    tiny_bert(Path("bert"))
    other = tiny_bert(Path("other"), seed=1)
    Path("bert/onnx").mkdir()
    config = {"num_attention_heads": 4, "num_hidden_layers": 2}
    Path("bert/onnx/model.onnx").write_bytes(bert.assembled(other, config, eight_bits=False))
    assert scorer("bert").scores("a", ["b"]) == pytest.approx(slow_bert(other, "a", "b"), abs=1e-4)
    with pytest.raises(rerank.InputError, match="--scorer-bits"):
        scorer("bert", scorer_bits=8)


def test_it_is_assembled_once_and_again_if_that_file_is_damaged(monkeypatch):
    tiny_bert(Path("bert"))
    calls, assemble = [], bert.assembled
    monkeypatch.setattr(bert, "assembled", lambda *given, **more: calls.append(1) or assemble(*given, **more))
    scorer("bert").scores("a", ["b"])
    scorer("bert").scores("a", ["c"])
    assert len(calls) == 1
    (kept,) = Path(os.environ["RERANK_CACHE"]).glob("*.onnx")
    kept.write_bytes(kept.read_bytes()[:500])
    scorer("bert").scores("a", ["d"])
    assert len(calls) == 2


def test_new_weights_in_the_same_folder_get_new_scores():
    tiny_bert(Path("bert"))
    scorer("bert").scores("a", ["b"])
    pickled = pickle.dumps(rerank.Reranker(["a cat", "a dog"], scorer="bert"))
    assert pickle.loads(pickled)("cat", ["0", "1"])[0].relevance is not None
    weights = tiny_bert(Path("bert"), seed=1)
    assert scorer("bert").scores("a", ["b"]) == pytest.approx(slow_bert(weights, "a", "b"), abs=1e-4)
    with pytest.raises(rerank.InputError, match="has changed"):
        pickle.loads(pickled)


@pytest.mark.parametrize(
    ("changes", "spoil", "message"),
    [
        ({"architectures": ["Qwen3ForCausalLM"]}, None, "Qwen3ForCausalLM.*scorer=lambda"),
        ({"auto_map": {"AutoModel": "evil.Model"}}, None, "scorer=lambda"),
        ({"hidden_act": "relu"}, None, "scorer=lambda"),
        ({"num_hidden_layers": 3}, None, "not a BERT classifier's weights"),
        ({"labels": 3}, None, "gives 3 numbers"),
        ({}, lambda: shutil.move("bert/model.safetensors", "bert/pytorch_model.bin"), "pickle is never read"),
        ({}, lambda: Path("bert/model.safetensors").write_text("x"), "not a BERT classifier's weights"),
        ({}, lambda: Path("bert/model.onnx").write_text("x"), "cannot load"),
        ({}, lambda: Path("bert/tokenizer.json").write_text("{}"), "no tokenizer"),
        ({}, lambda: os.remove("bert/tokenizer.json"), "no tokenizer.json"),
        ({}, lambda: os.remove("bert/config.json"), "configuration"),
    ],
)
def test_what_cannot_be_run_is_refused(changes, spoil, message):
    tiny_bert(Path("bert"), **changes)
    if spoil:
        spoil()
    with pytest.raises(rerank.InputError, match=message):
        scorer("bert").scores("a", ["b"])


def test_a_long_text_keeps_its_match_and_is_counted(caplog):
    weights = tiny_bert(Path("bert"))
    model = scorer("bert", scorer_tokens=20)
    scores = model.scores("z", ["a " * 40 + "z " + "b " * 40, "short"])
    assert scores[0] == pytest.approx(slow_bert(weights, "z", "a " * 9 + "z " + "b " * 6), abs=1e-4)
    assert np.isfinite(model.scores("q " * 500, ["a " * 500]))
    with caplog.at_level("INFO", "rerank"):
        model.note_work()
    assert "scored 3 texts, 0 of them in earlier runs; 2 had to be cut to 20 tokens" in caplog.text


@given(st.lists(st.integers(0, 9), min_size=9, max_size=40), st.lists(st.integers(0, 12), max_size=3))
def test_the_best_part_has_the_most_votes(text, query):
    rest = text[2:]

    def votes(part):
        return sum(1 / rest.count(token) for token in part if token in query)

    kept = best_part(np.array(text), np.array(query), 8).tolist()
    stretches = [rest[start : start + 6] for start in range(len(rest) - 5)]
    assert kept[:2] == text[:2] and kept[2:] in stretches
    assert votes(kept[2:]) == pytest.approx(max(map(votes, stretches)))
