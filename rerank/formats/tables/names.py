"""What a column's name says: the words inside it, and the names that tools make up."""

import re
from collections.abc import Callable, Collection, Iterable, Sequence

ID_WORDS = ("id", "ids", "no", "num", "number", "key", "pmid", "doi", "uid")
TIME_WORDS = (
    "time", "timestamp", "datetime", "ts", "date", "year", "month", "day", "epoch", "unixtime", "unix", "when",
    "created", "updated", "modified", "published", "creation", "timeset", "utc",
)  # fmt: skip
# A column with one of these tells something about an id, and is not the id.
DESCRIBING_WORDS = (*TIME_WORDS, "type", "count", "score", "weight", "text", "length", "rank", "degree")
_NOUNS = (
    "node", "vertex", "page", "paper", "doc", "document", "article", "work", "patent", "case", "corpus", "url", "link",
    "user", "item", "name", "title", "label", "edge", "head", "tail", "parent", "child", "entity", "author", "is", "by",
)  # fmt: skip
_LONG_WORD = 5  # letters that are unlikely to begin a name by chance
_ROW_INDEX = re.compile(r"|Unnamed: \d+(\.\d+)?|__index_level_\d+__|\.\.\.\d+")
_MAYBE_ROW_INDEX = re.compile(r"index|level_0|X(\.\d+)?|rownames?|row\.names|rowid")


def column_key(name: str) -> str:
    """A name without case and punctuation: `Query-ID` and `query_id` are one."""
    return re.sub(r"[\W_]+", "", name.lower())


def _pieces(name: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name[:200])
    # Whoever something is cited by is the citing one.
    turned = re.sub(r"(cited|referenced|linked)[\W_]*by", "citing ", spaced.lower())
    return re.findall(r"[^\W\d_]+", turned)


def _divided(piece: str, vocabulary: Collection[str]) -> list[str] | None:
    """`citingcorpusid` as citing, corpus and id. None unless known words make up all of it."""
    divisions: dict[int, list[str]] = {0: []}
    for end in range(1, len(piece) + 1):
        for start in sorted(divisions):
            if piece[start:end] in vocabulary:
                divisions[end] = [*divisions[start], piece[start:end]]
                break
    return divisions.get(len(piece))


def _vocabulary(words: Iterable[str]) -> set[str]:
    return {*words, *ID_WORDS, *DESCRIBING_WORDS, *_NOUNS}


def has_word(name: str, words: Sequence[str]) -> bool:
    """Whether one of the words is inside the name, as `to` is in `ToNodeId` and not in `total`."""
    vocabulary = _vocabulary(words)
    long_words = tuple(word for word in words if len(word) >= _LONG_WORD)
    for piece in _pieces(name):
        if piece.startswith(long_words) or set(_divided(piece, vocabulary) or ()) & set(words):
            return True
    return False


def is_made_of(name: str, words: Iterable[str]) -> bool:
    """Whether a cell holds nothing but these words and others that are common in headers."""
    pieces, vocabulary = _pieces(name), _vocabulary(words)
    return bool(pieces) and all(_divided(piece, vocabulary) for piece in pieces)


def counts_up(cells: Sequence[str]) -> bool:
    """Whether the cells are 0, 1, 2, ... or 1, 2, 3, ..., as row numbers are."""
    numbers = [str(number) for number in range(len(cells) + 1)]
    return bool(cells) and list(cells) in (numbers[:-1], numbers[1:])


def is_row_index(name: str, cells: Callable[[], Sequence[str]]) -> bool:
    """Whether pandas or R put this column there for the rows' own labels."""
    if _ROW_INDEX.fullmatch(name):
        return True
    return _MAYBE_ROW_INDEX.fullmatch(name) is not None and counts_up(cells())
