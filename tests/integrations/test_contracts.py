"""What each framework expects of a stage. `.ci/run` also runs these at the lowest declared versions."""

import json
import pickle
import re
import warnings

import pytest
from conftest import ROOT
from embedding import for_langchain, for_llama_index
from library import library

import rerank

BOOKS = library(books=30, topics=10, hits=8)
QUERIES = [each["text"].partition(" by ")[0] for each in BOOKS.records[:30:3]]


@pytest.mark.parametrize(("number", "module"), list(enumerate(["langchain_core", "llama_index.core", "haystack"])))
def test_the_manuals_examples(number, module, capsys):
    pytest.importorskip(module)
    exec(re.findall(r"(?ms)^```python\n(.*?)^```", (ROOT / "docs/integrations.md").read_text())[number], {})
    assert capsys.readouterr().out == "Billing approves refunds.\n"


class TestLangChain:
    @pytest.fixture(autouse=True)
    def framework(self):
        self.Document = pytest.importorskip("langchain_core.documents").Document
        from langchain_core.vectorstores import InMemoryVectorStore

        from rerank.integrations.langchain import GraphCompressor

        self.Compressor, self.store = GraphCompressor, InMemoryVectorStore(for_langchain())
        self.documents = [
            self.Document(each["text"], id=each["id"], metadata={"title": each["title"]}) for each in BOOKS.records
        ]

    def test_parents_come_back_as_parents(self):
        retrievers = pytest.importorskip("langchain_classic.retrievers")
        from langchain_core.stores import InMemoryStore
        from langchain_text_splitters import RecursiveCharacterTextSplitter

        retriever = retrievers.ParentDocumentRetriever(
            vectorstore=self.store,
            docstore=InMemoryStore(),
            child_splitter=RecursiveCharacterTextSplitter(chunk_size=150, chunk_overlap=0),
        )
        retriever.add_documents([self.Document(each.page_content, metadata=each.metadata) for each in self.documents])
        texts = {each.page_content for each in self.documents}
        right = self.Compressor.from_retriever(retriever, explain=True)
        chain = retrievers.ContextualCompressionRetriever(base_compressor=right, base_retriever=retriever)
        found = [each for query in QUERIES for each in chain.invoke(query)]
        assert "mentioned by" in repr(found)
        with pytest.warns(rerank.RerankWarning, match="documents that the retriever returns"):
            of_children = self.Compressor.from_vectorstore(self.store).as_retriever(retriever)
            found += [each for query in (*QUERIES, *texts) for each in of_children.invoke(query)]
        assert all(each.page_content in texts and "doc_id" not in each.metadata for each in found)

    def test_a_constant_score_keeps_the_retrievers_order(self):
        plain = self.documents[40:3:-5]
        constant = [each.model_copy(update={"metadata": each.metadata | {"score": 1}}) for each in plain]
        for options in ({}, {"score_key": "score"}):
            compressor = self.Compressor.from_documents(self.documents, **options)
            expected = self.Compressor.from_documents(self.documents).compress_documents(plain, "q")
            assert [each.id for each in compressor.compress_documents(constant, "q")] == [each.id for each in expected]

    def test_ordinary_metadata_is_quiet(self):
        for number, each in enumerate(self.documents):
            each.metadata |= {"url": [7, ["http://a.example"], {"a": 1}][number % 3], "summary": "many words " * 50}
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            assert len(self.Compressor.from_documents(self.documents).compress_documents(self.documents[:3], "q")) == 3

    def test_add_remove_and_allow_without_a_store(self):
        compressor = self.Compressor.from_documents(self.documents)
        hits = self.documents[:40:9]

        def ids(query, **limits):
            return [each.id for each in compressor.compress_documents(hits, query, **limits)]

        compressor.add([self.Document("words", id="a new one", metadata={"title": "Quite New"})])
        assert "a new one" in ids("about Quite New")
        assert set(ids("about Quite New", allow={each.id for each in hits[1:]})) == {each.id for each in hits[1:]}
        compressor.remove(["a new one", hits[0]])
        assert {"a new one", hits[0].id}.isdisjoint(ids("about Quite New"))
        with pytest.raises(rerank.InputError, match="has no store"):
            compressor.sync()

    def test_a_retrievers_own_filter_is_followed_or_refused(self):
        self.store.add_documents(self.documents)
        retriever = self.store.as_retriever(search_kwargs={"filter": is_a_first_chunk})
        compressor = self.Compressor.from_retriever(retriever)
        with pytest.warns(rerank.RerankWarning, match="no store"):
            copied = pickle.loads(pickle.dumps(compressor))
        for each in (compressor, copied):
            assert all(
                is_a_first_chunk(own)
                for query in QUERIES
                for own in each.compress_documents(retriever.invoke(query), query)
            )
        with pytest.raises(rerank.InputError, match="'namespace' may hide"):
            self.Compressor.from_retriever(self.store.as_retriever(search_kwargs={"namespace": "acme"}))


def is_a_first_chunk(document):
    return "See" in document.page_content


