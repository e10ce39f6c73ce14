"""The adapters, each in a pipeline of its own framework: its splitter, its store and its retriever."""

import copy
import json
import pickle
from itertools import groupby
from pathlib import Path

import pytest
from embedding import for_langchain, for_llama_index
from library import library, ranking

import rerank

BOOKS = library()
HITS, TOPICS = 10, 40


@pytest.fixture(scope="module")
def wiki(data):
    """The first questions of 2WikiMultiHopQA, and 400 of its paragraphs with theirs."""
    topics = dict(rerank.read_topics(data / "twowiki/topics.tsv").to_numpy()[:TOPICS])
    qrels = rerank.read_qrels(data / "twowiki/qrels.txt").query("query_id in @topics")
    records = list(map(json.loads, (data / "twowiki/docs.jsonl").read_text().splitlines()))
    wanted = {*qrels["doc_id"], *(each["id"] for each in records[:400])}
    return [each for each in records if each["id"] in wanted], topics, qrels


def check_against_the_command_line(cli, wiki, chunks, retrieved, reranked):
    """A chunk is a dict, with its paragraph as `parent`. The hits are each topic's ids and scores."""
    _, topics, qrels = wiki
    assert len(chunks) > len(wiki[0])
    Path("chunks.jsonl").write_text("".join(json.dumps(chunk) + "\n" for chunk in chunks))
    Path("topics.tsv").write_text("".join(f"{topic}\t{text}\n" for topic, text in topics.items()))
    rerank.write_run({topic: dict(hits) for topic, hits in retrieved.items()}, "first.run")
    cli("apply", "first.run", "--corpus", "chunks.jsonl", "--topics", "topics.tsv", "-o", "second.run")
    ours = rerank.read_run({topic: dict(hits) for topic, hits in reranked.items()})
    assert ranking(ours) == ranking(rerank.read_run("second.run"))

    def recall(run):
        paragraphs = run.assign(doc_id=run["doc_id"].map({each["id"]: each["parent"] for each in chunks}))
        best = paragraphs.drop_duplicates(["query_id", "doc_id"])
        return rerank.evaluate(qrels, {"run": best}, ["R@5"]).means["run"]["R@5"]

    assert recall(ours) > recall(rerank.read_run("first.run")) + 0.1


class TestLangChain:
    @pytest.fixture(autouse=True)
    def framework(self):
        self.Document = pytest.importorskip("langchain_core.documents").Document
        from rerank.integrations.langchain import GraphCompressor

        self.Compressor = GraphCompressor

    def test_a_pipeline(self, cli, wiki):
        from langchain_core.runnables import RunnableLambda, RunnablePassthrough
        from langchain_core.vectorstores import InMemoryVectorStore

        splitters = pytest.importorskip("langchain_text_splitters")

        pages = [
            self.Document(each["text"], metadata={"source": each["id"], "title": each["title"]}) for each in wiki[0]
        ]
        splitter = splitters.RecursiveCharacterTextSplitter(chunk_size=500, chunk_overlap=0, add_start_index=True)
        store = InMemoryVectorStore.from_documents(splitter.split_documents(pages), for_langchain())
        compressor = self.Compressor.from_vectorstore(store)
        retriever = store.as_retriever(search_kwargs={"k": HITS})
        compress = RunnableLambda(lambda given: compressor.compress_documents(**given))
        chain = {"documents": retriever, "query": RunnablePassthrough()} | compress
        retrieved, reranked = {}, {}
        for topic, query in wiki[1].items():
            retrieved[topic] = [(each.id, -rank) for rank, each in enumerate(retriever.invoke(query), 1)]
            documents = chain.invoke(query)
            assert all(each.page_content == store.store[each.id]["text"] for each in documents)
            reranked[topic] = [(each.id, each.metadata["relevance_score"]) for each in documents]
        chunks = [{**each, "vector": None, "parent": each["metadata"]["source"]} for each in store.store.values()]
        check_against_the_command_line(cli, wiki, chunks, retrieved, reranked)

    def documents(self):
        places = (each["id"].split("#") for each in BOOKS.records)
        return {
            each["id"]: self.Document(
                each["text"], metadata={"title": each["title"], "parent": book, "position": int(place)}
            )
            for each, (book, place) in zip(BOOKS.records, places, strict=True)
        }

    def test_hits_without_ids_with_scores_or_with_distances(self):
        documents = self.documents()
        compressor = pickle.loads(
            pickle.dumps(self.Compressor.from_documents(documents.values(), top_n=5, explain=True))
        )
        expected = rerank.Reranker(BOOKS.records)(BOOKS.topics["t1"], BOOKS.hits("t1"))[:5]
        for sign in (1, -1):
            hits = [copy.deepcopy(documents[doc]) for doc, _ in BOOKS.hits("t1")]
            for hit, (_, score) in zip(hits, BOOKS.hits("t1"), strict=True):
                hit.metadata["score"] = sign * score
            before = copy.deepcopy(hits)
            found = compressor.compress_documents(hits, BOOKS.topics["t1"])
            assert [each.metadata["relevance_score"] for each in found] == pytest.approx(
                [hit.score for hit in expected]
            )
            assert found[0].page_content == documents[expected[0].doc_id].page_content
            assert all("rank" in each.metadata["rerank_reason"] for each in found) and hits == before
        assert documents == self.documents()

    def test_unknown_and_repeated_hits(self):
        documents = list(self.documents().values())
        compressor = self.Compressor.from_documents(documents, admit=0)
        stranger = self.Document("not in the store")
        found = compressor.compress_documents([stranger, documents[0], documents[0]], "q")
        assert {each.page_content for each in found} == {stranger.page_content, documents[0].page_content}
        assert compressor.compress_documents([], "q") == []
        with pytest.warns(rerank.RerankWarning, match="No hit of a query is among"):
            assert compressor.compress_documents([stranger], "q")[0].page_content == stranger.page_content


