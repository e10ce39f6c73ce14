"""Topics: TSV, TREC SGML and XML, SMART, JSON and ir_datasets, told apart by content."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import pyarrow as pa

from rerank.core import limits
from rerank.core.errors import InputError, shown, unknown
from rerank.core.ids import valid_text
from rerank.core.notices import counted, note, warn
from rerank.core.types import TopicsLike
from rerank.formats import irds
from rerank.formats.corpora.fields import name_in
from rerank.formats.pairs import (
    SAMPLE,
    ids_are_the_topics,
    look_like_ids,
    names_pairs,
    plain_id_column,
    query_columns,
    question_numbers,
)
from rerank.formats.questions import (
    QuestionSet,
    prose_rows,
    question_columns,
    question_key,
    question_set,
    question_table,
)
from rerank.formats.smart import looks_like_smart, smart_records
from rerank.formats.tables.columnar import ColumnarTable, is_json_lines, looks_like_json
from rerank.formats.tables.delimited import content_lines
from rerank.formats.tables.dialect import PADDING, WHITESPACE, Dialect, choose_dialect, is_comment
from rerank.formats.tables.headers import Line
from rerank.formats.tables.layout import TOPIC, Layout, Role
from rerank.formats.tables.names import ID_WORDS, column_key, has_word, is_row_index
from rerank.formats.tables.opening import read_rows, table_in
from rerank.formats.tables.prose import ProseHeader, find_prose_header, find_prose_table, prose_records
from rerank.formats.tables.roles import chosen_names, column_of, columns_named, has_the_names
from rerank.formats.tables.table import Selection, no_rows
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
_MEANING = "ID,TEXT"
_CHOOSE = f"Name the columns with --topic-columns {_MEANING}"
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
    if names_pairs(cells) or (question_key(cells[:1]) and all(re.fullmatch(r"[A-Za-z_]+", cell) for cell in cells)):
        return True
    if cells[0] == "V1" or is_row_index(cells[0], list):
        return all(len(cell.split()) <= 2 for cell in cells[1:])
    column = _id_column(cells)
    if column is None or re.search(r"\d", cells[column]):
        return False
    return column == 0 or all(len(cell.split()) <= 2 and not re.search(r"^\S*\d", cell) for cell in cells)


def _texts_in(record: Mapping[Any, Any], but: str | None = None) -> dict[str, str]:
    return {key: value for key, value in record.items() if isinstance(value, str) and key != but}


def _distinct_questions(records: Sequence[Mapping[str, Any]], file: str) -> Iterator[Topic]:
    """The topics of judgments that have the query's text on every row, or of questions that have no ids."""
    keys = list(map(str, records[0])) if records else []
    id_columns, text_columns = query_columns(keys, range(len(keys)))
    if not text_columns:
        raise InputError(f"the columns are {', '.join(keys)}, of which none is known to be the query", _CHOOSE, file)
    texts = [str(record.get(keys[text_columns[0]]) or "") for record in records]
    column = id_columns[0] if id_columns else plain_id_column(keys)
    ids = [] if column is None else [name_in(record.get(keys[column])) or "" for record in records]
    if not id_columns and look_like_ids(texts[:SAMPLE]):
        raise InputError(f"{keys[text_columns[0]]} holds ids, and no column is known to hold their text", _CHOOSE, file)
    if column is None or not (id_columns or ids_are_the_topics(ids, texts, keys[column], file)):
        ids = question_numbers(texts if names_pairs(keys) else map(str, range(len(texts))), file)
    texts = [" ".join(text.split()) for text in texts]
    firsts = dict(zip(zip(ids, texts, strict=True), records, strict=True))
    return ((None, identifier, _texts_in(record) | {"title": text}) for (identifier, text), record in firsts.items())


def _chosen_topics(records: Sequence[Mapping[str, Any]], chosen: Sequence[str], file: str) -> Iterator[Topic]:
    """The topics in the user's own columns. If both are the text, the topics are numbered."""
    keys = list(dict.fromkeys(key for record in records for key in record))
    id_key, text_key = (keys[column_of(each, list(map(str, keys)), len(keys), file)] for each in chosen)
    texts = [" ".join((name_in(record.get(text_key)) or "").split()) for record in records]
    ids = question_numbers(texts, file) if id_key == text_key else [name_in(each.get(id_key)) or "" for each in records]
    return ((None, identifier, {"title": text}) for identifier, text in dict.fromkeys(zip(ids, texts, strict=True)))


