"""Read, store and change a corpus's documents and graphs, and say who may see them."""
