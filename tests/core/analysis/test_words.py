"""One text analysis for every script."""

import json
import re
import unicodedata
from pathlib import Path

import pytest
from conftest import ROOT
from hypothesis import given
from hypothesis import strategies as st

import rerank
from rerank.core.analysis.tokens import Analyser
from rerank.core.analysis.words import letter_words, words_of
from rerank.formats.corpora.document import CorpusOptions, Reading
from rerank.formats.corpora.reading import read_corpus
from rerank.retrieval.jvm import java_class


@pytest.mark.parametrize(
    ("one", "other"),
    [
        ("café crème", unicodedata.normalize("NFD", "café crème")),
        ("ﬁnal ofﬁce", "final office"),
        ("ＢＭ２５ ｒａｎｋ", "bm25 rank"),
        ("ｶﾀｶﾅ", "カタカナ"),
        ("hy\u00adphen\u2014«word»", "hyphen word"),
        *(
            (text * 6, text * 6)
            for text in ("ភាសាខ្មែរជាភាសាផ្លូវការ", "ພາສາລາວເປັນພາສາທາງການ", "မြန်မာဘာသာစကား", "हिन्दीभाषा ")
        ),
    ],
)
def test_two_spellings_of_one_text_are_equal(one, other):
    graph = rerank.similar_graph({"a": one, "b": other, "c": "river otters"}, 1)
    assert graph.outgoing.weights.tolist() == pytest.approx([1, 1])


@given(st.lists(st.text("aZ9 _-.é\u0301ß—Ж中文ก\ud800"), min_size=1, max_size=4))
def test_words_against_a_slow_version(texts):
    def slowly(text):
        text = unicodedata.normalize("NFKC", text).lower()
        kept = "".join(each if unicodedata.category(each)[0] in "LMN" else " " for each in text)
        words = []
        for run in re.findall("[中文ก]+|[^ 中文ก]+", kept):
            words += [run[at : at + 2] for at in range(len(run) - 1)] if run[0] in "中文ก" else [run]
        return [word for word in words if len(word) > 1]

    assert [[word for word in own if len(word) > 1] for own in words_of(texts).to_pylist()] == list(map(slowly, texts))


@given(st.text("abZ09 _'-\n"))
def test_letter_words_of_ascii_are_as_released(text):
    assert letter_words([text]) == [re.findall(r"[^\W\d_]{2,}", text.lower())]


def test_every_language_of_index_serves_similar(java):
    for language in java_class("io.anserini.analysis.AnalyzerMap").analyzerMap.keySet().toArray():
        assert Analyser(language).pieces(["otter"]).is_term.tolist() == [True]
    with pytest.raises(rerank.InputError, match="unknown language"):
        Analyser("xx")


@pytest.mark.parametrize("key", ["body", "segment"])
def test_anserinis_fields_of_ms_marco(java, write, key):
    line = json.dumps({"url": "http://h/silt", "title": "Rivers", "headings": "Mud", key: "Otters", "docid": "d1"})
    (ours,) = read_corpus([write("docs.jsonl", line)], Reading(options=CorpusOptions(text_fields="anserini")))
    node = java_class("com.fasterxml.jackson.databind.ObjectMapper")().readTree(line)
    assert ours.text == java_class("io.anserini.collection.MsMarcoV2DocCollection$Document")(node).contents()


@pytest.mark.parametrize(
    ("query", "good", "bad", "language"),
    [
        ("iphone battery", "iPhone battery", "spare battery", "en"),
        ("iPhone battery", "iphone battery", "spare battery", "en"),
        ("load order", "loadOrder", "unloaded", "en"),
        ("ab1000x4 manual", "AB-1000X4 manual", "CD-2000Y5 manual", "en"),
        ("AB-1000X4 manual", "ab1000x4 manual", "CD-2000Y5 manual", "en"),
        ("wifi setup", "Wi-Fi setup", "cable setup", "en"),
        ("nodejs guide", "Node.js guide", "Ruby guide", "en"),
        ("readcsv call", "read_csv call", "other call", "en"),
        ("C++ guide", "C++ guide", "C# guide", "en"),
        ("C# guide", "(C#) guide", "C++ guide", "en"),
        ("C guide", "C guide", "C++ guide", "en"),
        (".NET guide", ".NET guide", "net guide", "en"),
        ("notepad guide", "Notepad++ guide", "Emacs guide", "en"),
        ("declarações", "a declaração anual", "o relatório anual", "pt"),
        ("declaracao", "a declaração anual", "o relatório anual", "pt"),
        ("déclarées", "il faut déclarer", "il faut chanter", "fr"),
        ("gözlükleri", "gözlük burada", "deniz burada", "tr"),
        ("новый", "новая книга", "старая книга", "ru"),
        ("ırmak", "IRMAK kenarı", "deniz kenarı", "tr"),
        ("istanbul", "İSTANBUL kenarı", "deniz kenarı", "tr"),
        ("茶", "我喜欢喝茶和水", "我喜欢喝酒和水", "zh"),
        ("茶", "我喜欢喝茶和水", "我喜欢喝酒和水", "en"),
        ("차", "차를 마신다", "물을 마신다", "ko"),
    ],
)
def test_words_that_should_match(query, good, bad, language):
    texts = {"bad": bad, "good": good, "x": "one filler", "y": "another thing", "z": "yet more"}
    rerank.corpus_graphs(texts, "built", language=language)
    for reranker in (
        rerank.Reranker(texts, language=language, text_match=True),
        rerank.Reranker("built", text_match=True),
    ):
        hits = reranker(query, [("bad", 10), ("good", 9.9), ("x", 3), ("y", 2), ("z", 1)], explain=True)
        assert hits[0].doc_id == "good"


@given(st.text("aZI9 _-.+#(éı\u0301कि中文ก", max_size=14), st.sampled_from(["en", "tr", "pt"]), st.sampled_from([1, 2]))
def test_each_token_has_its_spelling_whatever_stands_beside_it(text, language, analysis):
    analyser, pieces = Analyser(language, analysis), text.split(" ")
    tokens = analyser.pieces(pieces).tokens.tolist()
    assert len(analyser.spellings(pieces)) == len(tokens)
    assert tokens == [token for piece in pieces for token in analyser.pieces([piece]).tokens.tolist()]


def test_a_released_folder_keeps_its_analysis_also_for_what_is_added():
    reranker = rerank.Reranker(ROOT / "tests/released/50cc73d/spelled-en", text_match=True)
    reranker.add([{"id": "new", "text": "WiFi"}])
    reranker.save("saved")
    assert json.loads(Path("saved/corpus.json").read_text())["analysis"] == 1
    assert not len(rerank.corpus_graphs("saved").read_query("wifi").terms)


@given(st.text("aZI9 _-.+#(é中文", max_size=14), st.sampled_from(["en", "pt"]))
def test_the_quick_reading_of_a_query_has_the_same_terms(text, language):
    whole, quick = (Analyser(language).pieces(text.split(" "), terms_only) for terms_only in (False, True))
    assert whole.tokens[whole.is_term].tolist() == quick.tokens[quick.is_term].tolist()
    assert whole.words.hashes.tolist() == quick.words.hashes.tolist()