def _chosen_rows(source: Source, chosen: Sequence[str]) -> list[dict[str, str]]:
    """A table of text, as records. If its columns are chosen by their numbers, it need not have a header."""
    lines = content_lines(source.first_lines())
    if found := find_prose_table(lines, lambda cells: has_the_names(cells, chosen) or _is_header(cells)):
        return prose_rows(source, found)
    fit = choose_dialect([line for _, line in lines], 2)
    if not fit.width or fit.dialect.separator == WHITESPACE:
        raise source.error("--topic-columns needs a table with tabs, commas or semicolons", "Leave it out")
    header = ProseHeader(fit.dialect, [str(number) for number in range(1, fit.width + 1)], 0)
    rows = [fit.dialect.cells(line) for _, line in lines]
    return prose_rows(source, (lines[0][0] if _is_an_unknown_header(rows) else 0, header))


def _is_an_unknown_header(rows: Sequence[list[str]]) -> bool:
    """Whether a first row of single words stands above rows that each have an id with a number."""
    if len(rows) < 2 or not all(re.fullmatch(r"[^\W\d]+", cell) for cell in rows[0]):
        return False
    return any(look_like_ids(column) for column in zip(*rows[1:], strict=False))


def _table_topics(lines: list[Line], header: ProseHeader, file: str) -> Iterator[Topic]:
    names = [name for name in header.names if not is_row_index(name, list)]
    if len(names) == 1:  # a series, saved with its ids as the index
        header = replace(header, names=["id", *header.names[1:]])
        names = header.names
    column = _id_column(names)
    if names_pairs(names) or (column is None and question_key(names[:1])):
        yield from _distinct_questions([record for _, record in prose_records(lines, header, file)], file)
        return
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
    rows = [Dialect(separator, True).split(line) for _, line in lines[:SAMPLE]]
    if separator in "\t;," and _is_an_unknown_header(rows) and len(rows[0]) > 1:
        if len(rows[0]) > 2 or not look_like_ids([row[0] for row in rows[1:] if row]):
            raise InputError(f"the columns are {', '.join(rows[0])}, of which none is known", _CHOOSE, file)
        warn(f"{file}, line {lines[0][0]}: {shown(lines[0][1])} is taken as a header, not a topic.")
        lines, has_number = lines[1:], has_number[1:]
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


def _parquet_topics(source: Source, chosen: Sequence[str]) -> Iterator[Topic]:
    table = table_in(source, _LAYOUT)
    if isinstance(table, ColumnarTable) and (chosen or names_pairs(table.header)):
        records = [record for batch in table.read(table.header) for record in batch.to_pylist()]
        return _record_topics(records, source.name, chosen)
    if questions := question_columns(table):
        return _of_questions(questions)
    ids = _id_column(table.header)
    texts = [column for column in table.data_columns if column != ids and not table.is_numeric(column)]
    wanted = texts if ids is None else [ids, *texts]
    columns = read_rows(table, _LAYOUT, Selection(wanted, allow_blank=texts)).texts
    frame = pa.table(columns, names=[table.header[column] for column in wanted])
    return _record_topics(frame.to_pylist(), source.name)


def _unwrapped(data: Mapping[Any, Any], name: str) -> list[Any]:
    """The records of one topic, of `{id: text}`, of `{id: {field: text}}`, or of an object around a list of them."""
    keys = list(map(str, data))
    lists = [own for own in data.values() if isinstance(own, list | tuple) and own]
    if len(lists) == 1 and isinstance(lists[0][0], Mapping) and not question_key(keys):
        inner_keys = list(map(str, lists[0][0]))
        if question_key(inner_keys) or _id_column(inner_keys) is not None:
            return list(lists[0])
    if len(lists) == 1 and isinstance(data.get("queries", data.get("questions")), list):
        return list(lists[0])
    if any(column_key(key) in _ID.names for key in keys) and not isinstance(data.get("topics"), Mapping):
        return [data]
    are_objects = {isinstance(own, Mapping) for own in data.values() if own is not None}
    if lists or len(are_objects) > 1:
        cause = f"the fields {shown(', '.join(keys))} are neither topics' ids nor those of one topic"
        raise InputError(cause, "Give a list of records with an id and a query, or {id: query}", name)
    return [{**(own if isinstance(own, Mapping) else {"title": own}), "query_id": key} for key, own in data.items()]


