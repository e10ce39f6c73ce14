"""The adapters over real, embedded stores that are filtered and changed."""

import uuid
from typing import NamedTuple

import pytest
from embedding import SIZE, embedded, for_langchain, for_llama_index
from library import library

import rerank

BOOKS = library(books=60, topics=12, hits=5)
HITS = 4
pytestmark = pytest.mark.filterwarnings("ignore")


class Chunk(NamedTuple):
    id: str
    text: str
    metadata: dict


def chunks(field):
    """Both owners have the same texts. Only the first one's titles are those that the texts mention."""
    return [
        Chunk(
            str(uuid.uuid5(uuid.NAMESPACE_URL, owner + each["id"])),
            each["text"],
            {field: owner, "title": each["title"] + " secret" * (owner == "zenith")},
        )
        for owner in ("zenith", "acme")
        for each in BOOKS.records[::3]
    ]


def chroma_client():
    chromadb = pytest.importorskip("chromadb")
    return chromadb.EphemeralClient(chromadb.config.Settings(anonymized_telemetry=False))


def qdrant_client():
    return pytest.importorskip("qdrant_client").QdrantClient(":memory:")


class LangChain:
    def __init__(self, kind):
        self.Document = pytest.importorskip("langchain_core.documents").Document
        self.kind = kind
        if kind == "chroma":
            Chroma = pytest.importorskip("langchain_chroma").Chroma
            self.store = Chroma(uuid.uuid4().hex, for_langchain(), client=chroma_client())
        elif kind == "qdrant":
            Qdrant = pytest.importorskip("langchain_qdrant").QdrantVectorStore
            self.store = Qdrant.construct_instance(for_langchain(), client_options={"location": ":memory:"})
        else:
            self.store = pytest.importorskip("langchain_core.vectorstores").InMemoryVectorStore(for_langchain())

    def write(self, some):
        documents = [self.Document(each.text, metadata=each.metadata) for each in some]
        self.store.add_documents(documents, ids=[each.id for each in some])

    def delete(self, ids):
        self.store.delete(ids)

    def connect(self, **options):
        from rerank.integrations.langchain import GraphCompressor

        self.adapter = GraphCompressor.from_retriever(self.store.as_retriever(search_kwargs={"k": HITS}), **options)

    def _filter(self, field, value):
        if self.kind == "qdrant":
            from qdrant_client import models

            return models.Filter(must=[models.FieldCondition(key=f"metadata.{field}", match={"value": value})])
        return {field: {"$in": [value]}} if self.kind == "chroma" else lambda each: each.metadata[field] == value

    def search(self, query, field, value, tells=True):
        if tells:
            found = self.adapter.as_retriever().invoke(query, filter=self._filter(field, value))
        else:
            hits = self.store.similarity_search(query, HITS, filter=self._filter(field, value))
            found = self.adapter.compress_documents(hits, query)
        return [Chunk(each.id or each.metadata["_id"], each.page_content, each.metadata) for each in found]


class LlamaIndex:
    def __init__(self, kind):
        self.core = pytest.importorskip("llama_index.core")
        store = None
        if kind == "chroma":
            collection = chroma_client().create_collection(uuid.uuid4().hex, embedding_function=None)
            store = pytest.importorskip("llama_index.vector_stores.chroma").ChromaVectorStore(collection)
        elif kind == "qdrant":
            store = pytest.importorskip("llama_index.vector_stores.qdrant").QdrantVectorStore("chunks", qdrant_client())
        storage = self.core.StorageContext.from_defaults(vector_store=store)
        self.index = self.core.VectorStoreIndex([], storage_context=storage, embed_model=for_llama_index())

    def write(self, some):
        from llama_index.core.schema import TextNode

        nodes = [TextNode(id_=each.id, text=each.text, metadata=each.metadata) for each in some]
        for node in nodes:
            node.excluded_embed_metadata_keys = list(node.metadata)
        self.index.insert_nodes(nodes)

    def delete(self, ids):
        self.index.delete_nodes(ids)

    def connect(self, **options):
        from rerank.integrations.llama_index import GraphPostprocessor

        self.adapter = GraphPostprocessor.from_index(self.index, **options)

    def search(self, query, field, value, tells=True):
        from llama_index.core.vector_stores import MetadataFilter, MetadataFilters

        filters = MetadataFilters(filters=[MetadataFilter(key=field, value=value)])
        hits = self.index.as_retriever(similarity_top_k=HITS, filters=filters).retrieve(query)
        adapter = self.adapter.limited_to(filters) if tells else self.adapter
        return [Chunk(each.node_id, each.text, each.metadata) for each in adapter.postprocess_nodes(hits, None, query)]


