"""The columns of a table of queries and their documents, as judgments and logs are.

A column that could change the result is either understood, or named in an error. Its name and its values both count,
since no list of names is ever whole.
"""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

from rerank.core.errors import InputError
from rerank.core.notices import flag_of, note
from rerank.formats.tables.layout import DOCUMENT, Columns, Role
from rerank.formats.tables.names import DESCRIBING_WORDS, ID_WORDS, TIME_WORDS, column_key, counts_up, has_word
from rerank.formats.tables.numbers import FLAGS, is_number
from rerank.formats.tables.roles import columns_named, note_columns, pick_column
from rerank.formats.tables.table import Table

SAMPLE = 200  # rows, from which the columns are judged
TOPIC_ID = Role("query_id", ("queryid", "qid", "topicid", "questionid", "topicno"), ("query", "topic", "question"))
QUERY = Role(
    "query",
    ("query", "question", "userinput", "input", "querytext", "questiontext", "q", "topic", "text"),
    ("query", "question", "search", "keyword", "keywords"),
)
_PLAIN_IDS = ("id", "uid", "num", "number")  # of the topic, of the row or of the document
_PARTS = ("doc", "document", "passage", "chunk")
_THINGS = (*_PARTS, "corpus", "product", "item", "article", "page", "sku", "asin", "result", "url", "node", "paper")
_ABOUT_A_THING = (*DESCRIBING_WORDS, "title", "name", "description", "position", "locale", "price", "brand", "content")
_GRADES = (
    "relevance", "relevant", "relevancy", "rel", "label", "grade", "judgment", "judgement", "rating", "gain", "stars",
)  # fmt: skip
_CLICKS = ("click", "clicks", "clicked")
_NEVER_A_VALUE = (
    *TIME_WORDS, "user", "session", "anon", "assessor", "annotator", "judge", "iteration", "iter", "subtopic",
    "stratum", "version", "split", "fold", "locale", "language", "lang", "title", "name", "text", "description", "url",
    "comment", "note", "notes", "category", "source", "difficulty", "device", "country",
)  # fmt: skip
_ID_LIKE = re.compile(r"[^\s\d]{0,12}\d\S*")
_A_TIME = re.compile(r"\d{4}-\d\d-\d\d.*|\d{10}(\d{3})?")
_MOST_CATEGORIES = 10
_MANY_REPEATS = 0.25  # of the rows


@dataclass(frozen=True)
class PairKind:
    """Judgments or a log. `value` is what its numbers are called, and `option` lets the user choose the columns.

    sure: the names of a value that counts although other numbers stand beside it.
    likely: names that are taken only where no other column could be the value.
    harmless: words of the columns that say nothing of whether a document answers.
    """

    value: str
    option: str
    meaning: str
    sure: tuple[str, ...]
    likely: tuple[str, ...]
    harmless: tuple[str, ...]

    @property
    def cure(self) -> str:
        return f"Name the columns with {flag_of(self.option)} {self.meaning}"


JUDGMENTS = PairKind(
    "grade", "qrels_columns", "TOPIC,DOCUMENT[,GRADE]", _GRADES, ("score",), (*_NEVER_A_VALUE, "answer", "type")
)
LOG = PairKind(
    "count",
    "history_columns",
    "QUERY,DOCUMENT[,COUNT]",
    (*_CLICKS, *_GRADES),
    ("count", "cnt", "n", "frequency", "freq", "weight", "score"),
    (*_NEVER_A_VALUE, "rank", "position", "answer"),
)


def look_like_ids(cells: Sequence[str]) -> bool:
    """Whether a column that may hold queries holds their ids, such as 301 or q7."""
    return all(_ID_LIKE.fullmatch(cell) for cell in cells)


