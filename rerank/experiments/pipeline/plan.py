"""What an experiment file asks for: its inputs, graphs and methods."""

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from rerank.core.errors import InputError, check_choice
from rerank.core.options import pick
from rerank.core.types import as_list
from rerank.corpus.options import HISTORY_FILES, NO_CACHE
from rerank.formats import irds
from rerank.graph.spec import MethodSpec, parse_method
from rerank.ranking.inputs.features import RECOMMENDED
from rerank.ranking.models.options import TERM_OPTIONS, Policy
from rerank.retrieval.options import SearchSettings, first_stage_grid

_PATHS = ("corpus", "links", "index", "run", "topics", "qrels", "nodes", "id_map", "from", "groups")


LINKS, TEXT, CORPUS = "links", "text", "corpus"
# Of [fusion]. The recommended way sets the others itself.
RECOMMENDED_POLICY_KEYS = ("depth", "admit", "admit_self", "lower_is_better")


@dataclass(frozen=True)
class Entry:
    """One of a list of methods: `corpus`; or `pagerank` or `recommended`, perhaps with `on links` or `on text`."""

    label: str
    spec: MethodSpec | None
    graph: str | None
    uses_corpus: bool = False

    @classmethod
    def parse(cls, text: str) -> "Entry":
        if text.strip() == CORPUS:
            return cls(text, None, None, uses_corpus=True)
        found = re.fullmatch(rf"(.*?)(?:\s+on\s+({LINKS}|{TEXT}))?", text.strip(), re.DOTALL)
        assert found is not None
        return cls(text, None if found[1] == RECOMMENDED else parse_method(found[1]), found[2])

    def graphs(self, available: Sequence[str]) -> list[str]:
        """The graphs that a method uses.

        The recommended way mixes all graphs; a named method takes the first. A corpus has its own text graph.
        """
        if self.uses_corpus:
            return [name for name in available if name == LINKS]
        if self.graph:
            check_choice("graph", self.graph, available)
            return [self.graph]
        return list(available[:1] if self.spec else available)

    @property
    def fixed_name(self) -> str:
        if self.uses_corpus:
            return CORPUS
        name = str(self.spec.single()) if self.spec else RECOMMENDED
        return f"{name} on {self.graph}" if self.graph else name


@dataclass(frozen=True)
class Settings:
    """The checked contents of an experiment file.

    `sections[""]` holds the top-level keys. Relative paths start at `folder`.
    """

    file: str
    folder: Path
    sections: dict[str, dict[str, Any]]

    def __getitem__(self, section: str) -> dict[str, Any]:
        return self.sections.get(section, {})

    @property
    def policy(self) -> dict[str, Any]:
        return pick(Policy, self["fusion"])

    @property
    def term(self) -> dict[str, Any]:
        return {each.name: self["fusion"][each.name] for each in TERM_OPTIONS if each.name in self["fusion"]}

    @property
    def corpus_options(self) -> dict[str, Any]:
        """The keys of [corpus], with the paths resolved."""
        options = dict(self["corpus"])
        if "plugins" in options:
            options["plugins"] = [self.resolve("plugins", file) for file in options["plugins"]]
        if "scorer" in options and os.path.isdir(folder := self.folder / os.path.expanduser(options["scorer"])):
            options["scorer"] = os.path.normpath(folder)
        if options.get("scorer_cache", NO_CACHE) != NO_CACHE:
            options["scorer_cache"] = str(self.folder / os.path.expanduser(options["scorer_cache"]))
        return options | {name: self.resolve(name, options[name]) for name in HISTORY_FILES if name in options}

    def methods(self, section: str) -> list[Entry]:
        """The methods with a fixed setting (""), or the tuned ones. A file that names none gets the recommended way."""
        names_none = "methods" not in self[""] and "methods" not in self["sweep"]
        return [Entry.parse(text) for text in ([RECOMMENDED] if names_none else self[section].get("methods", []))]

    @property
    def all_methods(self) -> list[Entry]:
        return [*self.methods(""), *self.methods("sweep")]

    @property
    def uses_corpus(self) -> bool:
        return any(entry.uses_corpus for entry in self.all_methods)

    @property
    def graph_names(self) -> list[str]:
        """The names of the experiment's graphs. With `similar`, links are not extracted from the corpus."""
        needs_one = not all(entry.uses_corpus for entry in self.all_methods)
        has_text = "similar" in self["graph"]
        has_links = "links" in self["data"] or "dataset" in self["data"] or (needs_one and not has_text)
        return [LINKS] * has_links + [TEXT] * has_text

    def first_stage_grid(self) -> list[SearchSettings]:
        """The other searches that compete for the baseline."""
        if self["sweep"].get("first_stages", bool(self["first_stage"])) is not True:
            return []
        given = SearchSettings(**self["search"])
        grid = first_stage_grid(given, self["first_stage"])
        return [each for each in grid if each != given]

    def paths(self) -> dict[str, Any]:
        """The inputs of [data]; corpus and links are lists."""
        found = {}
        for key in filter(self["data"].__contains__, _PATHS):
            resolved = [self.resolve(key, each) for each in as_list(self["data"][key])]
            found[key] = resolved if key in ("corpus", "links") else resolved[0]
        return found

    def resolve(self, key: str, value: str) -> str:
        path = self.folder / os.path.expanduser(value)
        if not path.exists() and (irds.is_dataset_id(value) or (key == "from" and "://" in value)):
            return value
        if not path.exists():
            raise InputError(
                f"{key} names {path}, which does not exist", "Paths start at this file's folder", self.file
            )
        return os.path.normpath(path)
