"""Compressed rows, and the compiled loops over them."""