class Haystack:
    def __init__(self, kind):
        self.haystack = pytest.importorskip("haystack")
        if kind == "memory":
            from haystack.components.retrievers.in_memory import InMemoryEmbeddingRetriever as Retriever
            from haystack.document_stores.in_memory import InMemoryDocumentStore

            self.store = InMemoryDocumentStore()
        else:
            stores = pytest.importorskip(f"haystack_integrations.document_stores.{kind}")
            retrievers = pytest.importorskip(f"haystack_integrations.components.retrievers.{kind}")
            Retriever = getattr(retrievers, f"{kind.title()}EmbeddingRetriever")
            if kind == "chroma":
                self.store = stores.ChromaDocumentStore(uuid.uuid4().hex, persist_path=uuid.uuid4().hex)
            else:
                self.store = stores.QdrantDocumentStore(":memory:", embedding_dim=SIZE, progress_bar=False)
        self.retriever = Retriever(self.store, top_k=HITS)

    def write(self, some):
        from haystack.document_stores.types import DuplicatePolicy

        make = self.haystack.Document
        documents = [make(id=own.id, content=own.text, meta=own.metadata, embedding=embedded(own.text)) for own in some]
        self.store.write_documents(documents, DuplicatePolicy.OVERWRITE)

    def delete(self, ids):
        self.store.delete_documents(ids)

    def connect(self, explain=False, **options):
        from rerank.integrations.haystack import GraphRanker

        self.adapter = GraphRanker(self.store, explain=explain, options=options)
        self.adapter.warm_up()

    def search(self, query, field, value, tells=True):
        filters = {"field": f"meta.{field}", "operator": "==", "value": value}
        hits = self.retriever.run(embedded(query), filters)["documents"]
        found = self.adapter.run(query, hits, filters=filters if tells else None)["documents"]
        return [Chunk(each.id, each.content, each.meta) for each in found]


@pytest.fixture(
    params=[(own, kind) for own in (LangChain, LlamaIndex, Haystack) for kind in ("memory", "chroma", "qdrant")],
    ids=lambda each: f"{each[0].__name__}-{each[1]}",
)
def app(request):
    framework, kind = request.param
    return framework(kind)


def searched(app, field, tells=True):
    """Each query is the start of a book that mentions another."""
    queries = [each["text"].partition(" by ")[0] for each in BOOKS.records[:48:3]]
    return [each for query in queries for each in app.search(query, field, "acme", tells)]


def brought_in(found):
    return [each for each in found if "mentioned by" in each.metadata["rerank_reason"]]


@pytest.mark.parametrize(("field", "tells"), [("desk", True), ("tenant_id", False)])
def test_no_one_sees_another_owners_documents_or_titles(app, field, tells):
    app.write(chunks(field))
    app.connect(explain=True)
    found = searched(app, field, tells)
    assert len(brought_in(found)) > 10
    assert {each.metadata[field] for each in found} == {"acme"} and "secret" not in repr(found)


def test_deleted_overwritten_and_new_documents(app):
    app.write(chunks("desk"))
    app.connect(explain=True)
    some = list({each.id: each for each in brought_in(searched(app, "desk"))}.values())
    known = {each.id: each for each in chunks("desk")}
    deleted = [each.id for each in some[:4]]
    changed = [known[each.id]._replace(text=f"rewritten {number}") for number, each in enumerate(some[4:7])]
    moved = [known[each.id]._replace(metadata=known[each.id].metadata | {"desk": "zenith"}) for each in some[7:9]]
    new = [
        Chunk(str(uuid.UUID(int=n)), f"wholly novel matter {n}", {"desk": "new", "title": "Novel"}) for n in range(4)
    ]
    app.delete([*deleted, *(each.id for each in (*changed, *moved))])  # not every store overwrites
    app.write([*changed, *moved, *new])
    current = {each.id: each.text for each in (*known.values(), *changed) if each.id not in deleted}

    def check():
        found = searched(app, "desk")
        assert all(current.get(each.id) == each.text and each.metadata["desk"] == "acme" for each in found)
        assert {each.id for each in moved}.isdisjoint(each.id for each in found)
        assert {each.id for each in app.search("novel matter", "desk", "new")} == {each.id for each in new}
        return found

    check()
    app.adapter.explain = False
    check()
    app.adapter.sync()
    assert "rewritten" in repr(check())
    app.connect()
    check()


def test_it_starts_empty_and_pages_are_replaced_and_removed(app):
    """The store still has every chunk, so its retriever keeps finding them."""
    app.connect(explain=True)
    assert app.adapter and len(app.adapter) == 0
    written = [
        each._replace(metadata=each.metadata | {"source": f"{n // 4}.md"}) for n, each in enumerate(chunks("desk"))
    ]
    app.write(written)
    app.adapter.sync()
    assert sorted(app.adapter.ids) == sorted(each.id for each in written)
    found = {each.id for each in searched(app, "desk")}
    first, second = (written[start : start + 4] for start in (60, 64))
    assert {each.id for each in first} & found and {each.id for each in second[1:]} & found

    assert set(app.adapter.remove(parents="15.md")) == {each.id for each in first}
    (kept,) = (each for each in app.adapter._library_now().documents if second[0].id in repr(each) + repr(vars(each)))
    assert set(app.adapter.replace("16.md", [kept])) == {each.id for each in second[1:]}
    gone = {each.id for each in (*first, *second[1:])}
    for _ in range(2):
        assert gone.isdisjoint(each.id for each in searched(app, "desk"))
        assert len(app.adapter) == len(written) - 7 and kept in app.adapter and first[0].id not in app.adapter
        app.adapter.sync()
    for bad in ([{"id": "a"}], [("a", 1.0)], b"a"):
        with pytest.raises(rerank.InputError, match="is no id"):
            app.adapter.remove(bad)
