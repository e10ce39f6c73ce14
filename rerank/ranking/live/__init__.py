"""What `Reranker` and the adapters share: a model that stays open, takes changes, and can be pickled."""