def question_numbers(questions: Iterable[str], file: str) -> list[str]:
    """An id from 1 for each row's question. Questions that differ only in their spaces are one."""
    note(f"{file}: the questions have no ids, so they are numbered from 1.")
    numbers: dict[str, str] = {}
    ids = []
    for row, question in enumerate(questions, 1):
        if not question.split():
            raise InputError(f"row {row} has no question", "Repeat the question on each of its rows", file)
        ids.append(numbers.setdefault(" ".join(question.split()), str(len(numbers) + 1)))
    return ids


def plain_id_column(header: Sequence[str], taken: Sequence[int] = ()) -> int | None:
    found = columns_named(header, Role("id", _PLAIN_IDS), [each for each in range(len(header)) if each not in taken])
    return found[0] if found else None


def ids_are_the_topics(ids: Sequence[str], texts: Sequence[str], name: str, file: str) -> bool:
    """Whether a column named like `id` tells the topics apart. It may instead number the rows."""
    ids, texts = ids[:SAMPLE], texts[:SAMPLE]
    if len(set(ids)) < len(ids):
        return True
    if len(texts) - len(set(texts)) >= _MANY_REPEATS * len(texts):
        return False
    if counts_up(ids) and any(one == other for one, other in pairwise(texts)):
        cure = "Rename it query_id or row, or choose with --qrels-columns and --topic-columns"
        raise InputError(f"the column {name} may number the topics or the rows", cure, file)
    return True


def document_columns(header: Sequence[str], free: Sequence[int]) -> list[int]:
    """The columns whose names say most clearly that they hold the documents' ids."""
    things = [each for each in free if has_word(header[each], _THINGS) and not has_word(header[each], _ABOUT_A_THING)]
    with_ids = [each for each in things if has_word(header[each], ID_WORDS)]
    parts = [each for each in with_ids if has_word(header[each], _PARTS)]
    named = columns_named(header, Role("doc_id", DOCUMENT.names), free)
    if named and has_word(header[named[0]], ID_WORDS):
        return sorted({*named, *parts})
    return parts or named or with_ids or things


def query_columns(header: Sequence[str], free: Sequence[int]) -> tuple[list[int], list[int]]:
    """The columns that may hold the topics' ids, and those that may hold their text."""
    with_ids = [each for each in free if has_word(header[each], ID_WORDS)]
    ids = columns_named(header, Role("query_id", TOPIC_ID.names), free) or columns_named(header, TOPIC_ID, with_ids)
    others = [each for each in free if each not in (*ids, *with_ids)]
    return ids, columns_named(header, QUERY, others)


def names_pairs(header: Sequence[str]) -> bool:
    """Whether some cells are the header of a table of queries and their documents."""
    if any(len(name.split()) > 3 or re.search(r"\d", name) for name in header if not name.startswith("Unnamed")):
        return False
    ids, texts = query_columns(header, range(len(header)))
    free = [each for each in range(len(header)) if each not in (*ids, *texts)]
    documents = document_columns(header, free)
    if not (ids or texts) or not documents:
        return False
    return bool(ids) or column_key(header[texts[0]]) in QUERY.names or has_word(header[documents[0]], ID_WORDS)


class _Values(NamedTuple):
    """The first cells of a column that are not empty."""

    cells: list[str]

    @property
    def are_numbers(self) -> bool:
        """Also True and False count. One bad cell must not turn a column into text."""
        numbers = sum(is_number(cell) or cell.lower() in FLAGS for cell in self.cells)
        return 2 * numbers >= len(self.cells) > 0

    @property
    def are_like_grades(self) -> bool:
        is_a_rank = len(self.cells) > 2 and counts_up(self.cells[:6]) and "0" not in self.cells
        return all(re.fullmatch(r"-?\d(\.0)?|10", cell) for cell in self.cells) and not is_a_rank

    @property
    def may_be_a_verdict(self) -> bool:
        """Whether they could say how well a document answers: as numbers, or as a few words such as `exact`."""
        if all(map(_A_TIME.fullmatch, self.cells)):
            return False
        if self.are_numbers:
            return True
        are_short = all(len(cell.split()) <= 3 for cell in self.cells)
        return are_short and len(set(self.cells)) <= _MOST_CATEGORIES


