"""The options of `--corpus`. This file imports nothing heavy, since --help reads it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypedDict

from rerank.core.options import option, options_of
from rerank.formats.corpora.chunk_options import ChunkOptions
from rerank.formats.corpora.document import CorpusOptions


@dataclass(frozen=True)
class BuildOptions(ChunkOptions, CorpusOptions):
    """How a corpus's records are read."""

    link_field: str | None = option(None, "The field that lists each record's links. Default: detected.", "NAME")
    language: str = option("en", "The corpus's language, such as de or zh, or none.", "CODE")


@dataclass(frozen=True)
class GraphChoice:
    """Which graphs are built and used."""

    without: Sequence[str] = option((), "Turn off a kind of graph, such as sequence. It may be repeated.", "KIND")
    plugins: Sequence[Any] = option(
        (),
        "A Python file with your own kinds of graph or signals. It may be repeated.",
        "FILE",
        "--plugin",
        "--plugins",
    )


@dataclass(frozen=True)
class SignalChoice:
    """What counts besides the corpus's graphs."""

    text_match: bool = option(False, "Also read the query against each document's text. Recommended.")


@dataclass(frozen=True)
class HistoryOptions:
    """Past queries, and the documents that answered them."""

    history: Any = option(None, "Past queries and the documents that answered them: a log, or judgments.", "FILE")
    history_topics: Any = option(None, "The text of those judgments' topics. Default: --topics.", "FILE")
    quote_history: bool = option(False, "Let a reason quote a past query. It may be another person's words.")


HISTORY_FILES = ("history", "history_topics")
HISTORY_OPTIONS = options_of(HistoryOptions)
CHOICE_OPTIONS = [*options_of(SignalChoice), *HISTORY_OPTIONS, *options_of(GraphChoice)]


class ChoiceSettings(TypedDict, total=False):
    """For type checkers: the `CHOICE_OPTIONS` as keywords."""

    text_match: bool | None
    history: Any
    history_topics: Any
    quote_history: bool | None
    without: str | Sequence[str] | None
    plugins: Any
