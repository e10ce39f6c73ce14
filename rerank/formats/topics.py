"""Topics: TSV, TREC SGML and XML, SMART, JSON and ir_datasets, told apart by content."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import pyarrow as pa

from rerank.core import limits
from rerank.core.errors import InputError, shown, unknown
from rerank.core.notices import counted, note, warn
from rerank.core.types import TopicsLike
from rerank.formats import irds
from rerank.formats.questions import QuestionSet, question_columns, question_set, question_table
from rerank.formats.smart import looks_like_smart, smart_records
from rerank.formats.tables.columnar import is_json_lines, looks_like_json, valid_text
from rerank.formats.tables.dialect import PADDING, Dialect, is_comment
from rerank.formats.tables.headers import Line
from rerank.formats.tables.layout import TOPIC, Layout, Role
from rerank.formats.tables.names import ID_WORDS, column_key, has_word, is_row_index
from rerank.formats.tables.opening import read_rows, table_in
from rerank.formats.tables.prose import ProseHeader, find_prose_header, prose_records
from rerank.formats.tables.roles import columns_named
from rerank.formats.tables.rows import no_rows
from rerank.formats.tables.table import Selection
from rerank.formats.text.foreign import refuse_foreign
from rerank.formats.text.source import Source, is_path, open_source, parse_json, unescape

if TYPE_CHECKING:
    import pandas as pd

Topic = tuple[int | None, str, dict[str, str]]  # line, id, text by field

_ID = Role("query_id", (*TOPIC.names[:-1], "id", "num", "number", "topics"), ("query", "topic", "question"))
_FIELD_ALIASES = {"desc": "description", "narr": "narrative", "query": "title", "text": "title"}
_QUERY_WORDS = ("title", "query", "text", "question", "content", "keywords")
_LABEL = re.compile(r"^\s*(?:(?:Number|Topic|Description|Narrative)\s*:|(?:Description|Narrative)[ \t]*\n)")
_TOPIC_TAG = re.compile(r"<(top|topic|doc|query)(\s[^<>]*)?>", re.IGNORECASE)
_LAYOUT = Layout("topic file", (_ID, Role("query")), "an id and a query", "Write each line as: id<TAB>query")


def _tagged_topics(source: Source) -> Iterator[Topic]:
    text = source.text()
    outer = _TOPIC_TAG.search(text)
    starts = [tag for tag in _TOPIC_TAG.finditer(text) if outer and tag[1].lower() == outer[1].lower()]
    line, counted_to = 1, 0
    for tag, end in zip(starts, [*(later.start() for later in starts[1:]), len(text)], strict=False):
        line, counted_to = line + text.count("\n", counted_to, tag.start()), tag.start()
        body = text[tag.end() : end]
        if f"</{tag[1].lower()}>" not in body.lower():
            raise source.error(f"<{tag[1]}> is never closed", "The file may be truncated; copy it again", line)
        # Classic topics leave their tags open, so a field runs to the next tag.
        pieces = re.split(r"<(/?[A-Za-z]+)(?:\s[^<>]*)?>", body)
        fields: dict[str, str] = {}
        for name, value in zip(pieces[1::2], pieces[2::2], strict=True):
            fields.setdefault(name.lower(), unescape(_LABEL.sub("", value)))
        attribute = re.search(r"""\b(?:number|id)\s*=\s*["']([^"']*)""", tag[2] or "")
        tagged = [fields.pop(name) for name in ("num", "qid", "docno", "queryid", "id") if name in fields]
        identifier = attribute[1] if attribute else next(iter(tagged), "")
        if "/docno" in fields:
            fields["title"] = fields["/docno"]
        yield line, identifier.strip(), {name: value for name, value in fields.items() if name[0] != "/"}


def _id_column(names: Sequence[str]) -> int | None:
    """The column with the topics' ids. `query` alone is the text; `query_no` is an id."""
    with_id_word = [column for column, name in enumerate(names) if has_word(name, ID_WORDS)]
    named = columns_named(names, replace(_ID, words=()), range(len(names))) or columns_named(names, _ID, with_id_word)
    return named[0] if named else None


def _is_header(cells: list[str]) -> bool:
    if cells[0] == "V1" or is_row_index(cells[0], list):
        return all(len(cell.split()) <= 2 for cell in cells[1:])
    column = _id_column(cells)
    if column is None or re.search(r"\d", cells[column]):
        return False
    return column == 0 or all(len(cell.split()) <= 2 and not re.search(r"^\S*\d", cell) for cell in cells)


def _table_topics(lines: list[Line], header: ProseHeader, file: str) -> Iterator[Topic]:
    names = [name for name in header.names if not is_row_index(name, list)]
    if len(names) == 1:  # a series, saved with its ids as the index
        header = replace(header, names=["id", *header.names[1:]])
        names = header.names
    column = _id_column(names)
    if column is None:
        note(f"{file}: taking {names[0]} as the topic's id.")
    for number, record in prose_records(lines, header, file):
        identifier = record.pop(names[column or 0], "")
        fields = {column_key(name): text for name, text in record.items()}
        yield number, identifier, {**fields, "title": next(iter(fields.values()))} if len(fields) == 1 else fields


def _line_topics(lines: list[Line], file: str) -> Iterator[Topic]:
    """An id, a separator and the query."""
    marks = [found[1] for _, line in lines if (found := re.match(r"[^\s,;:]+ *([\t,;:]| )", line))]
    separator = max(("\t", ";", ",", ":", " "), key=marks.count)
    has_number = [bool(re.match(r"\S*\d", line)) for _, line in lines]
    # With spaces as the separator, only its lack of a number tells a title from a topic.
    titled = separator == " " and len(lines) > 2 and not has_number[0] and all(has_number[1:])
    # Million Query gives each topic a priority, between the id and the query.
    has_priority = separator == ":" and all(re.match(r"\d+:\d:", line) for _, line in lines)
    for index, (number, line) in enumerate(lines):
        cells = Dialect(separator, separator in ",;" or line.startswith('"')).split(line)
        if has_priority:
            yield number, cells[0], {"title": line.split(":", 2)[2]}
        elif len(cells) > 1 and not (titled and index == 0):
            yield number, cells[0], {"title": cells[1] if len(cells) == 2 else line.split(separator, 1)[1]}
        elif index == 0 and len(lines) > 1 and " " in line and not has_number[0]:
            warn(f"{file}, line {number}: {shown(line)} is taken as a title, not a topic.")
        elif marks and has_number[index] and " " not in line and cells:
            yield number, cells[0], {"title": ""}
        else:
            raise InputError("the line has no query after its id", _LAYOUT.cure, file, number)


def _of_questions(questions: QuestionSet) -> Iterator[Topic]:
    return ((None, identifier, texts) for identifier, texts in questions.topics())


def _text_topics(source: Source) -> Iterator[Topic]:
    if questions := question_table(source):
        return _of_questions(questions)
    lines = list(source.lines(limits.RECORD_BYTES))
    content = [(number, line) for number, line in lines if line.strip(PADDING + ",;") and not is_comment(line.strip())]
    header = find_prose_header(content, _is_header)
    if header:
        return _table_topics(lines[content[header.place][0] :], header, source.name)
    return _line_topics([(number, line.strip(PADDING)) for number, line in content], source.name)


def _parquet_topics(source: Source) -> Iterator[Topic]:
    table = table_in(source, _LAYOUT)
    if questions := question_columns(table):
        return _of_questions(questions)
    ids = _id_column(table.header)
    texts = [column for column in table.data_columns if column != ids and not table.is_numeric(column)]
    wanted = texts if ids is None else [ids, *texts]
    columns = read_rows(table, _LAYOUT, Selection(wanted, allow_blank=texts)).texts
    frame = pa.table(columns, names=[table.header[column] for column in wanted])
    return _record_topics(frame.to_pylist(), source.name)


def _record_topics(records: Any, name: str) -> Iterator[Topic]:
    """`{id: text}`, `{id: {field: text}}`, or records with an id field, or a test set."""
    if questions := question_set(records, name):
        yield from _of_questions(questions)
        return
    if isinstance(records, Mapping):
        single = any(column_key(str(key)) in _ID.names for key in records)
        records = [records] if single else [
            {**(value if isinstance(value, Mapping) else {"title": value}), "query_id": key}
            for key, value in records.items()
        ]  # fmt: skip
    for record in records:
        keys = [str(key) for key in record] if isinstance(record, Mapping) else []
        if (index := _id_column(keys)) is None:
            raise InputError(f"the topic {shown(record)} has no id", "Give each a query_id and a query", name)
        texts = {key: value for key, value in record.items() if isinstance(value, str) and key != keys[index]}
        yield None, str(record[keys[index]]), texts


def _file_topics(source: Source) -> Iterator[Topic]:
    if source.is_parquet:
        return _parquet_topics(source)
    refuse_foreign(source)
    if looks_like_json(source):
        text = source.text()
        if not is_json_lines(text):
            return _record_topics(parse_json(text, source.name), source.name)
        lines = enumerate(text.split("\n"), 1)
        return _record_topics([parse_json(line, source.name, n) for n, line in lines if line.strip()], source.name)
    if looks_like_smart(source.preview):
        records = (record for record in smart_records(source) if record.fields)
        return ((record.line, record.id, {"title": record.text("TWA")}) for record in records)
    if re.search(r"^[ \t]*<", source.preview[:2000], re.MULTILINE) and _TOPIC_TAG.search(source.preview):
        return _tagged_topics(source)
    return _text_topics(source)


def _with_aliases(texts: dict[str, str]) -> dict[str, str]:
    """Add the standard names of fields. Without a title, the one field that is named like a query stands in."""
    fields = {_FIELD_ALIASES.get(name.lower(), name.lower()): text for name, text in texts.items()} | texts
    like_queries = [name for name in texts if has_word(name, _QUERY_WORDS)]
    if "title" not in fields and len(like_queries) == 1:
        fields["title"] = texts[like_queries[0]]
    return fields


def _queries(topics: Iterator[Topic], name: str, field: str) -> dict[str, str]:
    asked = [_FIELD_ALIASES.get(part, part) for part in re.split(r"[+,]", field.lower())]
    queries: dict[str, str] = {}
    seen_fields: dict[str, str] = {}
    for line, given_id, texts in topics:
        identifier = valid_text(given_id)
        if not identifier or re.search(r"\s", identifier):
            cause = f"the topic id {shown(identifier)} is empty or holds spaces"
            raise InputError(cause, "Give each topic an id of one word, before a tab or in <num>", name, line)
        if identifier in queries:
            raise InputError(f"duplicate topic {shown(identifier)}", "Keep one of them", name, line)
        fields = _with_aliases(texts)
        seen_fields |= fields
        queries[identifier] = " ".join(word for part in asked for word in valid_text(fields.get(part, "")).split())
    if not queries:
        raise no_rows(name, _LAYOUT.kind)
    for part in asked:
        if part not in seen_fields:
            raise unknown("field of the topics:", part, seen_fields, name)
    empty = [identifier for identifier, query in queries.items() if not query]
    if len(empty) == len(queries):
        raise InputError(f"topic {shown(empty[0])} has no text, nor has any other", "Choose another --field", name)
    if empty:
        warn(f"{name}: {counted(len(empty), 'topic')} without text, such as {shown(empty[0])}; nothing can match.")
    return queries


def load_topics(data: Any, field: str = "title") -> dict[str, str]:
    """Each topic's query, from a path, an ir_datasets id, a frame or a dict."""
    if irds.is_dataset_id(data):
        records: Any = (query._asdict() for query in irds.records(data, "queries"))
        return _queries(_record_topics(records, data), data, field)
    if is_path(data):
        with open_source(data) as source:
            return _queries(_file_topics(source), source.name, field)
    records = data if isinstance(data, Mapping | list) else data.to_dict("records")
    return _queries(_record_topics(records, "the topics"), "the topics", field)


def read_topics(data: TopicsLike, field: str = "title") -> "pd.DataFrame":
    """Read topics into the columns query_id and query.

    Args:
        field: title, description or narrative, or several joined by `+`.

    Example:
        topics = rerank.read_topics("topics.txt", "title+description")
    """
    import pandas as pd

    return pd.DataFrame(list(load_topics(data, field).items()), columns=["query_id", "query"])
