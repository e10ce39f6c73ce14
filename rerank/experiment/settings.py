"""Read and check an experiment file."""

import os
import re
import tomllib
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from rerank.core.errors import InputError, check_choice, check_range, unknown
from rerank.core.grids import parse_grid
from rerank.core.notices import warn
from rerank.core.options import Option, options_of, pick
from rerank.core.types import PathLike, as_list
from rerank.evaluation.measures import parse_measures
from rerank.evaluation.options import TopicOptions
from rerank.evaluation.significance import CORRECTIONS, canonical_test
from rerank.formats import irds
from rerank.formats.corpora.document import CorpusOptions
from rerank.formats.graphs.options import GraphOptions
from rerank.formats.text.source import open_source
from rerank.fusion.features import RECOMMENDED
from rerank.fusion.model import make_term
from rerank.fusion.options import GRID_OPTIONS, NUMBERS, POLICY_OPTIONS, TERM_OPTIONS, Policy
from rerank.graph.corpus.options import BuildOptions
from rerank.graph.spec import MethodSpec, parse_method
from rerank.retrieval.options import SearchSettings, first_stage_grid
from rerank.tuning.options import SWEEP_OPTIONS, Validation

VERSION = 1


def _keys(options: Iterable[Option], without: Collection[str] = ()) -> dict[str, tuple[type, ...]]:
    """A whole number will do wherever a number does."""
    types = {each.name: each.plain_types for each in options if each.name not in without}
    return {name: (*kinds, int) if float in kinds else kinds for name, kinds in types.items()}


def _typed(kinds: type | tuple[type, ...], *names: str) -> dict[str, tuple[type, ...]]:
    return dict.fromkeys(names, kinds if isinstance(kinds, tuple) else (kinds,))


_STAGE_AXES = ("k1", "b", "rm3", "fb_terms", "fb_docs", "original_weight")
_KEYS = {
    "": _typed(int, "version") | _typed(str, "title", "note") | _typed(list, "methods"),
    "data": _typed((str, list), "corpus", "links")
    | _typed(str, "dataset", "from", "index", "run", "topics", "topic_field", "qrels", "nodes", "id_map")
    | _keys([*options_of(CorpusOptions), *options_of(TopicOptions)]),
    "graph": _keys(options_of(GraphOptions), ["nodes", "id_map", *vars(CorpusOptions())]) | _typed(int, "similar"),
    "corpus": _keys(options_of(BuildOptions), vars(CorpusOptions())),
    "search": _keys(options_of(SearchSettings)),
    "first_stage": _typed(list, *_STAGE_AXES),
    "fusion": _keys([*TERM_OPTIONS, *POLICY_OPTIONS]) | _typed(str, "passage_separator"),
    "sweep": _keys(SWEEP_OPTIONS, ["test", "topics_by_number", *vars(Policy())])
    | _typed(list, "methods")
    | _typed((bool, list), "first_stages"),
    "evaluation": _typed(list, "measures") | _typed(str, "test", "correction"),
}
_PATHS = ("corpus", "links", "index", "run", "topics", "qrels", "nodes", "id_map", "from", "groups")


LINKS, TEXT, CORPUS = "links", "text", "corpus"
RECOMMENDED_POLICY_KEYS = (
    "depth",
    "admit",
    "lower_is_better",
)  # of [fusion]; the recommended way sets the others itself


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
        """The recommended way mixes all graphs; a named method takes the first. A corpus has its own text graph."""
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
    """`sections[""]` holds the top-level keys. Relative paths start at `folder`."""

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

    def methods(self, section: str) -> list[Entry]:
        """Those with a fixed setting (""), or the tuned ones. A file that names none gets the recommended way."""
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
        """With `similar`, links are not extracted from the corpus."""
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
            resolved = [self._resolve(key, each) for each in as_list(self["data"][key])]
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


def _fits(section: str, key: str, value: Any) -> bool:
    if type(value) not in _KEYS[section][key]:
        return False
    if not isinstance(value, list):
        return True
    if section == "first_stage":
        return bool(value) and all(type(item) in _KEYS["search"][key] for item in value)
    return key in NUMBERS or (all(isinstance(item, str) for item in value) and (bool(value) or key == "methods"))


def _check_keys(section: str, content: dict[str, Any], text: str, file: str) -> None:
    for key, value in content.items():
        line = _line_of(text, section, key)
        if key not in _KEYS[section]:
            choices = [*_KEYS[section], *(name for name in _KEYS if name and not section)]
            place = f"{file}, line {line}" if line else file
            raise unknown(f"key in [{section}]:" if section else "key", key, choices, place)
        if any(isinstance(each, int) and abs(each) >= 2**63 for each in as_list(value)):
            raise InputError(f"{key} is too large for a TOML integer", "Use a smaller number", file, line)
        if not _fits(section, key, value):
            raise InputError(f"{key} has the wrong type", "docs/commands.md lists each key's type", file, line)


