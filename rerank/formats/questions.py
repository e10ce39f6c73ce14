"""A test set in one file: questions with the ids of their relevant documents. It gives topics and judgments."""

import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import islice
from typing import Any

from rerank.core import limits
from rerank.core.errors import InputError, shown
from rerank.core.notices import counted, note, warn
from rerank.formats.corpora.fields import name_in
from rerank.formats.tables.columnar import ColumnarTable, looks_like_json
from rerank.formats.tables.delimited import content_lines
from rerank.formats.tables.layout import Layout
from rerank.formats.tables.lists import listed_in_cell, split_at
from rerank.formats.tables.names import column_key, has_word
from rerank.formats.tables.opening import open_table, table_in
from rerank.formats.tables.prose import find_prose_table, prose_records
from rerank.formats.tables.table import Table
from rerank.formats.text.source import Source, is_path, open_source

KeysTest = Callable[[Sequence[str]], bool]
_ID_NAMES = ("queryid", "qid", "questionid", "topicid", "id", "uid", "num", "number")
_QUESTION_NAMES = ("question", "query", "userinput", "input", "querytext", "questiontext", "q", "text")
_GRADE_NAMES = ("relevance", "rel", "label", "grade", "judgment", "judgement", "score")
_RELEVANT = ("relevant", "gold", "expected", "positive", "supporting", "truth", "reference", "correct")
_DOCUMENTS = ("doc", "docs", "document", "chunk", "passage", "source", "context", "node", "nodes")
_IDS = ("id", "ids")
_OTHERS = ("long", "excluded", "negative", "retrieved", "irrelevant", "non", "not", "answer", "question", "query")
_DEFAULT_GRADE = 1
_MOST_FIELDS = 50  # that are looked at; judgments by topic have a key for each document


def _named(keys: Iterable[str], names: Sequence[str]) -> str | None:
    by_name = {column_key(key): key for key in keys}
    return next((by_name[name] for name in names if name in by_name), None)


def _relevant_keys(keys: Iterable[str]) -> list[str]:
    """The fields that seem to list relevant documents, of the kind that says so most clearly."""
    keys = [key for key in keys if not has_word(key, _OTHERS) and "irrel" not in key]
    judged = [key for key in keys if has_word(key, _RELEVANT)]
    return (
        [key for key in judged if has_word(key, _IDS) or column_key(key).endswith("ids")]
        or [key for key in keys if has_word(key, _DOCUMENTS) and has_word(key, _IDS)]
        or [key for key in judged if has_word(key, _DOCUMENTS[:-3]) or column_key(key) in ("relevant", "positives")]
    )


def is_a_test_set(keys: Sequence[str]) -> bool:
    """Whether records with these fields are questions. Judgments with a row for each document have a grade."""
    relevant = _relevant_keys(keys)
    if not relevant or _named(set(keys) - set(relevant), (*_GRADE_NAMES, "rank", "relevant", "isrelevant")):
        return False
    if _named(keys, _QUESTION_NAMES):
        return True
    return _named(keys, _ID_NAMES) is not None and relevant[0].endswith("s")


def lists_documents(keys: Sequence[str]) -> bool:
    """Whether records with these fields are questions, each with a list of documents rather than with one."""
    return is_a_test_set(keys) and column_key(_relevant_keys(keys)[0]).endswith(("s", "relevant"))


def _grades(value: Any, may_list: bool, file: str) -> dict[str, Any]:
    """From a list of ids or of objects with one, from `{id: grade}`, or from a cell."""
    if isinstance(value, Mapping):
        return {str(key): grade for key, grade in value.items() if grade is not None}
    if isinstance(value, str):
        cells = listed_in_cell(value)
        value = split_at(cells[0], ",") if may_list and len(cells) == 1 and not value.startswith("[") else cells
    elif not isinstance(value, Iterable):
        value = [] if value is None or value != value else [value]
    grades = {}
    for each in value:
        own = each if isinstance(each, Mapping) else {"id": each}
        identifier = name_in(own.get(_named(own, ("id", "docid", "chunkid", "documentid")) or ""))
        if identifier is None:
            raise InputError(f"the relevant document {shown(each)} is no id", "List the documents' ids", file)
        grades[identifier] = own.get(_named(own, _GRADE_NAMES) or "", _DEFAULT_GRADE)
    return grades


def _records_of(data: Any) -> Any:
    """A list of records: from LlamaIndex's layout, from a wrapper such as `{"questions": [...]}`, or by their ids."""
    if not isinstance(data, Mapping):
        return data
    if isinstance(data.get("queries"), Mapping) and isinstance(data.get("relevant_docs"), Mapping):
        relevant = data["relevant_docs"]
        return [{"id": key, "query": text, "relevant_ids": relevant.get(key)} for key, text in data["queries"].items()]
    if is_a_test_set(list(map(str, islice(data, _MOST_FIELDS)))):
        return [data]
    lists = [own for own in data.values() if isinstance(own, list) and own and isinstance(own[0], Mapping)]
    if len(lists) == 1:
        return lists[0]
    first = next(iter(data.values()), None)
    if isinstance(first, Mapping) and is_a_test_set([*map(str, islice(first, _MOST_FIELDS)), "id"]):
        return [{**own, "id": key} if isinstance(own, Mapping) else own for key, own in data.items()]
    return None


