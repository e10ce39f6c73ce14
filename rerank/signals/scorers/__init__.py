"""Scorers, such as a cross-encoder: they read a query and a text together, and are slow."""
