"""What a user gives to rerank with, opened: a corpus, graphs, score files and other runs."""
