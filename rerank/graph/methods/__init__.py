"""One file for each method. Importing a file registers its methods."""

from rerank.core.errors import unknown
from rerank.graph.methods import (  # noqa: F401
    d2pr,
    degree,
    fatigued,
    hits,
    lexboost,
    neighbourhood,
    pagerank,
    propagate,
    reinforcement,
    spread,
    topic_sensitive,
    weighted,
)
from rerank.graph.registry import METHODS, Method


def all_methods() -> dict[str, Method]:
    return dict(sorted(METHODS.items(), key=lambda item: item[1].per_topic))


def find_method(name: str) -> Method:
    methods = all_methods()
    if name not in methods:
        raise unknown("method", name, methods)
    return methods[name]
