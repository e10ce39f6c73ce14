"""The adapters under seeded random filters, against each store's own answer."""

import asyncio
import pickle
import random
import uuid
import warnings
from functools import partial

import pytest
from embedding import embedded, for_langchain, for_llama_index
from test_stores import BOOKS, HITS, Chunk, Haystack, LangChain, LlamaIndex

import rerank

pytestmark = pytest.mark.filterwarnings("ignore")
QUERIES = [each["text"].partition(" by ")[0] for each in BOOKS.records[:48:3]]
TAGS = ("secret", "x", "y")
EVERYTHING = 1000


def tagged_chunks(has_lists):
    chance = random.Random(0)
    chunks = []
    for each in BOOKS.records[::3]:
        metadata = {"title": each["title"], "desk": chance.choice("abc"), "year": chance.randrange(10)}
        if chance.random() < 0.8:
            metadata["tags"] = chance.sample(TAGS, chance.randint(1, 2)) if has_lists else chance.choice(TAGS)
        chunks.append(Chunk(str(uuid.uuid5(uuid.NAMESPACE_URL, each["id"])), each["text"], metadata))
    return chunks


def random_filter(chance, depth):
    """A tree of ("and" or "or", parts) and (field, operator, value)."""
    if depth and chance.random() < 0.6:
        return chance.choice(["and", "or", "or"]), [random_filter(chance, depth - 1) for _ in range(2)]
    field = chance.choice(["desk", "tags", "tags", "year"])
    if field == "year":
        return field, chance.choice(["gt", "lte"]), chance.randrange(2, 8)
    values = TAGS if field == "tags" else "abc"
    operator = chance.choice(["eq", "ne", "in", "nin"])
    return field, operator, chance.sample(values, chance.randint(1, 2)) if "in" in operator else chance.choice(values)


def for_chroma(tree):
    if len(tree) == 2:
        return {f"${tree[0]}": list(map(for_chroma, tree[1]))}
    return {tree[0]: {f"${tree[1]}": tree[2]}}


def for_qdrant(tree):
    from qdrant_client import models

    if len(tree) == 2:
        return models.Filter(**{"must" if tree[0] == "and" else "should": list(map(for_qdrant, tree[1]))})
    field, operator, value = tree
    test = (
        {"range": {operator: value}} if field == "year" else {"match": {"any" if "in" in operator else "value": value}}
    )
    condition = models.FieldCondition(key=f"metadata.{field}", **test)
    return models.Filter(**{"must_not" if operator in ("ne", "nin") else "must": [condition]})


def for_llama(tree, is_top=True):
    from llama_index.core.vector_stores import MetadataFilter, MetadataFilters

    if len(tree) == 2:
        return MetadataFilters(filters=[for_llama(each, False) for each in tree[1]], condition=tree[0])
    operator = {"eq": "==", "ne": "!=", "gt": ">", "lte": "<="}.get(tree[1], tree[1])
    leaf = MetadataFilter(key=tree[0], operator=operator, value=tree[2])
    return MetadataFilters(filters=[leaf]) if is_top else leaf


def for_haystack(tree):
    if len(tree) == 2:
        return {"operator": tree[0].upper(), "conditions": list(map(for_haystack, tree[1]))}
    operator = {"eq": "==", "ne": "!=", "gt": ">", "lte": "<=", "nin": "not in"}.get(tree[1], tree[1])
    return {"field": f"meta.{tree[0]}", "operator": operator, "value": tree[2]}


def id_of(document):
    return document.id or document.metadata["_id"]


def in_langchain(app, query, tree):
    """Each gives the ids of the hits, the ranking under the filter, and that under the store's answer as `allow`."""
    conditions = for_chroma(tree) if app.kind == "chroma" else for_qdrant(tree)
    passing = set(map(id_of, app.store.similarity_search(query, EVERYTHING, filter=conditions)))
    hits = app.store.similarity_search(query, HITS, filter=conditions)
    found = (app.adapter.compress_documents(hits, query, **own) for own in ({"filter": conditions}, {"allow": passing}))
    return list(map(id_of, hits)), *([(id_of(each), each.metadata["relevance_score"]) for each in own] for own in found)


