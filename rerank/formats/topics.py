"""Topics: TSV, TREC SGML and XML, SMART, JSON and ir_datasets, told apart by content."""

import re
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

from rerank.core.errors import InputError, shown, unknown
from rerank.core.notices import warn
from rerank.formats import irds
from rerank.formats.smart import looks_like_smart, smart_records
from rerank.formats.tables.columnar import ColumnarTable, is_json_lines, looks_like_json
from rerank.formats.tables.dialect import PADDING, Dialect, Shape, column_key, find_column, is_comment
from rerank.formats.tables.opening import TOPIC_NAMES, read_rows, table_in
from rerank.formats.tables.rows import no_rows
from rerank.formats.text.source import Source, is_path, open_source, parse_json, unescape

if TYPE_CHECKING:
    import pandas as pd

Topic = tuple[int | None, str, dict[str, str]]  # line, id, text by field

_ID_NAMES = (*TOPIC_NAMES[:-1], "id", "num", "number")
_FIELD_ALIASES = {"desc": "description", "narr": "narrative", "query": "title", "text": "title"}
_LABEL = re.compile(r"^\s*(?:(?:Number|Topic|Description|Narrative)\s*:|(?:Description|Narrative)[ \t]*\n)")
_TOPIC_TAG = re.compile(r"<(top|topic|doc|query)(\s[^<>]*)?>", re.IGNORECASE)
_SHAPE = Shape("topic file", "an id and a query", range(2, 64), frozenset())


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
        identifier = attribute[1] if attribute else fields.pop("num", None) or fields.pop("docno", "")
        if "/docno" in fields:
            fields["title"] = fields["/docno"]
        yield line, identifier.strip(), {name: value for name, value in fields.items() if name[0] != "/"}


def _line_topics(source: Source) -> Iterator[Topic]:
    lines = [
        (number, bare)
        for number, line in source.lines()
        if (bare := line.strip(PADDING)).strip(",;") and not is_comment(bare)
    ]
    marks = [found[1] for _, line in lines if (found := re.match(r"[^\s,;:]+ *([\t,;:]| )", line))]
    separator = max(("\t", ";", ",", ":", " "), key=marks.count)
    numbered = [bool(re.match(r"\S*\d", line)) for _, line in lines]
    # With spaces as the separator, only its lack of a number tells a title from a topic.
    titled = separator == " " and len(lines) > 2 and not numbered[0] and all(numbered[1:])
    header: list[str] | None = None
    for index, (number, line) in enumerate(lines):
        cells = Dialect(separator, separator in ",;" or line.startswith('"')).split(line)
        if index < 3 and not header and len(cells) > 1 and column_key(cells[0]) in (*_ID_NAMES, "topics"):
            header = [column_key(cell) for cell in cells]
        elif header and len(cells) == len(header) > 2:
            yield number, cells[0], dict(zip(header[1:], cells[1:], strict=True))
        elif len(cells) > 1 and not (titled and index == 0):
            rest = cells[1] if len(cells) == 2 else line.split(separator, 1)[1]
            yield number, cells[0], {"title": rest}
        elif index == 0 and len(lines) > 1 and " " in line and not numbered[0]:
            warn(f"{source.name}, line {number}: {shown(line)} is taken as a title, not a topic.")
        else:
            raise source.error("the line has no query after its id", "Write each line as: id<TAB>query", number)


def _record_topics(records: Any, name: str) -> Iterator[Topic]:
    """`{id: text}`, `{id: {field: text}}`, or records with an id field."""
    if isinstance(records, Mapping):
        single = find_column([str(key) for key in records], _ID_NAMES) is not None
        records = [records] if single else [
            {**(value if isinstance(value, Mapping) else {"title": value}), "query_id": key}
            for key, value in records.items()
        ]  # fmt: skip
    for record in records:
        keys = [str(key) for key in record] if isinstance(record, Mapping) else []
        if (index := find_column(keys, _ID_NAMES)) is None:
            raise InputError(f"the topic {shown(record)} has no id", "Give each a query_id and a query", name)
        texts = {key: value for key, value in record.items() if isinstance(value, str) and key != keys[index]}
        yield None, str(record[keys[index]]), texts


def _file_topics(source: Source) -> Iterator[Topic]:
    if source.is_parquet:
        table = table_in(source, _SHAPE, ())
        assert isinstance(table, ColumnarTable)
        ids = find_column(table.header, _ID_NAMES)
        wanted = [index for index in range(table.width) if index == ids or not table.is_numeric(index)]
        columns = [column.to_pylist() for column in read_rows(table, _SHAPE.kind, wanted, {}).texts]
        names = [table.header[index] for index in wanted]
        return _record_topics([dict(zip(names, row, strict=True)) for row in zip(*columns, strict=True)], source.name)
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
    return _line_topics(source)


def _queries(topics: Iterator[Topic], name: str, field: str) -> dict[str, str]:
    asked = [_FIELD_ALIASES.get(part, part) for part in re.split(r"[+,]", field.lower())]
    queries: dict[str, str] = {}
    for line, identifier, texts in topics:
        fields = {**{_FIELD_ALIASES.get(key, key): value for key, value in texts.items()}, **texts}
        if not identifier or re.search(r"\s", identifier):
            cause = f"the topic id {shown(identifier)} is empty or holds spaces"
            raise InputError(cause, "Give each topic an id of one word, before a tab or in <num>", name, line)
        if identifier in queries:
            raise InputError(f"duplicate topic {shown(identifier)}", "Keep one of them", name, line)
        for part in asked:
            if part not in fields:
                raise unknown(f"field of topic {identifier}:", part, fields, name)
        queries[identifier] = " ".join(word for part in asked for word in fields[part].split())
        if not queries[identifier]:
            raise InputError(f"topic {shown(identifier)} has no text", "Fill it, or choose another --field", name, line)
    if not queries:
        raise no_rows(name, _SHAPE.kind)
    return queries


def load_topics(data: Any, field: str = "title") -> dict[str, str]:
    """Each topic's query, from a path, an ir_datasets id, a frame or a dict."""
    if irds.is_dataset_id(data):
        records: Any = (query._asdict() for query in irds.records(data, "queries"))
        return _queries(_record_topics(records, data), data, field)
    if is_path(data):
        with open_source(data) as source:
            return _queries(_file_topics(source), source.name, field)
    records = data if isinstance(data, Mapping) else data.to_dict("records")
    return _queries(_record_topics(records, "the topics"), "the topics", field)


def read_topics(data: Any, field: str = "title") -> "pd.DataFrame":
    """Read topics into the columns query_id and query.

    `field` is title, description or narrative, or several joined by `+`.
    """
    import pandas as pd

    return pd.DataFrame(list(load_topics(data, field).items()), columns=["query_id", "query"])
