"""Open judgments or a log as one table, whether it is a table already or a test set."""

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

from rerank.formats.pairs import names_pairs, query_columns
from rerank.formats.questions import KeysTest, QuestionSet, prose_rows, question_columns, question_set, question_table
from rerank.formats.tables.columnar import ColumnarTable, looks_like_json, records_table
from rerank.formats.tables.delimited import content_lines
from rerank.formats.tables.layout import Layout
from rerank.formats.tables.lists import marked_list
from rerank.formats.tables.opening import open_table, table_in
from rerank.formats.tables.prose import ProseHeader, find_prose_table
from rerank.formats.tables.roles import has_the_names
from rerank.formats.tables.table import Table
from rerank.formats.text.source import Source, is_path, open_source


@dataclass
class PairReader:
    """Opens one input. `table_of` makes a table of a test set with lists, and `is_a_set` tells one by its fields.

    chosen: the user's columns. They are cleared once a test set has used them.
    """

    layout: Layout
    table_of: Callable[[QuestionSet, str], Table]
    is_a_set: KeysTest
    chosen: Sequence[str]

    def _of_questions(self, questions: QuestionSet, name: str) -> Table:
        self.chosen = ()
        return questions.as_rows() or self.table_of(questions, name)

    def _unwrapped(self, data: Any, name: str) -> Table | None:
        """The table of a test set, of `{topic: [documents]}`, or of records."""
        are_lists = isinstance(data, Mapping) and all(isinstance(own, list | set | tuple) for own in data.values())
        if are_lists and data and not any(isinstance(each, Mapping) for own in data.values() for each in own):
            data = [{"id": topic, "relevant_ids": own} for topic, own in data.items()]
        questions = question_set(data, name, self.chosen)
        if questions and (questions.has_lists or self.is_a_set(questions.keys)):
            return self._of_questions(questions, name)
        are_records = isinstance(data, list) and data and all(isinstance(each, Mapping) for each in data)
        return records_table(name, data) if are_records else None

    def _needs_records(self, found: tuple[int, ProseHeader], lines: list[tuple[int, str]]) -> bool:
        """Whether cells span lines or hold lists, which the quick reader of tables cannot follow."""
        dialect = found[1].dialect
        if any(dialect.is_unfinished(line) for _, line in lines):
            return True
        cells = (cell for number, line in lines if number > found[0] for cell in dialect.cells(line))
        return bool(self.chosen) and any(marked_list(cell) or "|" in cell or ";" in cell for cell in cells)

    def _of_text(self, source: Source, layout: Layout) -> Table:
        if not self.chosen and (questions := question_table(source, self.is_a_set)):
            return self._of_questions(questions, source.name)
        lines = content_lines(source.first_lines())
        found = find_prose_table(lines, lambda cells: has_the_names(cells, self.chosen) or names_pairs(cells))
        if found is None:
            return table_in(source, layout)
        if self._needs_records(found, lines):
            records = prose_rows(source, found)
            return self._unwrapped(records, source.name) or records_table(source.name, records)
        names = found[1].names
        starts_with_text = layout.starts_with_text or query_columns(names, range(len(names)))[1][:1] == [0]
        return table_in(source, replace(layout, starts_with_text=starts_with_text), known=found)

    def _of_parquet(self, table: Table) -> Table:
        if not self.chosen and (questions := question_columns(table, self.is_a_set)):
            return self._of_questions(questions, table.name)
        assert isinstance(table, ColumnarTable)
        if self.chosen and any(kind.num_fields for kind in table.schema.types):
            records = [record for batch in table.read(table.header) for record in batch.to_pylist()]
            return self._unwrapped(records, table.name) or table
        return table

    @contextmanager
    def open(self, data: Any) -> Iterator[Table]:
        layout = replace(
            self.layout, unwrap=self._unwrapped, fewest_fields=2 if self.chosen else self.layout.fewest_fields
        )
        if not is_path(data) or os.path.isdir(data):
            with open_table(data, layout) as table:
                yield table
            return
        with open_source(data) as source:
            if source.is_parquet:
                yield self._of_parquet(table_in(source, layout))
            else:
                yield table_in(source, layout) if looks_like_json(source) else self._of_text(source, layout)


def has_names(table: Table) -> bool:
    """Whether a table has a header, other than the V1, V2 or 0, 1 that R and pandas make up."""
    return any(not table.header[each].removeprefix("V").isdecimal() for each in table.data_columns if table.header)