def in_llama_index(app, query, tree):
    filters = for_llama(tree)
    everything, hits = (
        app.index.as_retriever(similarity_top_k=count, filters=filters).retrieve(query) for count in (EVERYTHING, HITS)
    )
    adapters = app.adapter.limited_to(filters), app.adapter.limited_to(allow={each.node_id for each in everything})
    found = (each.postprocess_nodes(hits, None, query) for each in adapters)
    return [each.node_id for each in hits], *([(each.node_id, each.score) for each in own] for own in found)


def in_haystack(app, query, tree):
    filters = for_haystack(tree)
    everything, hits = (app.retriever.run(embedded(query), filters, count)["documents"] for count in (EVERYTHING, HITS))
    limits = {"filters": filters}, {"allow": {each.id for each in everything}}
    found = (app.adapter.run(query, hits, **own)["documents"] for own in limits)
    return [each.id for each in hits], *([(each.id, each.score) for each in own] for own in found)


SEARCHES = {LangChain: in_langchain, LlamaIndex: in_llama_index, Haystack: in_haystack}
STORES = [(own, kind) for own in SEARCHES for kind in ("memory", "chroma", "qdrant")][1:]


@pytest.mark.parametrize(("framework", "kind"), STORES)
def test_a_filter_admits_what_the_store_says(framework, kind):
    app = framework(kind)
    app.write(tagged_chunks(has_lists=kind == "qdrant"))
    app.connect()
    chance, admitted = random.Random(1), 0
    for query in QUERIES * 2:
        hits, filtered, allowed = SEARCHES[framework](app, query, random_filter(chance, 1 if kind == "memory" else 2))
        assert filtered == allowed and len(filtered) == len(hits)
        admitted += sum(each not in hits for each, _ in filtered)
    assert admitted > 10


def desks_and_admitted(search, hits_of):
    """The desks of all that some searches return, and how many of those the retriever had missed."""
    found = [(each, hits_of(query)) for query in QUERIES for each in search(query)]
    return {each.metadata["desk"] for each, _ in found}, sum(each.text not in hits for each, hits in found)


class Text:
    def __init__(self, document):
        self.text = getattr(document, "page_content", None) or getattr(document, "content", None)
        self.metadata = getattr(document, "metadata", None) or document.meta


