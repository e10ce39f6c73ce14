"""A scorer in each framework."""

import pandas as pd
import pytest
from library import library
from scorers import Spy, overlap, text_of

import rerank

BOOKS = library(topics=3)
TEXTS = {record["id"]: text_of(record) for record in BOOKS.records}
TOPIC, QUERY = next(iter(BOOKS.topics.items()))
HITS = BOOKS.hits(TOPIC)
OPTIONS = {"scorer": overlap, "budget": 12, "min_score": 0.2}


def in_langchain():
    documents = pytest.importorskip("langchain_core.documents")
    from rerank.integrations.langchain import GraphCompressor

    compressor = GraphCompressor.from_documents(
        [documents.Document(t, id=each) for each, t in TEXTS.items()], **OPTIONS
    )
    hits = [documents.Document(TEXTS[each], id=each, metadata={"score": score}) for each, score in HITS]
    return [(each.id, each.metadata["rerank_relevance"]) for each in compressor.compress_documents(hits, QUERY)]


def in_llama_index():
    schema = pytest.importorskip("llama_index.core.schema")
    from rerank.integrations.llama_index import GraphPostprocessor

    nodes = {each: schema.TextNode(id_=each, text=text) for each, text in TEXTS.items()}
    hits = [schema.NodeWithScore(node=nodes[each], score=score) for each, score in HITS]
    found = GraphPostprocessor.from_nodes(nodes.values(), **OPTIONS).postprocess_nodes(hits, query_str=QUERY)
    assert "relevance" not in found[0].node.get_content(schema.MetadataMode.LLM)
    return [(each.node_id, each.metadata["rerank_relevance"]) for each in found]


def in_haystack():
    haystack = pytest.importorskip("haystack")
    from rerank.integrations.haystack import GraphRanker

    ranker = GraphRanker(documents=[haystack.Document(each, text) for each, text in TEXTS.items()], options=OPTIONS)
    found = ranker.run(QUERY, [haystack.Document(each, TEXTS[each], score=score) for each, score in HITS])
    return [(each.id, each.meta["rerank_relevance"]) for each in found["documents"]]


def in_pyterrier():
    pytest.importorskip("pyterrier")
    from rerank.integrations.pyterrier import LinkPrior

    frame = pd.DataFrame(HITS, columns=["docno", "score"]).assign(query=QUERY)
    found = LinkPrior(corpus=TEXTS, **OPTIONS)(pd.concat([frame.assign(qid="1"), frame.assign(qid="2")]))
    found = found[found["qid"] == "2"]
    assert found["rank"].tolist() == list(range(len(found)))
    return list(zip(found["docno"], found["rerank_relevance"], strict=True))


def in_pyserini():
    from rerank.integrations.pyserini import Hit, HitReranker

    found = HitReranker(corpus=TEXTS, **OPTIONS)([Hit(each, score, None) for each, score in HITS], QUERY)
    return [(each.docid, each.relevance) for each in found]


@pytest.mark.parametrize("adapter", [in_langchain, in_llama_index, in_haystack, in_pyterrier, in_pyserini])
def test_each_adapter_ranks_as_the_reranker_does(adapter):
    expected = [(hit.doc_id, hit.relevance) for hit in rerank.Reranker(TEXTS, **OPTIONS)(QUERY, HITS)]
    assert 1 < len(expected) < 12 and adapter() == expected


def test_what_left_the_store_or_fails_a_filter_is_not_read():
    haystack = pytest.importorskip("haystack")
    from haystack.document_stores.in_memory import InMemoryDocumentStore

    from rerank.integrations.haystack import GraphRanker

    hits = [haystack.Document(each, TEXTS[each], meta={"shown": True}, score=score) for each, score in HITS[:8]]
    retrieved = {each.id for each in hits}
    store, spy = InMemoryDocumentStore(), Spy()
    store.write_documents(
        [haystack.Document(each, text, meta={"shown": each in retrieved}) for each, text in TEXTS.items()]
    )
    ranker = GraphRanker(store, options={"scorer": spy})
    ranker.run(QUERY, hits)
    assert len(spy.read.pop(QUERY)) == 20
    ranker.run(QUERY, hits, filters={"field": "meta.shown", "operator": "==", "value": True})
    store.delete_documents(list(set(TEXTS) - retrieved))
    ranker.run(QUERY, hits)
    assert sorted(spy.texts) == sorted([each.content for each in hits] * 2)
