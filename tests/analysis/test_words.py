"""One text analysis for every script."""

import json
import re
import unicodedata

import pytest
from hypothesis import given
from hypothesis import strategies as st

import rerank
from rerank.analysis.tokens import Analyser
from rerank.analysis.words import letter_words, words_of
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