class TestLangChain:
    @pytest.fixture(autouse=True)
    def store(self):
        self.retrievers = pytest.importorskip("langchain_classic.retrievers")
        from langchain_core.runnables import ConfigurableField

        from rerank.integrations.langchain import GraphCompressor

        self.app, self.Compressor = LangChain("chroma"), GraphCompressor
        self.app.write(tagged_chunks(False))
        self.filter = {"desk": {"$ne": "c"}}
        self.plain = self.app.store.as_retriever(search_kwargs={"k": HITS})
        self.bound = self.plain.bind(filter=self.filter)
        self.configurable = self.plain.configurable_fields(search_kwargs=ConfigurableField(id="search"))
        self.config = {"configurable": {"search": {"k": HITS, "filter": self.filter}}}

    def outcome(self, search):
        return desks_and_admitted(
            lambda query: map(Text, search(query)),
            lambda query: [each.page_content for each in self.bound.invoke(query)],
        )

    def chain(self, retriever, built_from=None):
        compressor = self.Compressor.from_retriever(built_from or self.plain)
        return self.retrievers.ContextualCompressionRetriever(base_compressor=compressor, base_retriever=retriever)

    def test_a_filter_holds_however_it_is_given(self):
        from langchain_core.runnables import RunnableLambda

        def ours(retriever):
            return self.Compressor.from_retriever(retriever).as_retriever()

        configured = self.configurable.with_config(self.config)
        ensemble = self.retrievers.EnsembleRetriever(retrievers=[configured], weights=[1])
        ways = [
            (ours(self.plain), {"filter": self.filter}),
            (ours(self.plain).bind(filter=self.filter), {}),
            (ours(self.bound), {}),
            (ours(self.bound.with_retry()), {}),
            (ours(configured), {}),
            (ours(self.configurable), {"config": self.config}),
            (ours(self.configurable).with_config(self.config), {}),
            (RunnableLambda(str) | ours(self.configurable), {"config": self.config}),
            (self.chain(self.plain), {"filter": self.filter}),
            (self.chain(self.bound), {}),
            (self.chain(configured, self.configurable), {}),
            (self.chain(ensemble), {}),
            (RunnableLambda(str) | self.chain(self.configurable), {"config": self.config}),
        ]
        expected = self.outcome(lambda query: ways[0][0].invoke(query, filter=self.filter))
        assert expected[0] == {"a", "b"} and expected[1] > 5
        for number, (retriever, call) in enumerate(ways):
            assert self.outcome(partial(retriever.invoke, **call)) == expected, number
            if number % 4 < 2:
                search = partial(retriever.ainvoke, **call)
                assert self.outcome(lambda query, search=search: asyncio.run(search(query))) == expected, number
        compress = self.Compressor.from_vectorstore(self.app.store).acompress_documents
        assert expected == self.outcome(lambda q: asyncio.run(compress(self.bound.invoke(q), q, filter=self.filter)))

    def test_a_filter_that_cannot_be_seen_or_applied_admits_nothing_and_says_so_once(self):
        from langchain_core.runnables import RunnableLambda

        documents = self.app.store.get_by_ids([each.id for each in tagged_chunks(False)])
        of_pgvector = {"year": {"$between": [0, 9]}, "desk": {"$like": "%"}}

        def after_the_search(compressor, **limits):
            return lambda query: compressor.compress_documents(self.bound.invoke(query), query, **limits)

        for search in (
            after_the_search(self.Compressor.from_retriever(self.configurable)),
            after_the_search(self.Compressor.from_documents(documents), filter=of_pgvector),
            after_the_search(pickle.loads(pickle.dumps(self.Compressor.from_retriever(self.bound)))),
            self.chain(RunnableLambda(lambda query: self.bound.invoke(query))).invoke,
            self.chain(self.bound.bind(where_document={"$contains": "by"})).invoke,
        ):
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always")
                assert self.outcome(search) == ({"a", "b"}, 0)
                assert len(search(QUERIES[0])) == HITS
            assert sum("no other document is brought in" in str(each.message) for each in caught) == 1

    def test_hits_from_another_filter_than_the_retrievers_bring_in_nothing(self):
        compressor = self.Compressor.from_retriever(self.plain.bind(filter={"desk": "c"}))
        assert self.outcome(lambda query: compressor.compress_documents(self.bound.invoke(query), query)) == (
            {"a", "b"},
            0,
        )

    def test_a_filter_that_only_the_compressor_has_holds_for_the_hits_too(self):
        compressor = self.Compressor.from_vectorstore(self.app.store, filter=self.filter)
        assert self.outcome(compressor.as_retriever(self.plain).invoke)[0] == {"a", "b"}

    @pytest.mark.parametrize("kind", ["memory", "chroma", "qdrant"])
    def test_a_parent_passes_if_one_of_its_chunks_does(self, kind):
        from langchain_core.stores import InMemoryStore

        app, parents = LangChain(kind), InMemoryStore()
        chunks = tagged_chunks(False)
        app.write(
            [each._replace(metadata={"doc_id": f"p{each.id}", "shelf": each.metadata["desk"]}) for each in chunks]
        )
        parents.mset([(f"p{each.id}", app.Document(each.text + ".", metadata=each.metadata)) for each in chunks])
        retriever = self.retrievers.MultiVectorRetriever(vectorstore=app.store, docstore=parents)
        ours = self.Compressor.from_retriever(retriever.bind(filter=app._filter("shelf", "a")), explain=True)
        found = [each for query in QUERIES for each in ours.as_retriever().invoke(query)]
        assert {each.metadata["desk"] for each in found} == {"a"} and "'new" in repr(found)


def test_langchain_with_only_an_async_qdrant_client():
    Qdrant = pytest.importorskip("langchain_qdrant").QdrantVectorStore
    from qdrant_client import AsyncQdrantClient

    from rerank.integrations.langchain import GraphCompressor

    app = LangChain("qdrant")
    app.write(tagged_chunks(True))
    client = AsyncQdrantClient(":memory:")
    client._client.collections = app.store.client._client.collections
    store = Qdrant(client, app.store.collection_name, for_langchain(), validate_collection_config=False)
    ours, expected = GraphCompressor.from_vectorstore(store), GraphCompressor.from_vectorstore(app.store)
    conditions = for_qdrant(("tags", "nin", ["secret"]))
    for query in QUERIES[:4]:
        hits = app.store.similarity_search(query, HITS, filter=conditions)
        found = asyncio.run(ours.acompress_documents(hits, query, filter=conditions))
        assert found == expected.compress_documents(hits, query, filter=conditions)


