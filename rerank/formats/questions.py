"""A test set in one file: questions with the ids of their relevant documents. It gives topics and judgments."""

import ast
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from itertools import islice
from typing import Any

from rerank.core import limits
from rerank.core.errors import InputError, shown
from rerank.core.notices import counted, note, warn
from rerank.core.types import as_list
from rerank.formats.contexts import documents_with
from rerank.formats.corpora.document import Document
from rerank.formats.corpora.fields import name_in
from rerank.formats.pairs import (
    JUDGMENTS,
    SAMPLE,
    document_columns,
    ids_are_the_topics,
    look_like_ids,
    plain_id_column,
    question_numbers,
)
from rerank.formats.tables.columnar import ColumnarTable, records_table
from rerank.formats.tables.delimited import content_lines
from rerank.formats.tables.lists import listed_in_cell, split_at
from rerank.formats.tables.names import ID_WORDS, column_key, has_word
from rerank.formats.tables.numbers import is_number
from rerank.formats.tables.prose import ProseHeader, find_prose_table, prose_records
from rerank.formats.tables.roles import column_of
from rerank.formats.tables.table import Table
from rerank.formats.text.source import Source

KeysTest = Callable[[Sequence[str]], bool]
Documents = Callable[[], Iterable[Document]]  # reads the corpus
_ID_NAMES = ("queryid", "qid", "questionid", "topicid", "topicno", "id", "uid", "num", "number")
_QUESTION_NAMES = ("question", "query", "userinput", "input", "querytext", "questiontext", "q", "text")
_GRADE_NAMES = ("relevance", "rel", "label", "grade", "judgment", "judgement", "score")
_RELEVANT = ("relevant", "gold", "expected", "positive", "supporting", "truth", "reference", "correct")
_DOCUMENTS = ("doc", "docs", "document", "chunk", "passage", "source", "context", "node", "nodes")
_IDS = ("id", "ids")
_OTHERS = ("long", "excluded", "negative", "retrieved", "irrelevant", "non", "not", "answer", "question", "query")
_CONTEXT_NAMES = ("referencecontexts", "groundtruthcontexts", "context")  # ragas's, its earlier one, and deepeval's
_DEFAULT_GRADE = 1
_PLURAL_GRADES = ("grades", "ratings", "labels", "gains", "scores", "judgments")
_PLACES = ("page", "position", "start", "end", "offset", "index", "idx", "rank")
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


def _context_key(keys: Sequence[str]) -> str | None:
    """The field that quotes the relevant passages. A plain `contexts` may also be what a system retrieved."""
    return _named(keys, (*_CONTEXT_NAMES, "contexts") if "evolution_type" in keys else _CONTEXT_NAMES)


def question_key(keys: Iterable[str]) -> str | None:
    return _named(keys, _QUESTION_NAMES)


def is_a_test_set(keys: Sequence[str]) -> bool:
    """Whether records with these fields are questions. Judgments with a row for each document have a grade."""
    relevant = _relevant_keys(keys)
    if not relevant and _context_key(keys) and question_key(keys):
        return not document_columns(keys, range(len(keys)))
    if not relevant or _named(set(keys) - set(relevant), (*_GRADE_NAMES, "rank", "relevant", "isrelevant")):
        return False
    if _named(keys, _QUESTION_NAMES):
        return True
    return _named(keys, _ID_NAMES) is not None and relevant[0].endswith("s")


def lists_documents(keys: Sequence[str]) -> bool:
    """Whether records with these fields are questions, each with a list of documents rather than with one."""
    relevant = _relevant_keys(keys)
    return is_a_test_set(keys) and (not relevant or column_key(relevant[0]).endswith(("s", "relevant")))


def _grade_of(document: Mapping[str, Any], file: str) -> Any:
    """The grade in an object that describes a relevant document."""
    if key := _named(document, (*JUDGMENTS.sure, *JUDGMENTS.likely)):
        return document[key]
    for name, value in document.items():
        is_a_number = isinstance(value, bool | int | float) or is_number(str(value))
        if is_a_number and not has_word(name, (*ID_WORDS, *JUDGMENTS.harmless, *_PLACES)):
            raise InputError(f"the field {name} may or may not hold the grade", "Call it grade, or remove it", file)
    return _DEFAULT_GRADE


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
        grades[identifier] = _grade_of(own, file)
    return grades


def _listed(value: Any) -> list[str]:
    """The items of a list, or of a cell that holds one."""
    if isinstance(value, str):
        return listed_in_cell(value)
    return list(map(str, value)) if isinstance(value, Iterable) and not isinstance(value, Mapping) else []


