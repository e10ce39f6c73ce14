"""An embedder that needs no download, in each framework's form. Importing this turns the telemetry off."""

import os
import re
import zlib

import numpy as np

os.environ |= dict.fromkeys(["HAYSTACK_TELEMETRY_ENABLED", "ANONYMIZED_TELEMETRY"], "False")
os.environ |= dict.fromkeys(["LANGSMITH_TRACING", "LANGCHAIN_TRACING_V2"], "false")
SIZE = 512


def embedded(text):
    """A bag of hashed words stands in for a neural model."""
    vector = np.zeros(SIZE)
    for word in set(re.findall(r"\w{4,}", text.lower())):
        vector[zlib.crc32(word.encode()) % SIZE] += len(word)
    return (vector / (np.linalg.norm(vector) or 1) + 1e-9).tolist()


def for_langchain():
    from langchain_core.embeddings import Embeddings

    class Hashed(Embeddings):
        def embed_documents(self, texts):
            return list(map(embedded, texts))

        def embed_query(self, text):
            return embedded(text)

    return Hashed()


def for_llama_index():
    from llama_index.core.embeddings import BaseEmbedding

    class Hashed(BaseEmbedding):
        def _get_text_embedding(self, text):
            return embedded(text)

        def _get_query_embedding(self, query):
            return embedded(query)

        async def _aget_query_embedding(self, query):
            return embedded(query)

    return Hashed()
