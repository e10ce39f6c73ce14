"""The options of `--corpus`. This file imports nothing heavy, since --help reads it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any, TypedDict

from rerank.core.errors import InputError, check_range
from rerank.core.notices import flag_of
from rerank.core.options import Option, option, options_of
from rerank.core.types import PathLike, as_list
from rerank.formats.corpora.document import ChunkOptions, CorpusOptions, Reading


@dataclass(frozen=True)
class BuildOptions(ChunkOptions, CorpusOptions):
    """How a corpus's records are read."""

    link_field: str | None = option(None, "The field that lists each record's links. Default: detected.", "NAME")
    language: str = option("en", "The corpus's language, such as de or zh, or none.", "CODE")

    def reading(self, **asked: Any) -> Reading:
        """A new reading of a corpus with these options. `asked` are further fields of it."""
        return Reading(options=self, link_field=self.link_field, partition_field=self.partition_field, **asked)


@dataclass(frozen=True)
class GraphChoice:
    """Which graphs are built and used."""

    without: Sequence[str] = option((), "Turn off a graph or a signal, such as sequence. It may be repeated.", "NAME")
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

    text_match: bool = option(False, "Also match the query to the text. Recommended.")
    fill_weights: bool = option(False, "Give a graph that the model's corpus lacked its untuned weights, and not 0.")


@dataclass(frozen=True)
class HistoryOptions:
    """Past queries, and the documents that answered them."""

    history: Any = option(None, "Past queries and the documents that answered them: a log, or judgments.", "FILE")
    history_topics: Any = option(None, "The text of those judgments' topics. Default: --topics.", "FILE")
    history_columns: str | None = option(
        None, "The history's columns, by name or by number from 1. Default: detected.", "QUERY,DOCUMENT[,COUNT]"
    )
    quote_history: bool = option(False, "Let a reason quote a past query. It may be another person's words.")


NO_CACHE = "none"


def is_url(scorer: Any) -> bool:
    return isinstance(scorer, str) and scorer.lower().startswith(("http://", "https://"))


@dataclass(frozen=True)
class ScorerOptions:
    """A cross-encoder or the like, and how much it may read."""

    scorer: Any = option(None, "A cross-encoder: a hub name, a folder or a URL.", "MODEL|FOLDER|URL")
    budget: int = option(20, "How many documents the scorer reads for a query.", "N")
    scorer_only: bool = option(False, "The usual baseline: the top N in the scorer's order, and then the rest.")
    min_score: float | None = option(None, "Keep only the hits whose relevance, from 0 to 1, is at least this.", "P")
    scorer_model: str | None = option(None, "The model that a service is asked for.", "NAME")
    scorer_scale: str | None = option(
        None, "What the scores are. Default: a model's are logits; others are detected.", "logit|probability|LOW,HIGH"
    )
    scorer_tokens: int | None = option(None, "Cut each pair to N tokens. Default: 512, or the model's limit.", "N")
    scorer_bits: int | None = option(
        None, "The size of a BERT's weights. Default: 8 if that is known to be safe.", "8|32"
    )
    scorer_timeout: float = option(60.0, "How long to wait for a service.", "SECONDS")
    scorer_cache: Any = option(None, "The folder that keeps scores, or none. Default: the user's cache.", "DIR|none")

    def __post_init__(self) -> None:
        for name in ("budget", "scorer_tokens"):
            value = getattr(self, name)
            if value is not None and (isinstance(value, bool) or not isinstance(value, Integral) or value < 1):
                raise InputError(f"{flag_of(name)} is {value!r}", "Give a whole number above 0")
        if self.min_score is not None:
            check_range("--min-score", self.min_score, 0, 1)
        if self.scorer_bits not in (None, 8, 32):
            raise InputError(f"--scorer-bits is {self.scorer_bits!r}", "Give 8 or 32")


TOPIC_COLUMNS = Option(
    "topic_columns", str | None, None, "The topics' columns, by name or by number from 1. Default: detected.", "ID,TEXT"
)
HISTORY_FILES = ("history", "history_topics")
HISTORY_OPTIONS = options_of(HistoryOptions)
SCORER_OPTIONS = options_of(ScorerOptions)
CHOICE_OPTIONS = [*options_of(SignalChoice), *HISTORY_OPTIONS, *SCORER_OPTIONS, *options_of(GraphChoice)]


_SEVERAL_FIELDS = ("text_fields", "title_field")
_ONE_FIELD = ("id_field", "parent_field", "position_field", "link_field", "partition_field")


def with_fields_as_text(options: Mapping[str, Any]) -> dict[str, Any]:
    """A corpus's options, with each list of fields written as on the command line. A folder can record only that."""
    plain = dict(options)
    for name in (*_SEVERAL_FIELDS, *_ONE_FIELD):
        if options.get(name) is None:
            continue
        names = as_list(options[name])
        if not all(isinstance(each, str) for each in names) or (name == "partition_field" and not any(names)):
            raise InputError(f"{name} is {options[name]!r}", "Give the name of a field")
        if len(names) > 1 and name in _ONE_FIELD:
            raise InputError(f"{name} names {len(names)} fields", "Give one")
        plain[name] = ",".join(names)
    return plain


class ChoiceSettings(TypedDict, total=False):
    """For type checkers: the `CHOICE_OPTIONS` as keywords."""

    text_match: bool | None
    fill_weights: bool | None
    history: Any
    history_topics: Any
    history_columns: str | Sequence[str | int] | None
    topic_columns: str | Sequence[str | int] | None
    quote_history: bool | None
    without: str | Sequence[str] | None
    plugins: Any
    scorer: str | PathLike | Callable[[str, list[str]], Any] | None
    budget: int | None
    scorer_only: bool | None
    min_score: float | None
    scorer_model: str | None
    scorer_scale: str | tuple[float, float] | None
    scorer_tokens: int | None
    scorer_bits: int | None
    scorer_timeout: float | None
    scorer_cache: PathLike | None