def _contexts_in(value: Any, may_be_joined: bool) -> list[str]:
    """The texts in a list, or in a cell in which pandas printed one or deepeval joined it with bars."""
    if not isinstance(value, str):
        return list(filter(None, _listed(value)))
    with suppress(ValueError, SyntaxError, RecursionError, MemoryError):
        if value.startswith("["):
            return _listed(ast.literal_eval(value))
    return split_at(value, "|") if may_be_joined else [value] * bool(value.strip())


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

    def __init__(self, records: Sequence[Mapping[str, Any]], file: str, chosen: Sequence[str] = ()) -> None:
        """`chosen` are the user's fields of the question, of its list of documents, and perhaps of their grades."""
        self._records = records
        self._file = file
        self.keys = keys = list(dict.fromkeys(str(key) for record in records for key in record))
        self._chosen = [keys[column_of(each, keys, len(keys), file)] for each in chosen]
        self._id_key = _named(keys, _ID_NAMES)
        self._question_key = question_key(keys)
        self._relevant_keys = self._chosen[1:2] or _relevant_keys(keys)
        self.has_lists = lists_documents(keys) or bool(chosen)
        if chosen and look_like_ids(self._cells(self._chosen[0])):
            self._id_key = self._chosen[0]
        elif chosen:
            self._question_key = self._chosen[0]
        if not self.has_lists and self._id_key and self._question_key and plain_id_column([self._id_key]) == 0:
            ids, texts = self._cells(self._id_key), self._cells(self._question_key)
            self._id_key = self._id_key if ids_are_the_topics(ids, texts, self._id_key, file) else None
        self.has_ids = self._id_key is not None

    def _cells(self, key: str) -> list[str]:
        return [str(record.get(key)) for record in self._records[:SAMPLE]]

    def _ids(self) -> list[str]:
        if self._id_key:
            ids = [name_in(record.get(self._id_key)) or "" for record in self._records]
            if not all(ids):
                cause = f"question {ids.index('') + 1} has no {self._id_key}, and others have"
                raise InputError(cause, "Give an id to all, or to none", self._file)
            return ids
        if self.has_lists:
            return question_numbers(map(str, range(len(self._records))), self._file)
        return question_numbers((str(each.get(self._question_key or "") or "") for each in self._records), self._file)

    def topics(self) -> list[tuple[str, dict[str, str]]]:
        """Each question's id and its fields of text, with the question as the title."""
        found: dict[tuple[str, str], dict[str, str]] = {}
        for identifier, record in zip(self._ids(), self._records, strict=True):
            texts = {key: own for key, own in record.items() if isinstance(own, str) and key != self._id_key}
            question = texts.get(self._question_key or "", "")
            found.setdefault(
                (identifier, " ".join(question.split())),
                texts if self._question_key == "text" else texts | {"title": question},
            )
        return [(identifier, texts) for (identifier, _), texts in found.items()]

    def _relevant_key(self) -> str:
        key, *others = self._relevant_keys
        if others:
            cause = f"the fields {' and '.join(self._relevant_keys)} could each list the relevant documents"
            raise InputError(cause, "Keep one of them, or choose with --qrels-columns or --history-columns", self._file)
        return key

    def as_rows(self) -> Table | None:
        """The table of a set with a row for each document. Its other columns may hold a grade."""
        if self.has_lists:
            return None
        key = self._relevant_key()
        if any(isinstance(each, Mapping) for record in self._records for each in as_list(record.get(key))):
            return None
        kept = [
            each for each in self.keys if each != key and not (has_word(each, _IDS) and has_word(each, _OTHERS[:7]))
        ]
        rows = [
            {**{name: record.get(name) for name in kept}, "doc_id": document}
            for record in self._records
            for document in _grades(record.get(key), False, self._file) or [""]
        ]
        questions = dict.fromkeys(str(row.get(self._question_key or "")) for row in rows)
        places = {question: place for place, question in enumerate(questions)}
        rows.sort(key=lambda row: places[str(row.get(self._question_key or ""))])
        return records_table(self._file, rows)

    def _grades_beside(self, key: str) -> str | None:
        """The field with a list of grades that runs beside the list of documents."""
        if self._chosen:
            return self._chosen[2] if len(self._chosen) > 2 else None
        record = next((each for each in self._records if _listed(each.get(key))), {})
        for name, value in record.items():
            items = _listed(value) if not isinstance(value, str) or value.startswith("[") or "|" in value else []
            is_parallel = name != key and len(items) == len(_listed(record[key])) and all(map(is_number, items))
            if is_parallel and has_word(name, (*JUDGMENTS.sure, *_PLURAL_GRADES)):
                return name
            if is_parallel and not has_word(name, (*ID_WORDS, *JUDGMENTS.harmless, *_OTHERS, *_PLACES, "pages")):
                raise InputError(f"the field {name} may or may not hold the grades", JUDGMENTS.cure, self._file)
        return None

    def _listed_grades(self) -> list[dict[str, Any]]:
        key = self._relevant_key()
        found = [_grades(record.get(key), self.has_lists, self._file) for record in self._records]
        beside = self._grades_beside(key)
        for record, own in zip(self._records, found, strict=True) if beside else ():
            grades = _listed(record.get(beside or ""))
            if len(grades) != len(own):
                raise InputError(f"a question's {key} and {beside} differ in length", "Give each a grade", self._file)
            own.update(zip(own, grades, strict=True))
        return found

    def _quoted_grades(self, key: str, documents: Documents | None) -> list[dict[str, Any]]:
        """The documents of each question, from the text of its contexts."""
        is_deepevals_table = "expected_output" in self.keys
        contexts = [_contexts_in(record.get(key), is_deepevals_table) for record in self._records]
        texts = list(dict.fromkeys(text for own in contexts for text in own))
        if all(text.isascii() and len(text.split()) == 1 for text in texts):  # they are ids after all
            return [dict.fromkeys(own, _DEFAULT_GRADE) for own in contexts]
        if documents is None:
            cure = (
                "To find them, give the documents themselves as --corpus, or call rerank.read_qrels(FILE, corpus=...)"
            )
            raise InputError(f"{key} has the text of the relevant passages, and not their ids", cure, self._file)
        ids = documents_with(texts, documents())
        lost = [text for text in texts if not ids[text]]
        if len(lost) == len(texts):
            raise InputError(f"the corpus has none of the passages in {key}", "Give this set's corpus", self._file)
        if lost:
            some = f"{len(lost):,} of {len(texts):,} passages"
            warn(f"{self._file}: {some} are not in the corpus, such as {shown(lost[0])}.")
        return [{each: _DEFAULT_GRADE for text in own for each in ids[text]} for own in contexts]

    def judgments(self, documents: Documents | None = None) -> dict[str, dict[str, Any]]:
        """`{topic: {document: grade}}`. A set that quotes its passages needs the corpus's `documents`."""
        topics = self.topics()
        if len({identifier for identifier, _ in topics}) < len(topics):
            raise InputError(f"two questions have the same {self._id_key}", "Give each its own", self._file)
        found = self._listed_grades() if self._relevant_keys else []
        if not any(found) and (quoting := _context_key(self.keys)):
            found = self._quoted_grades(quoting, documents)
        grades: dict[str, dict[str, Any]] = {}
        for identifier, own in zip(self._ids(), found, strict=True):
            grades.setdefault(identifier, {}).update(own)
        if empty := sum(not own for own in grades.values()):
            note(f"{self._file}: {counted(empty, 'question')} without a relevant document, left out of the judgments.")
        if any(set(_grades(record.get("excluded_ids"), True, self._file)) - {"N/A"} for record in self._records):
            warn(f"{self._file} has excluded_ids. BRIGHT drops those documents from a run, so do that first.")
        return grades