def test_llama_index(cli, wiki):
    core = pytest.importorskip("llama_index.core")
    from llama_index.core.llms import MockLLM
    from llama_index.core.node_parser import TokenTextSplitter

    from rerank.integrations.llama_index import GraphPostprocessor

    pages = [core.Document(id_=each["id"], text=each["text"], metadata={"title": each["title"]}) for each in wiki[0]]
    nodes = TokenTextSplitter(chunk_size=100, chunk_overlap=0, tokenizer=str.split).get_nodes_from_documents(pages)
    index = core.VectorStoreIndex(nodes, embed_model=for_llama_index())
    postprocessor = GraphPostprocessor.from_index(index, explain=True)
    engine = index.as_query_engine(llm=MockLLM(), similarity_top_k=HITS, node_postprocessors=[postprocessor])
    texts = {node.node_id: node.text for node in nodes}
    retrieved, reranked = {}, {}
    for topic, query in wiki[1].items():
        hits = engine.retriever.retrieve(query)
        retrieved[topic] = [(each.node_id, each.score) for each in hits]
        found = engine.retrieve(core.QueryBundle(query))
        assert all(
            each.text == texts[each.node_id] and "rerank_reason" not in each.get_content("llm") for each in found
        )
        reranked[topic] = [(each.node_id, each.score) for each in found]
    before = copy.deepcopy(hits)
    postprocessor.postprocess_nodes(hits, query_str=query)
    assert hits == before
    chunks = [
        {"id": node.node_id, "text": node.text, "metadata": node.metadata, "parent": node.ref_doc_id, "position": place}
        for _, own in groupby(nodes, lambda node: node.ref_doc_id)
        for place, node in enumerate(own)
    ]
    check_against_the_command_line(cli, wiki, chunks, retrieved, reranked)


class TestHaystack:
    @pytest.fixture(autouse=True)
    def framework(self):
        self.haystack = pytest.importorskip("haystack")
        from haystack.document_stores.in_memory import InMemoryDocumentStore

        from rerank.integrations.haystack import GraphRanker

        self.store, self.Ranker = InMemoryDocumentStore(), GraphRanker

    def test_a_pipeline_that_was_saved(self, cli, wiki):
        from haystack.components.preprocessors import DocumentSplitter
        from haystack.components.retrievers.in_memory import InMemoryBM25Retriever

        pages = [
            self.haystack.Document(id=each["id"], content=each["text"], meta={"title": each["title"]})
            for each in wiki[0]
        ]
        documents = DocumentSplitter(split_by="word", split_length=100).run(pages)["documents"]
        self.store.write_documents(documents)
        pipeline = self.haystack.Pipeline()
        pipeline.add_component("bm25", InMemoryBM25Retriever(self.store, top_k=HITS))
        pipeline.add_component("graphs", self.Ranker(self.store, options={"admit": 50}))
        pipeline.connect("bm25", "graphs")
        pipeline = self.haystack.Pipeline.loads(pipeline.dumps(), allowed_modules=["rerank"])
        texts = {each.id: each.content for each in documents}
        retrieved, reranked = {}, {}
        for topic, query in wiki[1].items():
            result = pipeline.run({"query": query}, include_outputs_from={"bm25"})
            assert all(each.content == texts[each.id] for each in result["graphs"]["documents"])
            retrieved[topic], reranked[topic] = (
                [(each.id, each.score) for each in result[name]["documents"]] for name in ("bm25", "graphs")
            )
        chunks = [
            {"id": each.id, "content": each.content, "meta": each.meta, "parent": each.meta["source_id"]}
            for each in documents
        ]
        check_against_the_command_line(cli, wiki, chunks, retrieved, reranked)

    def test_documents_in_place_of_a_store_and_a_store_that_grows(self):
        documents = [
            self.haystack.Document(id=each["id"], content=each["text"], meta={"title": each["title"]})
            for each in BOOKS.records
        ]
        expected = [hit.doc_id for hit in rerank.Reranker(BOOKS.records)("q", [each.id for each in documents[-9:]])]
        growing = self.Ranker(self.store)
        self.store.write_documents(documents[:50])
        growing.warm_up()
        self.store.write_documents(documents[50:])
        for ranker in (growing, self.Ranker.from_dict(self.Ranker(documents=documents).to_dict())):
            assert [each.id for each in ranker.run("q", documents[-9:], top_k=4)["documents"]] == expected[:4]
        assert all(each.score is None for each in documents)
