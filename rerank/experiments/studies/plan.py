"""What a study asks for: its collections, its systems, and what each system is given on each collection."""

import hashlib
import os
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from rerank.core.errors import InputError
from rerank.core.options import options_of, pick
from rerank.core.types import as_list
from rerank.corpus.opening import Corpora
from rerank.corpus.options import NO_CACHE, BuildOptions, is_url
from rerank.experiments.pipeline.plan import CORPUS, LINKS, TEXT, Settings
from rerank.experiments.pipeline.settings import KEYS
from rerank.experiments.sweeping.options import Validation
from rerank.formats.corpora.document import CorpusOptions
from rerank.graph.spec import parse_method
from rerank.ranking.config import Config, resolve
from rerank.ranking.inputs.features import RECOMMENDED, Features

BASELINE = "baseline"
UNTUNED, FOLDS, TRANSFER = TUNINGS = ("none", "folds", "transfer")
OF_VALIDATION = [each.name for each in options_of(Validation)]
# The keys of a system that are no options of `apply` or `sweep` in Python: they say what those are given.
OF_THE_STUDY = ("tuning", "report", "run", "search", "model", "feature_only")
OF_FEATURES = ("corpus", "graph", "method", "scores", "column", "with", "recipe", "passage_separator", "partial")
SHARED_POLICY = ("admit", "admit_self", "lower_is_better")  # a collection may set these for all systems
_FILES = ("run", "model", "graph", "scores", "with", "history", "history_topics", "plugins", "first_stages", "beyond")
_NEIGHBOURS = 16  # of the graph "text"


def slug_of(name: str) -> str:
    """A name that is safe for a file. One that had to be changed gets a hash, so that no two meet."""
    plain = re.sub(r"[^A-Za-z0-9_]+", "-", name).strip("-")[:40]
    return plain if plain == name else f"{plain}-{hashlib.sha256(name.encode()).hexdigest()[:6]}".lstrip("-")


def ranking_config(features: Features, options: Mapping[str, Any]) -> Config:
    """How a system ranks. Its options for cross-validation, such as `folds`, have no part in that."""
    return resolve(features, None, {name: own for name, own in options.items() if name not in OF_VALIDATION})


@dataclass(frozen=True)
class System:
    """A named way to rank. `keys` are those of its table in the file."""

    name: str
    keys: Mapping[str, Any]

    @property
    def tuning(self) -> str:
        return str(self.keys.get("tuning", UNTUNED))

    @property
    def reranks(self) -> bool:
        """Otherwise it is just another run."""
        return not (self.keys and self.keys.keys() <= {"run", "search"})

    def uses_corpus(self, data: Mapping[str, Any]) -> bool:
        """By default it does if there is one, unless it names a method or a transform."""
        is_the_papers_way = not self.keys.keys().isdisjoint(("method", "transform", "w", "feature_only"))
        is_the_papers_way |= self.keys.get("recipe") in ("spread", "priors")
        has_corpus = "corpus" in data or "dataset" in data
        return self.reranks and bool(self.keys.get("corpus", has_corpus and not is_the_papers_way))

    def graphs(self, data: Mapping[str, Any]) -> list[str]:
        """Its graphs: "links", "text" or paths. By default it has the collection's links, or else any that it needs."""
        chosen = self.keys.get("graph")
        if chosen is False or not self.reranks:
            return []
        if chosen not in (None, True):
            return as_list(chosen)
        needs_one = chosen or "method" in self.keys
        if not needs_one and not self.uses_corpus(data):
            if not self.keys.keys().isdisjoint(("scores", "with", "model")):
                return []
            needs_one = True
        if self.keys.get("scorer_only") or self.keys.get("recipe") == "scorer-only":
            return []
        return [LINKS] if "links" in data or "dataset" in data else [TEXT] * bool(needs_one)