class _Finder:
    """Gives the columns of a table their roles, one role after another."""

    def __init__(self, table: Table, kind: PairKind, found: Columns) -> None:
        self.table, self.kind, self.found = table, kind, dict(found)
        self.header = table.header

    @property
    def free(self) -> list[int]:
        return [each for each in self.table.data_columns if each not in self.found.values()]

    def values(self, column: int) -> _Values:
        return _Values([cell for cell in self.table.cells(column) if cell])

    def error(self, cause: str) -> InputError:
        return InputError(cause, self.kind.cure, self.table.name)

    def take(self, role: str, columns: Sequence[int], what: str) -> None:
        if role in self.found or not columns:
            return
        if len({tuple(self.table.cells(each)) for each in columns}) > 1:
            raise self.error(f"the columns {' and '.join(self.header[each] for each in columns)} could each be {what}")
        self.found[role] = columns[0]

    def find_the_query(self) -> None:
        ids, texts = query_columns(self.header, self.free)
        self.take("query_id", ids, "the topic")
        self.take("query", texts[:1] if ids else texts, "the query")

    def find_the_document(self) -> None:
        """A column such as `clicked` or `id` holds the documents only if no other does."""
        self.take("doc_id", document_columns(self.header, self.free), "the document")
        clicked = [each for each in self.free if has_word(self.header[each], _CLICKS)]
        self.take("doc_id", [each for each in clicked if not self.values(each).are_numbers], "the document")
        plain = plain_id_column(self.header, list(self.found.values()))
        others = [each for each in self.free if each != plain and not self._is_understood(each)]
        if plain is not None and not others:
            self.take("doc_id", [plain], "the document")
        if len(self.free) == 1:
            self.take("doc_id", [each for each in clicked if column_key(self.header[each]) == "clicked"], "")

    def _is_understood(self, column: int) -> bool:
        name = self.header[column]
        is_a_value = column_key(name) in (*self.kind.sure, *self.kind.likely)
        return is_a_value or has_word(name, self.kind.harmless) or self._is_trecs_second(column)

    def _is_trecs_second(self, column: int) -> bool:
        return len(self.table.data_columns) == 4 and column == 1 and set(self.table.cells(1)) <= {"0", "Q0"}

    def fill_in_by_place(self) -> None:
        """Unknown names stand for the query and the document if nothing else is left, and the order is the usual."""
        missing = [] if self.found.keys() & {"query", "query_id"} else ["query"]
        missing += [] if "doc_id" in self.found else ["doc_id"]
        if not missing:
            return
        free = [each for each in self.free if not self._is_understood(each)]
        has_a_value = any(column_key(self.header[each]) in (*self.kind.sure, *self.kind.likely) for each in self.free)
        if not has_a_value and len(free) > len(missing) and self.values(free[-1]).are_like_grades:
            free.pop()
        if len(free) != len(missing) or self.table.is_typed or not self._fit(dict(zip(missing, free, strict=True))):
            listed = ", ".join(self.header)
            raise self.error(f"the columns are {listed}, of which none is known to be the {missing[0].split('_')[0]}")
        self.found |= dict(zip(missing, free, strict=True))

    def _fit(self, guesses: Columns) -> bool:
        """Whether the values bear out a guess: a query's rows stand together, and differ in their documents."""
        columns = self.found | guesses
        queries = self.table.cells(columns.get("query_id", columns.get("query", 0)))
        documents = self.table.cells(columns["doc_id"])
        if any(len(cell.split()) > 3 for cell in documents) or (len(documents) > 2 and counts_up(documents)):
            return False
        if len(guesses) == 1:
            return True
        changes = [sum(one != other for one, other in pairwise(cells)) for cells in (queries, documents)]
        return changes[0] < changes[1]

    def find_the_value(self) -> None:
        """Take the grade or the count. Refuse any other column that could as well be that."""
        kind, header = self.kind, self.header
        harmless = [each for each in self.free if self._is_harmless(each)]
        candidates = [each for each in self.free if each not in harmless]
        named = [each for each in candidates if column_key(header[each]) in kind.sure]
        worded = [each for each in candidates if has_word(header[each], kind.sure) and self.values(each).are_numbers]
        likely = [each for each in candidates if column_key(header[each]) in kind.likely]
        if sure := named + [each for each in worded if each not in named and (not named or self._is_a_flag(each))]:
            counts = [each for each in likely if column_key(header[each]) == "count"]
            self.take("value", sure + counts * self._is_a_flag(sure[0]), f"the {kind.value}")
            return
        doubtful = [each for each in candidates if each not in likely and self.values(each).may_be_a_verdict]
        if not likely and len(doubtful) == 1 and self._is_the_last_of_three(doubtful[0]):
            likely, doubtful = doubtful, []
        if doubtful:
            raise self.error(f"the column {header[doubtful[0]]} may or may not hold the {kind.value}")
        self.take("value", likely, f"the {kind.value}")

    def _is_a_flag(self, column: int) -> bool:
        return set(map(str.lower, self.values(column).cells)) <= {"0", "1", *FLAGS}

    def _is_harmless(self, column: int) -> bool:
        name = self.header[column]
        if column_key(name) in (*self.kind.sure, *self.kind.likely):
            return False
        if has_word(name, self.kind.sure):
            return has_word(name, (*TIME_WORDS, "rank", "position"))
        is_an_id = has_word(name, ID_WORDS[:2]) or column_key(name) in (*_PLAIN_IDS, "row")
        return is_an_id or self._is_understood(column)

    def _is_the_last_of_three(self, column: int) -> bool:
        """Whether judgments have the usual three columns, and this one is the third, with what look like grades."""
        has_topic_ids = "query_id" in self.found or look_like_ids(self.table.cells(self.found["query"]))
        others = [each for each in self.free if each != column and not self._is_trecs_second(each)]
        is_alone = not others and column > max(self.found.values()) and not self.table.is_typed
        return self.kind is JUDGMENTS and has_topic_ids and is_alone and self.values(column).are_like_grades