def _check_methods(settings: Settings) -> None:
    fixed, tuned = settings.methods(""), settings.methods("sweep")
    if not fixed and not tuned:
        raise InputError("there are no methods", "Name one, or leave out both lists for the recommended way")
    for entry in (*fixed, *tuned):
        entry.graphs(settings.graph_names)
    for spec in filter(None, (entry.spec for entry in tuned)):
        spec.with_default_grid().expand()
    for names in (
        [entry.fixed_name for entry in fixed],
        [(str(entry.spec), entry.graph, entry.uses_corpus) for entry in tuned],
    ):
        if len(set(names)) < len(names):
            raise InputError("a method is listed twice", "List it once")
    if "beyond" in settings["sweep"]:
        check_choice("graph for beyond", settings["sweep"]["beyond"], settings.graph_names)
        if len(settings.graph_names) < 2 and not all(entry.uses_corpus for entry in tuned):
            raise InputError("beyond needs a second graph", "Give both links in [data] and similar in [graph]")


def _check_data(settings: Settings) -> None:
    data, searches = settings["data"], bool(settings.first_stage_grid())
    needs = {"qrels": ["qrels"], "run, index or corpus": ["run", "index", "corpus"]}
    if LINKS in settings.graph_names:
        needs["links or corpus"] = ["links", "corpus"]
    if settings.uses_corpus:
        needs["corpus"] = ["corpus"]
    if TEXT in settings.graph_names or searches:
        needs["corpus or index"] = ["corpus", "index"]
    if "run" not in data or searches:
        needs["topics"] = ["topics"]
    for what, keys in needs.items():
        if "dataset" not in data and not any(key in data for key in keys):
            raise InputError(f"[data] has no {what}", "Add it, or name a dataset")
    if settings["fusion"].get("lower_is_better") and ("run" not in data or searches):
        raise InputError("lower_is_better is for ready runs, and a search gives scores", "Remove it")
    if "run" in data and settings["search"] and not searches:
        raise InputError("[search] has no effect on a ready run", "Remove [search], or run")


def _unused_keys(settings: Settings) -> dict[str, list[str]]:
    """By section, the keys that no method or stage of this experiment reads."""
    names_fixed = any(entry.spec for entry in settings.methods(""))
    names_tuned = any(entry.spec for entry in settings.methods("sweep"))
    idle: dict[str, Collection[str]] = {}
    if not names_fixed:
        idle["fusion"] = list(settings.term)
    if not names_fixed and not names_tuned:
        idle["fusion"] = set(settings["fusion"]) - {"passage_separator", *RECOMMENDED_POLICY_KEYS}
    if not names_tuned:
        idle["sweep"] = [each.name for each in GRID_OPTIONS]
    if not settings.methods("sweep"):
        idle["sweep"] = set(settings["sweep"]) - {"methods", "optimize", "groups"}
    if not settings.uses_corpus:
        idle["corpus"] = list(settings["corpus"])
    if LINKS not in settings.graph_names:
        idle |= {"graph": set(settings["graph"]) - {"similar"}, "data": ["nodes", "id_map"]}
    searches = [SearchSettings(**settings["search"]), *settings.first_stage_grid()]
    if not any(search.rm3 for search in searches):
        idle["search"] = ["fb_terms", "fb_docs", "original_weight"]
    return {section: [key for key in settings[section] if key in keys] for section, keys in idle.items()}


def _check_values(settings: Settings) -> None:
    """Fail now rather than after hours of indexing."""
    _check_methods(settings)
    _check_data(settings)
    SearchSettings(**settings["search"])
    GraphOptions(**pick(GraphOptions, settings["graph"]))
    check_range("similar", settings["graph"].get("similar", 1), 1)
    Policy(**settings.policy)
    Validation(**pick(Validation, settings["sweep"]))
    make_term("", **settings.term)
    parse_measures(settings["evaluation"].get("measures"))
    parse_measures(settings["sweep"].get("optimize"))
    canonical_test(settings["evaluation"].get("test", "t"))
    check_choice("correction", settings["evaluation"].get("correction", "holm"), CORRECTIONS)
    for name in set(NUMBERS) & set(settings["sweep"]):
        parse_grid(settings["sweep"][name])
    for section, keys in _unused_keys(settings).items():
        if keys:
            warn(f"{settings.file}: nothing in this experiment uses {', '.join(keys)} in [{section}].")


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