class TestLlamaIndex:
    @pytest.fixture(autouse=True)
    def framework(self):
        self.core = pytest.importorskip("llama_index.core")
        from llama_index.core.node_parser import TokenTextSplitter

        from rerank.integrations.llama_index import GraphPostprocessor

        self.Postprocessor = GraphPostprocessor
        pages = [self.core.Document(text=each["text"], metadata={"title": each["title"]}) for each in BOOKS.records]
        self.nodes = TokenTextSplitter(chunk_size=14, chunk_overlap=0, tokenizer=str.split)(pages)
        self.index = self.core.VectorStoreIndex(self.nodes, embed_model=for_llama_index())
        self.retriever = self.index.as_retriever(similarity_top_k=5)

    def test_neighbours_without_scores_come_before_us(self):
        from llama_index.core.postprocessor import PrevNextNodePostprocessor

        widen = PrevNextNodePostprocessor(docstore=self.index.docstore, mode="both")
        hits = widen.postprocess_nodes(self.retriever.retrieve(QUERIES[0]))
        assert None in [each.score for each in hits]
        found = self.Postprocessor.from_index(self.index, admit=0).postprocess_nodes(hits, None, QUERIES[0])
        assert {each.node_id for each in found} == {each.node_id for each in hits}
        plain = self.Postprocessor.from_index(self.index, without=["mentions", "names", "sequence", "similar"])
        scores = {each.node_id: -1 if each.score is None else each.score for each in hits}
        in_our_order = [scores[each.node_id] for each in plain.postprocess_nodes(hits)]
        assert in_our_order == pytest.approx(sorted(scores.values(), reverse=True))  # some tie, but for the last bit

    def test_a_cut_off_after_us_keeps_as_many_as_before_us(self):
        from llama_index.core.postprocessor import SimilarityPostprocessor

        cut = SimilarityPostprocessor(similarity_cutoff=0.5).postprocess_nodes
        postprocess = self.Postprocessor.from_index(self.index, keep_scale=True).postprocess_nodes
        kept = []
        for query in ("utter nonsense", QUERIES[0]):
            hits = self.retriever.retrieve(query)
            kept.append(len(cut(postprocess(hits, None, query))))
            assert kept[-1] == len(cut(hits))
        assert kept[0] == 0 < kept[1]

    def test_it_is_saved_with_its_filters(self):
        from llama_index.core.vector_stores import MetadataFilter, MetadataFilters

        titles = [each["title"] for each in BOOKS.records[:45]]
        filters = MetadataFilters(filters=[MetadataFilter(key="title", value=titles, operator="in")])
        first = self.Postprocessor.from_index(self.index, top_n=3, text_match=True, filters=filters)
        second = self.Postprocessor.from_dict(json.loads(json.dumps(first.to_dict())))
        for query in QUERIES:
            hits = self.retriever.retrieve(query)
            one, other = (
                [(own.node_id, own.score) for own in each.postprocess_nodes(hits, None, query)]
                for each in (first, second)
            )
            assert one == other and 0 < len(one) <= 3

    def test_only_the_nodes_that_the_index_searches(self):
        storage = self.core.StorageContext.from_defaults()
        storage.docstore.add_documents(self.nodes)  # as the inner nodes of a hierarchy are
        first, _ = (
            self.core.VectorStoreIndex(nodes, storage_context=storage, embed_model=for_llama_index())
            for nodes in (self.nodes[:40], self.nodes[40:80])
        )
        first.delete_ref_doc(self.nodes[0].ref_doc_id)
        expected = {node.node_id for node in self.nodes[:40] if node.ref_doc_id != self.nodes[0].ref_doc_id}
        assert {node.node_id for node in self.Postprocessor.from_index(first).library.documents} == expected


def test_a_haystack_ranker_is_saved_with_its_store_and_filters():
    haystack = pytest.importorskip("haystack")
    from haystack.document_stores.in_memory import InMemoryDocumentStore

    from rerank.integrations.haystack import GraphRanker

    store = InMemoryDocumentStore()
    documents = [
        haystack.Document(id=each["id"], content=each["text"], meta={"n": each["id"][-1]}) for each in BOOKS.records
    ]
    store.write_documents(documents)
    filters = {"field": "meta.n", "operator": "!=", "value": "1"}
    ranker = GraphRanker.from_dict(GraphRanker(store, filters=filters, options={"without": ["names"]}).to_dict())
    assert {each.id[-1] for each in ranker.run("q", documents[:12])["documents"]} == {"0", "2"}


class TestPyTerrier:
    @pytest.fixture(autouse=True)
    def framework(self):
        self.pt = pytest.importorskip("pyterrier")
        from rerank.integrations.pyterrier import LinkPrior

        self.stage = LinkPrior(corpus=BOOKS.records)
        self.alone = LinkPrior(corpus=BOOKS.records, admit=0)
        self.run = BOOKS.run.rename(columns={"query_id": "qid", "doc_id": "docno"})
        self.run["query"] = self.run["qid"].map(BOOKS.topics)

    def test_a_union_of_features_keeps_every_row(self):
        other = self.pt.apply.doc_score(lambda row: 1.0)
        expected = self.alone(self.run).set_index(["qid", "docno"])["score"].to_dict()
        assert set(self.stage(self.run).set_index(["qid", "docno"]).index) != set(expected)
        for place, union in enumerate((self.stage**other, other**self.stage)):
            found = union(self.run).set_index(["qid", "docno"])["features"]
            assert {key: each[place] for key, each in found.items()} == expected

    def test_the_original_query_is_read_after_expansion(self):
        expanded = self.run
        for _ in range(2):
            expanded = self.pt.model.push_queries(expanded).assign(query="applypipeline:off other^0.5")
        assert self.stage(expanded)["docno"].tolist() == self.stage(self.run)["docno"].tolist()