@dataclass(frozen=True)
class Plan:
    """The checked contents of a study's file. `shared` has its other tables, and "" its top-level keys."""

    file: str
    folder: Path
    collections: Mapping[str, Mapping[str, Any]]
    systems: list[System]
    shared: Mapping[str, Mapping[str, Any]]

    def settings(self, collection: str) -> Settings:
        """The experiment on one collection whose stages make all that the systems need."""
        keys = self.collections[collection]
        graphs = {each for system in self.systems for each in (*system.graphs(keys), system.keys.get("beyond", ""))}
        graphs &= {LINKS, TEXT}
        methods = [f"{RECOMMENDED} on {graph}" for graph in sorted(graphs)]
        if keys.get("judged_by") == "parent" or any(system.uses_corpus(keys) for system in self.systems):
            methods.append(CORPUS)
        reading = {name: own for name, own in pick(BuildOptions, keys).items() if name not in vars(CorpusOptions())}
        graph = {name: keys[name] for name in KEYS["graph"] if name in keys and name != "similar"}
        if TEXT in graphs:
            graph["similar"] = keys.get("similar", _NEIGHBOURS)
        language = {"language": keys["language"]} if "language" in keys else {}
        sections = {
            "": {"methods": methods},
            "data": {name: keys[name] for name in KEYS["data"] if name in keys},
            "corpus": reading,
            "graph": graph,
            "search": {**self.shared["search"], **language},
        }
        return Settings(self.file, self.folder, sections)

    def keys_on(self, system: System, collection: str, data: Mapping[str, Any]) -> dict[str, Any]:
        """A system's keys with their paths resolved. `data` has the collection's own."""

        def resolved(value: Any) -> Any:
            if isinstance(value, list):
                return list(map(resolved, value))
            if not isinstance(value, str) or value in (LINKS, TEXT):
                return value
            if value == "{qrels}":
                return data.get("qrels", value)
            return os.path.normpath(self.folder / os.path.expanduser(value.replace("{collection}", collection)))

        keys = dict(system.keys)
        if system.tuning != UNTUNED:
            keys = {**self.shared["sweep"], **keys}
        keys |= {name: resolved(keys[name]) for name in _FILES if name in keys}
        if isinstance(keys.get("folds"), str) and keys["folds"] != "loo":
            keys["folds"] = resolved(keys["folds"])
        if keys.get("scorer_cache", NO_CACHE) != NO_CACHE:
            keys["scorer_cache"] = resolved(keys["scorer_cache"])
        if "scorer" in keys and not is_url(keys["scorer"]) and os.path.isdir(resolved(keys["scorer"])):
            keys["scorer"] = resolved(keys["scorer"])
        return keys

    def arguments(
        self, system: System, collection: str, data: Mapping[str, Any], made: Callable[[str], str]
    ) -> tuple[Features, dict[str, Any]]:
        """The features and the options of `apply` or `sweep`. `made` gives the path of "corpus", "links" or "text"."""
        own, keys = self.collections[collection], self.keys_on(system, collection, data)

        def graph(name: str) -> str:
            return made(name) if name in (LINKS, TEXT) else name

        corpus, reading = None, pick(BuildOptions, keys)
        if system.uses_corpus(own):
            if "corpus" not in data:
                raise InputError("the collection has no corpus", "Give it one")
            corpus = Corpora([made(CORPUS)])
            if reading or "plugins" in keys or "partial" in keys:  # the shared graphs were not built so
                corpus, reading = Corpora(data["corpus"]), pick(BuildOptions, own) | reading
        methods = as_list(keys.get("method"))
        reads_queries = corpus or any(parse_method(each).method.reads_queries for each in methods)
        has_topics = reads_queries and "topics" in data
        features = Features(
            corpus=corpus,
            corpus_options=reading,
            graphs=list(map(graph, System(system.name, keys).graphs(own))),
            methods=methods,
            scores=keys.get("scores"),
            columns=keys.get("column", ()),
            runs=keys.get("with", ()),
            topics=data["topics"] if has_topics else None,
            topic_field=own.get("topic_field", "title") if has_topics else "title",
            topic_columns=own.get("topic_columns") if has_topics else None,
            folders=[self.folder, *data.get("folders", ())],
            recipe=keys.get("recipe"),
            passage_separator=keys.get("passage_separator"),
            partial=keys.get("partial"),
        )
        taken = {*OF_THE_STUDY, *OF_FEATURES, *reading}
        options = {name: own[name] for name in SHARED_POLICY if name in own}
        options |= {name: value for name, value in keys.items() if name not in taken}
        if "beyond" in options:
            options["beyond"] = graph(options["beyond"])
        return features, options