class QuestionSet:
    """The records of a test set.

    Questions without ids are numbered from 1. Where a row has one document, equal questions are one.
    """

    def __init__(self, records: Sequence[Mapping[str, Any]], file: str) -> None:
        self._records = records
        self._file = file
        keys = list(dict.fromkeys(str(key) for record in records for key in record))
        self._id_key = _named(keys, _ID_NAMES)
        self._question_key = _named(keys, _QUESTION_NAMES)
        self._relevant_keys = _relevant_keys(keys)
        self.has_lists = lists_documents(keys)
        self.has_ids = self._id_key is not None

    def _ids(self) -> list[str]:
        if self._id_key:
            ids = [name_in(record.get(self._id_key)) or "" for record in self._records]
            if not all(ids):
                cause = f"question {ids.index('') + 1} has no {self._id_key}, and others have"
                raise InputError(cause, "Give an id to all, or to none", self._file)
            return ids
        note(f"{self._file}: the questions have no ids, so they are numbered from 1.")
        if self.has_lists:
            return [str(number) for number in range(1, len(self._records) + 1)]
        numbers: dict[str, int] = {}
        questions = (str(record.get(self._question_key or "")) for record in self._records)
        return [str(numbers.setdefault(question, len(numbers) + 1)) for question in questions]

    def topics(self) -> list[tuple[str, dict[str, str]]]:
        """Each question's id and its fields of text, with the question as the title."""
        found: dict[tuple[str, str], dict[str, str]] = {}
        for identifier, record in zip(self._ids(), self._records, strict=True):
            texts = {key: own for key, own in record.items() if isinstance(own, str) and key != self._id_key}
            question = texts.get(self._question_key or "", "")
            found.setdefault(
                (identifier, question), texts if self._question_key == "text" else texts | {"title": question}
            )
        return [(identifier, texts) for (identifier, _), texts in found.items()]

    def judgments(self) -> dict[str, dict[str, Any]]:
        """`{topic: {document: grade}}`."""
        key, *others = self._relevant_keys
        if others:
            cause = f"the fields {' and '.join(self._relevant_keys)} could each list the relevant documents"
            raise InputError(cause, "Keep one of them", self._file)
        if len({identifier for identifier, _ in self.topics()}) < len(self.topics()):
            raise InputError(f"two questions have the same {self._id_key}", "Give each its own", self._file)
        grades: dict[str, dict[str, Any]] = {}
        for identifier, record in zip(self._ids(), self._records, strict=True):
            grades.setdefault(identifier, {}).update(_grades(record.get(key), self.has_lists, self._file))
        if empty := sum(not own for own in grades.values()):
            note(f"{self._file}: {counted(empty, 'question')} without a relevant document, left out of the judgments.")
        if any(set(_grades(record.get("excluded_ids"), True, self._file)) - {"N/A"} for record in self._records):
            warn(f"{self._file} has excluded_ids. BRIGHT drops those documents from a run, so do that first.")
        return grades


def question_set(data: Any, file: str) -> QuestionSet | None:
    """The test set in parsed JSON or in a data frame, or None if that is something else."""
    if hasattr(data, "columns") and hasattr(data, "to_dict"):
        data = data.to_dict("records") if is_a_test_set(list(map(str, data.columns))) else None
    records = _records_of(data)
    if not isinstance(records, list) or not records or not all(isinstance(each, Mapping) for each in records):
        return None
    return QuestionSet(records, file) if is_a_test_set(list(map(str, islice(records[0], _MOST_FIELDS)))) else None


def question_table(source: Source, is_wanted: KeysTest = is_a_test_set) -> QuestionSet | None:
    """The test set in a file of CSV or TSV. If it is something else, the file is left unread."""
    found = find_prose_table(content_lines(source.first_lines()), is_wanted)
    if found is None:
        return None
    line, header = found
    rows = prose_records(islice(source.lines(limits.RECORD_BYTES), line, None), header, source.name)
    return question_set([record for _, record in rows], source.name)


def question_columns(table: Table, is_wanted: KeysTest = is_a_test_set) -> QuestionSet | None:
    """The test set in a Parquet table."""
    if not isinstance(table, ColumnarTable) or not is_wanted(table.header):
        return None
    return question_set([record for batch in table.read(table.header) for record in batch.to_pylist()], table.name)


@contextmanager
def open_table_or_questions(
    data: Any, layout: Layout, table_of: Callable[[QuestionSet, str], Table], is_wanted: KeysTest = is_a_test_set
) -> Iterator[Table]:
    """`open_table`, for data that may be a test set. `table_of` then makes the table, as the layout's `unwrap` must."""
    if not is_path(data) or os.path.isdir(data):
        with open_table(data, layout) as table:
            yield table
        return
    with open_source(data) as source:
        is_text = not source.is_parquet and not looks_like_json(source)
        questions = question_table(source, is_wanted) if is_text else None
        if questions is None:
            table = table_in(source, layout)
            questions = question_columns(table, is_wanted) if source.is_parquet else None
        yield table_of(questions, source.name) if questions else table
