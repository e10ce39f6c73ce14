"""The ids of an array's rows: a list, a table, or the corpus that was embedded."""

import os
import re
from typing import Any

from rerank.core.errors import InputError
from rerank.core.ids import Strings, as_strings
from rerank.core.notices import note, unused
from rerank.formats import irds
from rerank.formats.corpora.document import CorpusOptions, Reading
from rerank.formats.corpora.reading import corpus_reader, documents_of
from rerank.formats.corpora.tabular import has_corpus_header
from rerank.formats.embeddings.arrays import is_array_file, read_array
from rerank.formats.labels import NODE_LIST, is_node_table, listed_nodes, read_nodes
from rerank.formats.tables.delimited import content_lines
from rerank.formats.tables.names import counts_up
from rerank.formats.tables.numbers import is_number
from rerank.formats.tables.opening import read_rows, table_in
from rerank.formats.tables.roles import find_columns, note_columns, pick_column
from rerank.formats.tables.table import Selection, Table
from rerank.formats.text.source import Source, is_path, open_source, parse_json

_NAME_IT = "Give its name or its number, counted from 1, with --id-field"


def _of_corpus(corpus: Any, options: CorpusOptions) -> Strings:
    """One for each record, so that a repeated id does not shift the rest."""
    return as_strings([document.id for document in documents_of(corpus, Reading(need_text=False, options=options))])


def _has_columns(source: Source) -> bool:
    """Between commas or spaces only a header or row numbers show columns, since an id may be `Paris, Texas`."""
    numbered = content_lines(source.first_lines())
    lines = [line.strip() for _, line in numbered]
    if not lines:
        return False
    if all("\t" in line for line in lines) or is_node_table(numbered):
        return True
    fields = [re.split("[,; ]+", line) for line in lines]
    if len(lines) < 2 or any(len(each) != 2 for each in fields):
        return False
    return any(counts_up(column) for column in zip(*fields, strict=True))


def _numbers_the_rows(cells: list[str]) -> bool:
    return all(
        is_number(cell) and float(cell.replace(",", ".").replace("−", "-")) == row for row, cell in enumerate(cells)
    )


def _unnamed_id_column(table: Table) -> int:
    """Of two unnamed columns, one may number the rows. Beside text, the first has the ids, as in MS MARCO."""
    first, second = table.cells(0), table.cells(1)
    if any(" " in cell for cell in second) or not table.is_numeric(0):
        return 0
    if _numbers_the_rows(first):
        return 1
    if _numbers_the_rows(second):
        return 0
    raise InputError("either of the first two columns could hold the ids", _NAME_IT, table.name)


def _of_table(source: Source, options: CorpusOptions) -> Strings:
    is_named = bool(options.id_field) and not str(options.id_field).isdecimal()
    table = table_in(source, NODE_LIST, header=is_named or None)
    table.check_width()
    if options.id_field:
        column = pick_column(table, options.id_field)
    elif table.header:
        column = find_columns(table, NODE_LIST)["doc_id"]
    else:
        column = _unnamed_id_column(table)
        note_columns(table, {"doc_id": column})
    return read_rows(table, NODE_LIST, Selection([column])).texts[0]


def read_row_ids(data: Any, options: CorpusOptions) -> Strings:
    if not is_path(data):
        return read_nodes(data)
    if os.path.isdir(data) or irds.is_dataset_id(data):
        return _of_corpus(data, options)
    with open_source(data) as source:
        if is_array_file(source):
            return as_strings(read_array(source).ravel().tolist(), "ids", source.name)
        if not source.is_parquet and (corpus_reader(source) or has_corpus_header(source, options)):
            return _of_corpus(source, options)
        if re.match(r'\[\s*["\d]', source.preview):
            note(f"{source.name} is read as a JSON list of ids.")
            return as_strings(parse_json(source.text(), source.name, parse_int=str), "ids", source.name)
        if source.preview.startswith("{"):
            raise source.error("this JSON holds no list of ids, nor a corpus", "Write one id a line")
        if source.is_parquet or _has_columns(source):
            return _of_table(source, options)
        if options.id_field:
            unused(["id_field"], "on a plain list of ids")
        return as_strings(listed_nodes(source))
