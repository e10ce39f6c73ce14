"""Read an experiment file, and check the names and types of its keys."""

import re
import tomllib
from collections.abc import Collection, Iterable
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

from rerank.core.errors import InputError, unknown
from rerank.core.options import Option, options_of
from rerank.core.types import PathLike, as_list
from rerank.corpus.options import CHOICE_OPTIONS, BuildOptions
from rerank.evaluation.options import TopicOptions
from rerank.experiments.pipeline.checks import check_settings
from rerank.experiments.pipeline.plan import Settings
from rerank.experiments.sweeping.options import SWEEP_OPTIONS
from rerank.formats.corpora.document import CorpusOptions
from rerank.formats.graphs.options import GraphOptions
from rerank.formats.text.source import open_source
from rerank.ranking.models.options import NUMBERS, POLICY_OPTIONS, TERM_OPTIONS, Policy
from rerank.retrieval.options import SearchSettings
from rerank.signals.plugins import plugin_options

VERSION = 1
Keys: TypeAlias = dict[str, tuple[type, ...]]  # the types that each may have


def keys_of(options: Iterable[Option], without: Collection[str] = ()) -> Keys:
    """A whole number will do wherever a number does."""
    types = {each.name: each.plain_types for each in options if each.name not in without}
    return {name: (*kinds, int) if float in kinds else kinds for name, kinds in types.items()}


def typed(kinds: type | tuple[type, ...], *names: str) -> Keys:
    return dict.fromkeys(names, kinds if isinstance(kinds, tuple) else (kinds,))


_STAGE_AXES = ("k1", "b", "rm3", "fb_terms", "fb_docs", "original_weight")
KEYS = {
    "": typed(int, "version") | typed(str, "title", "note") | typed(list, "methods"),
    "data": typed((str, list), "corpus", "links")
    | typed(
        str, "dataset", "from", "index", "run", "topics", "topic_field", "topic_columns", "qrels", "nodes", "id_map"
    )
    | keys_of([*options_of(CorpusOptions), *options_of(TopicOptions)]),
    "graph": keys_of(options_of(GraphOptions), ["nodes", "id_map", *vars(CorpusOptions())]) | typed(int, "similar"),
    "corpus": keys_of([*options_of(BuildOptions), *CHOICE_OPTIONS], vars(CorpusOptions())),
    "search": keys_of(options_of(SearchSettings)),
    "first_stage": typed(list, *_STAGE_AXES),
    "fusion": keys_of([*TERM_OPTIONS, *POLICY_OPTIONS]) | typed(str, "passage_separator"),
    "sweep": keys_of(
        SWEEP_OPTIONS,
        [
            "test",
            "topics_by_number",
            "qrels_columns",
            "topic_columns",
            *vars(Policy()),
            *(each.name for each in CHOICE_OPTIONS),
        ],
    )
    | typed(list, "methods")
    | typed((bool, list), "first_stages"),
    "evaluation": typed(list, "measures") | typed(str, "test", "correction"),
}


def _line_of(text: str, section: str, key: str) -> int | None:
    current = ""
    for number, line in enumerate(text.split("\n"), 1):
        if header := re.match(r"\s*\[+\s*(.+?)\s*\]+\s*(#.*)?$", line):
            current = re.sub("[\"']", "", header[1])
            if not section and current == key:
                return number
        elif current == section and re.match(rf"\s*{re.escape(key)}\s*=", line):
            return number
    return None


def _fits(section: str, key: str, value: Any, types: tuple[type, ...]) -> bool:
    if type(value) not in types:
        return False
    if not isinstance(value, list):
        return True
    if section == "first_stage":
        return bool(value) and all(type(item) in KEYS["search"][key] for item in value)
    return key in NUMBERS or (all(isinstance(item, str) for item in value) and (bool(value) or key == "methods"))


def check_keys(
    section: str, content: dict[str, Any], known: Keys, text: str, file: str, tables: Iterable[str] = ()
) -> None:
    """Refuse a key that is not `known`, or has the wrong type. `tables` are names to suggest besides."""
    for key, value in content.items():
        line = _line_of(text, section, key)
        if key not in known:
            choices = [*known, *tables]
            place = f"{file}, line {line}" if line else file
            raise unknown(f"key in [{section}]:" if section else "key", key, choices, place)
        if any(isinstance(each, int) and abs(each) >= 2**63 for each in as_list(value)):
            raise InputError(f"{key} is too large for a TOML integer", "Use a smaller number", file, line)
        if not _fits(section, key, value, known[key]):
            raise InputError(f"{key} has the wrong type", "docs/commands.md lists each key's type", file, line)


def keys_of_plugins(corpus: dict[str, Any], folder: Path) -> Keys:
    files = [folder / name for name in as_list(corpus.get("plugins")) if isinstance(name, str)]
    return keys_of(plugin_options(files))


class Toml(NamedTuple):
    """An experiment file, parsed but not checked."""

    name: str
    folder: Path
    text: str
    content: dict[str, Any]

    @property
    def is_a_study(self) -> bool:
        return "collections" in self.content or "systems" in self.content


def read_toml(path: PathLike) -> Toml:
    with open_source(path) as source:
        text = source.text()
    try:
        content = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise source.error(f"invalid TOML: {error}", "Mend it") from error
    if content.get("version", VERSION) != VERSION:
        cause = f"the file has format version {content['version']!r}, and this release reads {VERSION}"
        raise source.error(cause, "Upgrade rerank")
    return Toml(source.name, Path(path).parent, text, content)


def settings_in(file: Toml) -> Settings:
    content = dict(file.content)
    sections = {name: content.pop(name) for name in KEYS if name and isinstance(content.get(name), dict)}
    sections[""] = content
    of_plugins = keys_of_plugins(sections.get("corpus", {}), file.folder)
    for name, keys in sections.items():
        tables = [] if name else [*filter(None, KEYS), "collections", "systems"]
        check_keys(name, keys, KEYS[name] | (of_plugins if name == "corpus" else {}), file.text, file.name, tables)
    settings = Settings(file.name, file.folder, sections)
    try:
        check_settings(settings)
    except InputError as error:
        raise InputError(str(error), file=file.name) from error
    return settings
