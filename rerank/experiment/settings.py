"""Read and check an experiment file."""

import os
import re
import tomllib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from rerank.core.errors import InputError, check_choice, unknown
from rerank.core.grids import parse_grid
from rerank.core.types import PathLike
from rerank.evaluation.measures import parse_measures
from rerank.evaluation.significance import CORRECTIONS, canonical_test
from rerank.formats import irds
from rerank.formats.graphs.options import GraphOptions
from rerank.formats.text.source import open_source
from rerank.fusion.model import POLICY_KEYS, Policy, make_term
from rerank.graph.spec import parse_method
from rerank.retrieval.options import SearchSettings

VERSION = 1
_NUMBER, _TEXTS, _GRID = int | float, str | list, int | float | str | list
_KEYS: dict[str, dict[str, Any]] = {
    "": {"version": int, "title": str, "note": str, "methods": list},
    "data": {
        "corpus": _TEXTS,
        "links": _TEXTS,
        **dict.fromkeys(("dataset", "from", "index", "run", "topics", "topic_field", "qrels", "nodes", "id_map"), str),
    },
    "graph": {
        **dict.fromkeys(("format", "columns", "weight", "node_id"), str),
        **dict.fromkeys(("undirected", "reverse", "header", "unweighted", "keep_loops", "sum_repeats"), bool),
    },
    "search": {
        "similarity": str,
        "rm3": bool,
        **dict.fromkeys(("k1", "b", "original_weight"), _NUMBER),
        **dict.fromkeys(("hits", "fb_terms", "fb_docs", "threads"), int),
    },
    "fusion": {
        "decreasing": bool,
        "depth": int,
        **dict.fromkeys(("transform", "scale", "missing", "passage_separator"), str),
        **dict.fromkeys(("w", "k", "a", "offset"), _NUMBER),
    },
    "sweep": {
        "methods": list,
        "transform": _TEXTS,
        "decreasing": bool,
        "optimize": str,
        "folds": int | str,
        "seed": int,
        **dict.fromkeys(("w", "k", "a", "offset"), _GRID),
    },
    "evaluation": {"measures": list, "test": str, "correction": str},
}
_PATHS = ("corpus", "links", "index", "run", "topics", "qrels", "nodes", "id_map", "from")


@dataclass(frozen=True)
class Settings:
    """`sections[""]` holds the top-level keys. Relative paths start at `folder`."""

    file: str
    folder: Path
    sections: dict[str, dict[str, Any]]

    def __getitem__(self, section: str) -> dict[str, Any]:
        return self.sections.get(section, {})

    @property
    def policy(self) -> dict[str, Any]:
        return {key: value for key, value in self["fusion"].items() if key in POLICY_KEYS}

    @property
    def term(self) -> dict[str, Any]:
        given = {key: value for key, value in self["fusion"].items() if key not in (*POLICY_KEYS, "passage_separator")}
        return {"transform": "sigm", **given}

    def paths(self) -> dict[str, Any]:
        """The inputs of [data]; corpus and links are lists."""
        found = {}
        for key in (key for key in _PATHS if key in self["data"]):
            given = self["data"][key]
            resolved = [self._resolve(key, each) for each in (given if isinstance(given, list) else [given])]
            found[key] = resolved if key in ("corpus", "links") else resolved[0]
        return found

    def _resolve(self, key: str, value: str) -> str:
        path = self.folder / os.path.expanduser(value)
        if not path.exists() and (irds.is_dataset_id(value) or (key == "from" and "://" in value)):
            return value
        if not path.exists():
            raise InputError(
                f"{key} names {path}, which does not exist", "Paths start at this file's folder", self.file
            )
        return os.path.normpath(path)


def _line_of(text: str, section: str, key: str) -> int | None:
    current = ""
    for number, line in enumerate(text.split("\n"), 1):
        if header := re.match(r"\s*\[+\s*([\w-]+)\s*\]", line):
            current = header[1]
            if not section and current == key:
                return number
        elif current == section and re.match(rf"\s*{re.escape(key)}\s*=", line):
            return number
    return None


def _check_keys(section: str, content: dict[str, Any], text: str, file: str) -> None:
    for key, value in content.items():
        line = _line_of(text, section, key)
        if key not in _KEYS[section]:
            choices = [*_KEYS[section], *(name for name in _KEYS if name and not section)]
            raise unknown(
                f"key in [{section}]:" if section else "key",
                key,
                choices,
                f"{file}, line {line}" if line else file,
            )
        kind = _KEYS[section][key]
        fits = isinstance(value, kind) and (kind is bool or not isinstance(value, bool))
        if fits and isinstance(value, list) and kind is not _GRID:
            fits = all(isinstance(item, str) for item in value) and (bool(value) or key == "methods")
        if any(
            isinstance(each, int) and abs(each) >= 2**63 for each in (value if isinstance(value, list) else [value])
        ):
            raise InputError(f"{key} is too large for a TOML integer", "Use a smaller number", file, line)
        if not fits:
            raise InputError(f"{key} has the wrong type", "docs/commands.md lists each key's type", file, line)


def _check_values(settings: Settings) -> None:
    """Fail now rather than after hours of indexing."""
    data, methods = settings["data"], settings[""].get("methods", [])
    if not methods and not settings["sweep"].get("methods"):
        raise InputError("there are no methods", 'Add methods = ["pagerank"] above the first section, or under [sweep]')
    for method in methods:
        parse_method(method).single()
    for method in settings["sweep"].get("methods", []):
        parse_method(method).with_default_grid().expand()
    for listed in (methods, settings["sweep"].get("methods", [])):
        if len({str(parse_method(method)) for method in listed}) < len(listed):
            raise InputError("a method is listed twice", "List it once")
    if "dataset" not in data:
        needs = {
            "qrels": ["qrels"],
            "links or corpus": ["links", "corpus"],
            "run, index or corpus": ["run", "index", "corpus"],
        }
        for what, keys in (needs | ({} if "run" in data else {"topics": ["topics"]})).items():
            if not any(key in data for key in keys):
                raise InputError(f"[data] has no {what}", "Add it, or name a dataset")
    if "run" in data and settings["search"]:
        raise InputError("[search] has no effect on a ready run", "Remove [search], or run")
    SearchSettings(**settings["search"])
    GraphOptions(**settings["graph"])
    Policy(**settings.policy)
    make_term("", **settings.term)
    parse_measures(settings["evaluation"].get("measures"))
    parse_measures(settings["sweep"].get("optimize"))
    canonical_test(settings["evaluation"].get("test", "t"))
    check_choice("correction", settings["evaluation"].get("correction", "holm"), CORRECTIONS)
    for name in {"w", "k", "a", "offset"} & set(settings["sweep"]):
        parse_grid(settings["sweep"][name])


def read_settings(path: PathLike) -> Settings:
    with open_source(path) as source:
        text = source.text()
    try:
        content = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise source.error(f"invalid TOML: {error}", "Mend it") from error
    if content.get("version", VERSION) != VERSION:
        cause = f"the file has format version {content['version']!r}, and this release reads {VERSION}"
        raise source.error(cause, "Upgrade rerank")
    sections = {name: content.pop(name) for name in _KEYS if name and isinstance(content.get(name), dict)}
    sections[""] = content
    for name, keys in sections.items():
        _check_keys(name, keys, text, source.name)
    settings = Settings(source.name, Path(path).parent, sections)
    try:
        _check_values(settings)
    except InputError as error:
        raise InputError(str(error), file=source.name) from error
    return settings