def chosen_columns(table: Table, chosen: Sequence[str], kind: PairKind) -> Columns:
    """The columns that the user named. The first may hold the topics' ids or their text."""
    columns = [pick_column(table, each) for each in chosen]
    if len(set(columns)) < len(columns):
        raise InputError(f"{flag_of(kind.option)} names one column twice", f"Give {kind.meaning}", table.name)
    found = dict(zip(("query", "doc_id", "value"), columns, strict=False))
    ids, _ = query_columns(table.header, range(len(table.header)))
    if found["query"] in ids:
        found["query_id"] = found.pop("query")
    return found


def pair_columns(table: Table, kind: PairKind, found: Columns | None = None) -> Columns:
    """The roles of a table with a header: doc_id; query_id, query or both; and perhaps value and id.

    `id` is a column of that name, which may hold the topics' ids or number the rows.
    """
    finder = _Finder(table, kind, found or {})
    finder.find_the_query()
    finder.find_the_document()
    finder.fill_in_by_place()
    if (
        "query_id" not in finder.found
        and (plain := plain_id_column(table.header, list(finder.found.values()))) is not None
    ):
        finder.found["id"] = plain
    finder.find_the_value()
    usual = {*TOPIC_ID.names, *QUERY.names, *DOCUMENT.names, *_PLAIN_IDS, *kind.sure, *kind.likely}
    if not found and any(column_key(table.header[each]) not in usual for each in finder.found.values()):
        note_columns(table, {kind.value if role == "value" else role: own for role, own in finder.found.items()})
    return finder.found
