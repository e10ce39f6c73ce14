"""Stop and ask where a file would be read as a graph on too weak a guess."""

import re
from collections.abc import Sequence

from rerank.core.analysis.terms import STOP_WORDS
from rerank.core.errors import InputError
from rerank.formats.tables.layout import SOURCE, TARGET
from rerank.formats.tables.names import column_key, has_word
from rerank.formats.tables.numbers import is_number
from rerank.formats.tables.roles import columns_named
from rerank.formats.tables.table import Table

_TEXT_NAMES = ("text", "contents", "content", "body", "abstract", "passage")
_ABOUT_A_LINK = ("type", "label", "relation", "rel", "kind", "note", "anchor", "text", "comment", "description")
_NO_ID = re.compile(r"\d{4}-\d\d(-\d\d.*)?|\d\d?[/.]\d\d?[/.]\d{2,4}.*|\d\d?:\d\d.*|\{.*|true|false|NA|", re.IGNORECASE)
_WORDS_OF_A_TEXT = 8
_FOR_A_CORPUS = "To link documents by their text, give a corpus to `rerank graph --similar 16`"


def _holds_words(table: Table, column: int) -> bool:
    """Whether a column has something that may be an id: not numbers, dates or a dict of attributes."""
    cells = table.cells(column)
    return 2 * sum(not is_number(cell) and not _NO_ID.fullmatch(cell) for cell in cells) > len(cells)


def _is_named(table: Table, source: int, target: int) -> bool:
    ends = ((SOURCE, source), (TARGET, target))
    return bool(table.header) and all(columns_named(table.header, role, [column]) for role, column in ends)


def _could_be_the_target(table: Table, column: int, source: int, target: int) -> bool:
    if table.header and has_word(table.header[column], _ABOUT_A_LINK) and column > target:
        return False
    if _holds_words(table, source):
        return _holds_words(table, column)
    # As in `1 cites 2`.
    shares_ids = not set(table.cells(column)).isdisjoint(table.cells(source))
    return _holds_words(table, target) and shares_ids and len(set(table.cells(target))) < len(set(table.cells(column)))


def _is_text(table: Table, source: int, target: int) -> bool:
    if table.header and column_key(table.header[target]) in _TEXT_NAMES:
        return True

    def words_in(column: int) -> float:
        return sum(len(cell.split()) for cell in table.cells(column)) / max(len(table.cells(column)), 1)

    has_lists = any(re.search(r"^\[|\|", cell) for cell in table.cells(target))
    lists_numbers = all(re.search(r"\d", word) for cell in table.cells(target) for word in cell.split())
    if has_lists or lists_numbers or not set(table.cells(target)).isdisjoint(table.cells(source)):
        return False
    are_sentences = any(cell.endswith((".", "!", "?")) for cell in table.cells(target))
    return words_in(target) >= _WORDS_OF_A_TEXT or (are_sentences and min(words_in(source), words_in(target)) >= 3)


def check_ends(table: Table, source: int, target: int, is_said_to_be_edges: bool) -> None:
    """For ends that were taken by their places."""
    if _is_named(table, source, target):
        return
    rivals = [each for each in table.data_columns if each not in (source, target)]
    rivals = [each for each in rivals if _could_be_the_target(table, each, source, target)]
    if rivals:
        cause = f"{table.label(target)} and {table.label(rivals[0])} could each be the target of the links"
        cure = f"Name the source and target, as in --edge-columns {source + 1},{rivals[0] + 1}. {_FOR_A_CORPUS}"
        raise table.error(cause, cure)
    if not is_said_to_be_edges and _is_text(table, source, target):
        cure = f"{_FOR_A_CORPUS}. If these are ids, give --edge-columns {source + 1},{target + 1}"
        raise table.error(f"{table.label(target)} holds text, so this is not a graph", cure)


def check_not_prose(rows: Sequence[list[str]], file: str) -> None:
    """For the first lines of what was taken for an adjacency list. There, each node heads one line."""
    heads = [row[0] for row in rows]
    words = [word for row in rows for field in row[1:] for word in field.lower().split()]
    plain = [word.strip(".,;:!?") for word in words if re.fullmatch(r"[^\W\d_]{2,}[.,;:!?]?", word)]
    if not words or len(plain) < len(words) / 3:
        return
    repeats_heads = len(set(heads)) < 0.9 * len(heads)
    has_stop_words = sum(word in STOP_WORDS for word in plain) > 0.2 * len(words)
    ends_sentences = sum(row[-1].endswith((".", "!", "?")) for row in rows) > 0.15 * len(rows)
    if repeats_heads or has_stop_words or ends_sentences:
        cure = f"{_FOR_A_CORPUS}. If each line is a node and its neighbours, give --graph-format adjacency"
        raise InputError("this is prose or tagged records, not a graph", cure, file)
