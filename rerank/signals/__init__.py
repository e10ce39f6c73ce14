"""Each kind of evidence for a document, and one query's way through them.

Start with `pipeline.py`. `graphs/` has one file for each kind of graph, and `text/` reads the query against the text.
"""
