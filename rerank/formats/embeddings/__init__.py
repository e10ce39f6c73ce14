"""Vectors with their ids: arrays, Faiss's flat index, and a field of any corpus."""
