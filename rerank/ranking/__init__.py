"""From a user's inputs to a new ranking: `apply.py` for a run, and `reranker.py` for one query at a time."""
