"""`rerank serve`: a `Reranker` behind the protocols of Cohere and of TEI, and some routes of its own."""