def _record_topics(records: Any, name: str, chosen: Sequence[str] = ()) -> Iterator[Topic]:
    """`{id: text}`, `{id: {field: text}}`, records, a list of queries, or a test set."""
    if not chosen and (questions := question_set(records, name)):
        yield from _of_questions(questions)
        return
    records = _unwrapped(records, name) if isinstance(records, Mapping) else list(records)
    if records and all(isinstance(each, str) for each in records):
        records = [{"query": each} for each in records]
    if records and all(isinstance(each, Mapping) for each in records):
        keys = list(map(str, records[0]))
        if chosen:
            yield from _chosen_topics(records, chosen, name)
            return
        if names_pairs(keys) or (_id_column(keys) is None and question_key(keys)):
            yield from _distinct_questions(records, name)
            return
    for record in records:
        keys = [str(key) for key in record] if isinstance(record, Mapping) else []
        if (index := _id_column(keys)) is None:
            raise InputError(
                f"the topic {shown(record)} has no id", f"Give each a query_id and a query. {_CHOOSE}", name
            )
        yield None, str(record[keys[index]]), _texts_in(record, but=keys[index])


def _file_topics(source: Source, chosen: Sequence[str]) -> Iterator[Topic]:
    if source.is_parquet:
        return _parquet_topics(source, chosen)
    refuse_foreign(source)
    if looks_like_json(source) or re.match(r'\[\s*"', source.preview):
        text = source.text()
        if not is_json_lines(text):
            return _record_topics(parse_json(text, source.name), source.name, chosen)
        lines = enumerate(text.split("\n"), 1)
        return _record_topics(
            [parse_json(line, source.name, n) for n, line in lines if line.strip()], source.name, chosen
        )
    if chosen:
        return _chosen_topics(_chosen_rows(source, chosen), chosen, source.name)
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
    parts = re.split(r"[+,]", field.lower())
    asked = [_FIELD_ALIASES.get(part, part) for part in parts]
    queries: dict[str, str] = {}
    seen_fields: dict[str, str] = {}
    for line, given_id, texts in topics:
        identifier = valid_text(given_id)
        if not identifier or re.search(r"\s", identifier):
            cause = f"the topic id {shown(identifier)} is empty or holds spaces"
            raise InputError(cause, "Give each topic an id of one word, before a tab or in <num>", name, line)
        if identifier in queries:
            raise InputError(f"duplicate topic {shown(identifier)}", "Keep one of them", name, line)
        fields = _with_aliases(texts) | {
            _FIELD_ALIASES[own]: texts[own] for own in parts if own in texts.keys() & _FIELD_ALIASES
        }
        seen_fields |= fields
        queries[identifier] = " ".join(word for part in asked for word in valid_text(fields.get(part, "")).split())
    if not queries:
        raise no_rows(name, _LAYOUT.kind)
    for part in asked:
        if part not in seen_fields:
            raise InputError(
                f"{unknown('field of the topics:', part, seen_fields)} Choose with --field. {_CHOOSE}", file=name
            )
    empty = [identifier for identifier, query in queries.items() if not query]
    if len(empty) == len(queries):
        raise InputError(f"topic {shown(empty[0])} has no text, nor has any other", "Choose another --field", name)
    if empty:
        warn(f"{name}: {counted(len(empty), 'topic')} without text, such as {shown(empty[0])}; nothing can match.")
    return queries


def load_topics(data: Any, field: str = "title", columns: Any = None) -> dict[str, str]:
    """Each topic's query, from a path, an ir_datasets id, a frame or a dict. `columns` is --topic-columns."""
    chosen = chosen_names(columns, "topic_columns", _MEANING)
    if chosen and field != "title":
        raise InputError("--field and --topic-columns both say where the query is", "Give one of them")
    if irds.is_dataset_id(data):
        records: Any = (query._asdict() for query in irds.records(data, "queries"))
        return _queries(_record_topics(records, data, chosen), data, field)
    if is_path(data):
        with open_source(data) as source:
            return _queries(_file_topics(source, chosen), source.name, field)
    records = data if isinstance(data, Mapping | list) else data.to_dict("records")
    return _queries(_record_topics(records, "the topics", chosen), "the topics", field)


def read_topics(
    data: TopicsLike, field: str = "title", *, topic_columns: str | Sequence[str | int] | None = None
) -> "pd.DataFrame":
    """Read topics into the columns query_id and query.

    Args:
        field: title, description or narrative, or several joined by `+`.
        topic_columns: the columns of the id and the text, by name or by number from 1.

    Example:
        topics = rerank.read_topics("topics.txt", "title+description")
    """
    import pandas as pd

    return pd.DataFrame(list(load_topics(data, field, topic_columns).items()), columns=["query_id", "query"])
