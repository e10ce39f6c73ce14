"""All that `--corpus` does: read a corpus, build its graphs, and give each of a query's candidates its signals.

Start with `topic.py`, which takes one query and its hits. `kinds/` has one file for each kind of graph, and
`signals/` has the signals that need no graph.
"""
