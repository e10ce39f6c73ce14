"""Past queries with the documents that answered them: a log, judgments with their topics, or a test set."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow.compute as pc

from rerank.core.errors import InputError, shown
from rerank.core.ids import Array, Strings, as_strings, first_true
from rerank.core.matching import encode, positions
from rerank.core.notices import counted, warn
from rerank.formats import irds
from rerank.formats.questions import QuestionSet, lists_documents, open_table_or_questions, question_set
from rerank.formats.tables.columnar import memory_table
from rerank.formats.tables.layout import DOCUMENT, Columns, Layout, Role
from rerank.formats.tables.names import column_key
from rerank.formats.tables.opening import read_rows
from rerank.formats.tables.roles import columns_named
from rerank.formats.tables.table import Selection, Table

_TOPIC = Role("query_id", ("queryid", "qid", "topicid", "questionid", "topicno"))
_QUERY = Role("query", ("query", "question", "querytext", "q", "text", "topic"), ("query", "question", "search"))
_DOCUMENT = replace(DOCUMENT, names=(*DOCUMENT.names, "id"), words=(*DOCUMENT.words, "clicked", "result", "chunk"))
_COUNTS = (
    "count",
    "clicks",
    "n",
    "frequency",
    "freq",
    "weight",
    "relevance",
    "rel",
    "label",
    "grade",
    "score",
    "clicked",
)
_COUNT = Role("count", _COUNTS, ("count", "clicks"), is_id=False, optional=True)
_CURE = "Write each line as: query<TAB>document, perhaps with a count; or give judgments"


@dataclass(frozen=True, eq=False)
class PastQueries:
    """A history as arrays.

    Past query q has the text `texts[q]`, and is the topic `topic_ids[q]`, or of no topic if that is empty.

    Entry e says that the document `doc_ids[docs[e]]` answered the query `queries[e]`, `counts[e]` times.
    """

    name: str
    texts: Strings
    topic_ids: Strings
    doc_ids: Strings
    queries: Array
    docs: Array
    counts: Array


_NO_ROWS = np.empty(0, np.int64)
_NO_TEXTS = as_strings([])
NO_HISTORY = PastQueries("the history", _NO_TEXTS, _NO_TEXTS, _NO_TEXTS, _NO_ROWS, _NO_ROWS, np.empty(0))


def _table_of(questions: QuestionSet, name: str) -> Table:
    texts = {topic: fields.get("title", fields.get("text", "")) for topic, fields in questions.topics()}
    rows = [(topic, texts[topic], *pair) for topic, own in questions.judgments().items() for pair in own.items()]
    names = ("query_id" if questions.has_ids else "number", "query", "doc_id", "count")
    columns = {key: [row[place] for row in rows] for place, key in enumerate(names)}
    if not any(texts.values()):
        del columns["query"]
    return memory_table(name, columns)


def _unwrapped(data: Any, name: str) -> Table | None:
    questions = question_set(data, name)
    return _table_of(questions, name) if questions and questions.has_lists else None


_LAYOUT = Layout(
    "history",
    (_QUERY, _DOCUMENT, _COUNT),
    expected="2 (query document), 3 (query document count) or 4 (topic 0 document grade)",
    cure=_CURE,
    other_names=_TOPIC.names,
    unwrap=_unwrapped,
)


def _named_columns(table: Table) -> Columns:
    found: Columns = {}
    for role in (_TOPIC, _COUNT, _QUERY, _DOCUMENT):
        free = [column for column in table.data_columns if column not in found.values()]
        if role is _COUNT:
            free = [column for column in free if column_key(table.header[column]) != "clicked" or len(free) > 2]
        if named := columns_named(table.header, role, free):
            found[role.name] = named[0]
    if "doc_id" not in found or found.keys().isdisjoint(("query", "query_id")):
        raise table.error(f"the columns are {', '.join(table.header)}", "Name them query, doc_id and perhaps count")
    if "number" in table.header:
        found["number"] = table.header.index("number")
    return found


def _columns(table: Table) -> Columns:
    """Find what each column of a history holds.

    Without a header, four fields are judgments, or ORCAS's `id query document url`.
    """
    table.check_width()
    if table.header:
        return _named_columns(table)
    if table.width <= 3:
        return dict(zip(("query", "doc_id", "count"), range(table.width), strict=False))
    if table.width == 4 and not table.is_numeric(3):
        return {"query_id": 0, "query": 1, "doc_id": 2}
    if table.width > 5 or not table.is_numeric(table.width - 1):
        raise table.error(f"{table.width} fields, which is neither a log nor judgments", _CURE)
    return {"query_id": 0, "doc_id": 2, "count": table.width - 1}


def _are_topic_ids(keys: Strings, topics: Mapping[str, str]) -> bool:
    """Whether a column that may hold queries holds their ids."""
    sample = keys[:1000].to_pylist()
    if 2 * sum(key in topics for key in sample) > len(sample):
        return True
    return all(re.fullmatch(r"[^\s\d]{0,12}\d\S*", key) for key in sample)


def _texts_of(topic_ids: Strings, topics: Mapping[str, str], name: str) -> Strings:
    texts = [topics.get(topic, "") for topic in topic_ids.to_pylist()]
    if not any(texts):
        cause = f"the text of its topics, such as {shown(topic_ids[0].as_py())}, is not known"
        raise InputError(cause, "Give it with --history-topics", name)
    if missing := texts.count(""):
        warn(f"{name}: skipped {counted(missing, 'topic')} whose text is not known; see --history-topics.")
    return as_strings(texts)


def _check_for_blanks(queries: Strings, name: str) -> None:
    blanks = pc.sum(pc.equal(queries, "")).as_py()
    if blanks == len(queries):
        raise InputError("every query is empty", _CURE, name)
    if blanks:
        warn(f"{name}: skipped {counted(blanks, 'row')} without a query.")


def _numbered_as(texts: Strings, numbers: Strings, topics: Mapping[str, str]) -> Strings:
    """The topic that each past query is, or an empty id.

    A test set without ids is numbered when it is read as topics. Such a query is a topic if its text agrees too.
    """
    ids = [""] * len(texts)
    places = positions(as_strings(list(topics)), numbers)
    for (topic, text), place in zip(topics.items(), places.tolist(), strict=True):
        if place >= 0 and texts[place].as_py().split() == text.split():
            ids[place] = topic
    return as_strings(ids)


def read_history(data: Any, topics: Mapping[str, str], are_own_topics: bool) -> PastQueries:
    """Read past queries and their answers.

    `topics` has the text of judgments' topics. If they are `are_own_topics`, the user gave them for this alone.
    """
    if isinstance(data, PastQueries):
        return data
    if irds.is_dataset_id(data):
        data = irds.qrels(data)
    with open_table_or_questions(data, _LAYOUT, _table_of, lists_documents) as table:
        columns = _columns(table)
        names = [name for name in columns if name != "count"]
        numbers = {columns["count"]: "count"} if "count" in columns else {}
        blank = [columns[name] for name in ("query", "doc_id") if name in columns]
        rows = read_rows(table, _LAYOUT, Selection([columns[name] for name in names], numbers, allow_blank=blank))
    cells = dict(zip(names, rows.texts, strict=True))
    if "query_id" not in cells and (are_own_topics or _are_topic_ids(cells["query"], topics)) and "number" not in cells:
        cells["query_id"] = cells.pop("query")
    if "query" in cells:
        _check_for_blanks(cells["query"], rows.file)
    queries, keys = encode(next(cells[name] for name in ("query_id", "number", "query") if name in cells))

    if "query" not in cells:
        texts = _texts_of(keys, topics, rows.file)
    elif are_own_topics:
        raise InputError("this has its queries' text already", "Leave out --history-topics", rows.file)
    elif cells.keys().isdisjoint(("query_id", "number")):
        texts = keys
    else:
        texts = cells["query"].take(np.unique(queries, return_index=True)[1])
        if (row := first_true(pc.not_equal(texts.take(queries), cells["query"]))) is not None:
            raise rows.error(
                row, f"the query {shown(keys[int(queries[row])].as_py())} has two texts", "Give each its own id"
            )
    topic_ids = keys
    if "query_id" not in cells:
        counting = keys if "number" in cells else as_strings(np.arange(1, len(keys) + 1))
        topic_ids = _numbered_as(texts, counting, topics)

    docs, doc_ids = encode(cells["doc_id"])
    counts = rows.numbers[0] if numbers else np.ones(len(docs))
    is_an_answer = (counts > 0) & (docs != positions(as_strings([""]), doc_ids)[0])  # a search may have had no click
    return PastQueries(
        rows.file, texts, topic_ids, doc_ids, queries[is_an_answer], docs[is_an_answer], counts[is_an_answer]
    )