def nodes_with_sources():
    from llama_index.core.schema import NodeRelationship, RelatedNodeInfo, TextNode

    return [
        TextNode(
            id_=each.id,
            text=each.text,
            metadata=each.metadata,
            embedding=embedded(each.text),
            relationships={NodeRelationship.SOURCE: RelatedNodeInfo(node_id=f"file {each.metadata['desk']}")},
        )
        for each in tagged_chunks(False)
    ]


@pytest.mark.parametrize("kind", ["memory", "chroma", "qdrant"])
def test_llama_index_follows_its_engine_and_filters_by_the_source_document(kind):
    app = LlamaIndex(kind)
    from llama_index.core.llms import MockLLM

    app.index.insert_nodes(nodes_with_sources())
    app.connect()
    for key in ("doc_id", "ref_doc_id", "document_id"):
        filters = for_llama((key, "in", ["file a", "file b"]))
        for adapter in (app.adapter.limited_to(filters), app.adapter):
            engine = app.index.as_query_engine(
                MockLLM(), similarity_top_k=HITS, filters=filters, node_postprocessors=[adapter]
            )
            desks, admitted = desks_and_admitted(
                lambda query, engine=engine: engine.retrieve(app.core.QueryBundle(query)),
                lambda query, engine=engine: [each.text for each in engine.retriever.retrieve(query)],
            )
            assert desks == {"a", "b"} and admitted > 3


def test_llama_index_with_only_an_async_qdrant_client():
    stores = pytest.importorskip("llama_index.vector_stores.qdrant")
    from llama_index.core import VectorStoreIndex
    from qdrant_client import AsyncQdrantClient

    from rerank.integrations.llama_index import GraphPostprocessor

    async def application():
        store = stores.QdrantVectorStore("chunks", aclient=AsyncQdrantClient(":memory:"))
        index = VectorStoreIndex.from_vector_store(store, for_llama_index())
        adapter = await GraphPostprocessor.afrom_index(index)
        await store.async_add(nodes_with_sources())
        await adapter.async_sync()
        assert len(adapter) == len(GraphPostprocessor.from_index(index)) == 60
        filters = for_llama(("or", [("desk", "eq", "a"), ("desk", "eq", "b")]))
        admitted = []
        for query in QUERIES:
            hits = await index.as_retriever(filters=filters).aretrieve(query)
            found = await adapter.limited_to(filters).apostprocess_nodes(hits, None, query)
            admitted += [each for each in found if each.node_id not in {hit.node_id for hit in hits}]
        return admitted

    assert {each.metadata["desk"] for each in asyncio.run(application())} == {"a", "b"}


def test_a_store_that_drops_the_filter_beside_ids_is_found_out(monkeypatch):
    app = LlamaIndex("chroma")
    app.write(tagged_chunks(False))
    app.connect()
    kind = type(app.index.vector_store)
    listed = kind.get_nodes
    monkeypatch.setattr(kind, "get_nodes", lambda store, ids, filters=None: listed(store, ids))
    app.connect()
    with pytest.warns(rerank.RerankWarning, match="does not filter the nodes"):
        found = [each for query in QUERIES for each in app.search(query, "desk", "a")]
    assert {each.metadata["desk"] for each in found} == {"a"}


@pytest.mark.parametrize("where", ["constructor", "call", "native"])
def test_haystack_follows_a_filter_that_only_the_retriever_has(where):
    app = Haystack("qdrant")
    app.write(tagged_chunks(True))
    app.connect()
    filters = for_haystack(("desk", "ne", "c"))
    if where == "native":
        from haystack_integrations.document_stores.qdrant.filters import convert_filters_to_qdrant

        filters = convert_filters_to_qdrant(filters)
    retriever = type(app.retriever)(app.store, filters=filters if where == "constructor" else None, top_k=HITS)
    pipeline = app.haystack.Pipeline()
    pipeline.add_component("retriever", retriever)
    pipeline.add_component("graphs", app.adapter)
    pipeline.connect("retriever.documents", "graphs.documents")

    def search(query):
        given = {"query_embedding": embedded(query)} | ({} if where == "constructor" else {"filters": filters})
        return map(Text, pipeline.run({"retriever": given, "graphs": {"query": query}})["graphs"]["documents"])

    def hits_of(query):
        return [each.content for each in app.retriever.run(embedded(query), filters)["documents"]]

    desks, admitted = desks_and_admitted(search, hits_of)
    assert desks == {"a", "b"} and admitted > 5
