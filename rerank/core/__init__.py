"""Runs, ids and edges as arrays; errors, notices, options, limits, threads and compilation."""