def _lists_in(records: Any, chosen: Sequence[str], file: str) -> bool:
    """Whether the column that the user chose for the documents holds lists."""
    if not isinstance(records, list) or not records or not isinstance(records[0], Mapping):
        return False
    keys = list(map(str, records[0]))
    cells = (each.get(keys[column_of(chosen[1], keys, len(keys), file)]) for each in records[:SAMPLE])
    return any(isinstance(cell, Mapping) or _listed(cell) not in ([], [cell]) for cell in cells)


def question_set(data: Any, file: str, chosen: Sequence[str] = ()) -> QuestionSet | None:
    """The test set in parsed JSON or in a data frame, or None if that is something else."""
    if chosen:
        records = data[:SAMPLE].to_dict("records") if hasattr(data, "iloc") else _records_of(data)
        if not _lists_in(records, chosen, file):
            return None
        return QuestionSet(data.to_dict("records") if hasattr(data, "iloc") else records, file, chosen)
    if hasattr(data, "columns") and hasattr(data, "to_dict"):
        data = data.to_dict("records") if is_a_test_set(list(map(str, data.columns))) else None
    records = _records_of(data)
    if not isinstance(records, list) or not records or not all(isinstance(each, Mapping) for each in records):
        return None
    return QuestionSet(records, file) if is_a_test_set(list(map(str, islice(records[0], _MOST_FIELDS)))) else None


def prose_rows(source: Source, found: tuple[int, ProseHeader]) -> list[dict[str, str]]:
    """The records below a header that `find_prose_table` has found."""
    line, header = found
    rows = prose_records(islice(source.lines(limits.RECORD_BYTES), line, None), header, source.name)
    return [record for _, record in rows]


def question_table(source: Source, is_wanted: KeysTest = is_a_test_set) -> QuestionSet | None:
    """The test set in a file of CSV or TSV. If it is something else, the file is left unread."""
    found = find_prose_table(content_lines(source.first_lines()), is_wanted)
    return None if found is None else question_set(prose_rows(source, found), source.name)


def question_columns(table: Table, is_wanted: KeysTest = is_a_test_set) -> QuestionSet | None:
    """The test set in a Parquet table."""
    if not isinstance(table, ColumnarTable) or not is_wanted(table.header):
        return None
    return question_set([record for batch in table.read(table.header) for record in batch.to_pylist()], table.name)
