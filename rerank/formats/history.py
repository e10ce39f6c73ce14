"""Past queries with the documents that answered them: a log, judgments with their topics, or a test set."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow.compute as pc

from rerank.core.errors import InputError, shown
from rerank.core.ids import Array, Strings, as_strings, first_true, joined
from rerank.core.matching import encode, positions
from rerank.core.notices import counted, warn
from rerank.core.types import PathLike
from rerank.formats import irds
from rerank.formats.output.files import write_text
from rerank.formats.pair_files import PairReader, has_names
from rerank.formats.pairs import LOG, QUERY, TOPIC_ID, chosen_columns, look_like_ids, pair_columns, query_columns
from rerank.formats.questions import QuestionSet, lists_documents
from rerank.formats.tables.columnar import memory_table
from rerank.formats.tables.layout import DOCUMENT, Columns, Layout, Role
from rerank.formats.tables.opening import read_rows
from rerank.formats.tables.roles import chosen_names
from rerank.formats.tables.table import Selection, Table

_DOCUMENT = replace(DOCUMENT, names=(*DOCUMENT.names, "id"), words=(*DOCUMENT.words, "clicked", "result", "chunk"))
_COUNT = Role("count", (*LOG.sure, *LOG.likely), ("count", "clicks"), is_id=False, optional=True)
_CURE = "Write each line as: query<TAB>document, perhaps with a count; or give judgments"


@dataclass(frozen=True, eq=False)
class PastQueries:
    """A history as arrays.

    Past query q has the text `texts[q]`, and is the topic `topic_ids[q]`, or of no topic if that is empty.

    Entry e says that the document `doc_ids[docs[e]]` answered the query `queries[e]`, `counts[e]` times.

    digests: for each of the `doc_ids`, the content that was clicked. It is 0 for the content that the id had at first.
    """

    name: str
    texts: Strings
    topic_ids: Strings
    doc_ids: Strings
    queries: Array
    docs: Array
    counts: Array
    digests: Array | None = None

    def plus(self, texts: Sequence[str], doc_ids: Sequence[str], digests: Array) -> "PastQueries":
        """A copy with a click for each of some queries. A query that is known, and is of no topic, keeps its number."""
        added = as_strings(list(texts))
        known = positions(added, pc.if_else(pc.equal(self.topic_ids, ""), self.texts, ""))
        codes, new_texts = encode(added.filter(known < 0))
        known = known.astype(np.int64)
        known[known < 0] = len(self.texts) + codes

        old_digests = np.zeros(len(self.doc_ids), np.uint64) if self.digests is None else self.digests
        (candidates,) = pc.is_in(self.doc_ids, as_strings(list(doc_ids))).to_numpy(zero_copy_only=False).nonzero()
        old = zip(self.doc_ids.take(candidates).to_pylist(), old_digests[candidates].tolist(), strict=True)
        numbers = dict(zip(old, candidates.tolist(), strict=True))
        clicked = list(zip(doc_ids, digests.tolist(), strict=True))
        new = [each for each in dict.fromkeys(clicked) if each not in numbers]
        numbers |= {each: number for number, each in enumerate(new, len(self.doc_ids))}
        return PastQueries(
            name=self.name,
            texts=joined([self.texts, new_texts]),
            topic_ids=joined([self.topic_ids, as_strings([""] * len(new_texts))]),
            doc_ids=joined([self.doc_ids, as_strings([doc_id for doc_id, _ in new])]),
            queries=np.concatenate([self.queries, known]),
            docs=np.concatenate([self.docs, [numbers[each] for each in clicked]]),
            counts=np.concatenate([self.counts, np.ones(len(clicked))]),
            digests=np.concatenate([old_digests, np.array([digest for _, digest in new], np.uint64)]),
        )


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


_LAYOUT = Layout(
    "history",
    (QUERY, _DOCUMENT, _COUNT),
    expected="2 (query document), 3 (query document count) or 4 (topic 0 document grade)",
    cure=_CURE,
    other_names=TOPIC_ID.names,
    starts_with_text=True,
)


def _columns(table: Table, chosen: Sequence[str]) -> Columns:
    """Find what each column of a history holds.

    Without a header, four fields are judgments, or ORCAS's `id query document url`.
    """
    table.check_width()
    if chosen:
        found = chosen_columns(table, chosen, LOG)
        ids, _ = query_columns(table.header, [each for each in range(len(table.header)) if each not in found.values()])
        return {"query_id": ids[0], **found} if ids else found  # so that no topic sees its own entries
    if has_names(table):
        return pair_columns(table, LOG)
    if len(table.data_columns) <= 3:
        return dict(zip(("query", "doc_id", "value"), table.data_columns, strict=False))
    if table.width == 4 and not table.is_numeric(3):
        return {"query_id": 0, "query": 1, "doc_id": 2}
    if table.width > 5 or not table.is_numeric(table.width - 1):
        raise table.error(f"{table.width} fields, which is neither a log nor judgments", _CURE)
    return {"query_id": 0, "doc_id": 2, "value": table.width - 1}


def _are_topic_ids(keys: Strings, topics: Mapping[str, str]) -> bool:
    """Whether a column that may hold queries holds their ids."""
    sample = keys[:1000].to_pylist()
    if 2 * sum(key in topics for key in sample) > len(sample):
        return True
    return look_like_ids(sample)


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


def read_history(data: Any, topics: Mapping[str, str], are_own_topics: bool, columns: Any = None) -> PastQueries:
    """Read past queries and their answers.

    `topics` has the text of judgments' topics. If they are `are_own_topics`, the user gave them for this alone.
    `columns` is --history-columns.
    """
    if isinstance(data, PastQueries):
        return data
    if irds.is_dataset_id(data):
        data = irds.qrels(data)
    reader = PairReader(_LAYOUT, _table_of, lists_documents, chosen_names(columns, LOG.option, LOG.meaning))
    with reader.open(data) as table:
        found = _columns(table, reader.chosen)
        numbers = {found.pop("value"): "count"} if "value" in found else {}
        if "id" in found and table.label(found["id"]) == "number":
            found["number"] = found.pop("id")
        blank = [found[name] for name in ("query", "doc_id", "id") if name in found]
        rows = read_rows(table, _LAYOUT, Selection(list(found.values()), numbers, allow_blank=blank, takes_flags=True))
    cells = dict(zip(found, rows.texts, strict=True))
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
    if "id" in cells and "query_id" not in cells:
        by_id = _numbered_as(texts, cells["id"].take(np.unique(queries, return_index=True)[1]), topics)
        topic_ids = pc.if_else(pc.equal(by_id, ""), topic_ids, by_id)

    docs, doc_ids = encode(cells["doc_id"])
    counts = rows.numbers[0] if numbers else np.ones(len(docs))
    is_an_answer = (counts > 0) & (docs != positions(as_strings([""]), doc_ids)[0])  # a search may have had no click
    return PastQueries(
        rows.file, texts, topic_ids, doc_ids, queries[is_an_answer], docs[is_an_answer], counts[is_an_answer]
    )


def write_history(past: PastQueries, path: PathLike) -> None:
    """Write a log as JSON Lines. The topics' ids are left out, since a live query has none."""
    rows = zip(
        past.texts.take(past.queries).to_pylist(),
        past.doc_ids.take(past.docs).to_pylist(),
        past.counts.tolist(),
        strict=True,
    )
    lines = (json.dumps({"query": query, "doc_id": doc_id, "count": count}) + "\n" for query, doc_id, count in rows)
    write_text("".join(lines), path)
