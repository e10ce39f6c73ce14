"""Delimited text as batches of rows. Tidy blocks go through pyarrow, others line by line."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from itertools import chain, islice, takewhile

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from rerank.core.errors import InputError
from rerank.core.ids import Array
from rerank.core.notices import counted, warn
from rerank.core.threads import ordered_map
from rerank.formats.tables.dialect import PADDING, PLAIN, WHITESPACE, is_a_row_after_all, is_comment
from rerank.formats.tables.headers import TITLE_LINES, Line, Structure, find_structure, structure_below
from rerank.formats.tables.layout import Layout
from rerank.formats.tables.names import column_key
from rerank.formats.tables.numbers import NumberColumn, is_number
from rerank.formats.tables.prose import ProseHeader
from rerank.formats.tables.table import Rows, Selection, Table, no_rows
from rerank.formats.text.source import HEAD_BYTES, Source, numbered_lines

NODE_MARK = "#node\t"
_COMMENTED_ID = re.compile(r"[#%] ?[^\s\d]{0,12}\d[^\s,;]*[\t,;]")
_SAMPLE_LINES = 200
_OPENING_COMMENTS = 20


@dataclass
class _Findings:
    """What a block holds besides rows. All but `nodes` are line numbers."""

    nodes: list[str] = field(default_factory=list)
    comments_like_data: list[int] = field(default_factory=list)
    overlong: list[int] = field(default_factory=list)
    blank: list[int] = field(default_factory=list)


def content_lines(lines: Iterable[Line]) -> list[Line]:
    """The first lines that are neither empty nor comments."""
    stripped = ((number, line, line.strip(PADDING)) for number, line in lines)
    content = ((number, line) for number, line, bare in stripped if bare and not is_comment(bare.lstrip('"')))
    return list(islice(content, _SAMPLE_LINES))


def _looks_untidy(block: bytes, separator: bytes, structure: Structure) -> bool:
    def has(rare: bytes, *contexts: bytes) -> bool:
        return rare in block and (block.startswith(rare) or any(context in block for context in contexts))

    if has(b"#", b"\n#") or has(b"\xa0", b"\xc2\xa0") or b"\x0b" in block or b"\x0c" in block:
        return True
    if has(b"%", b"\n%") and any(is_comment(line[:3].decode("latin-1")) for line in block.split(b"\n")):
        return True
    if b'"' in block and (structure.dialect.quoted or (structure.header and b'""' in block)):
        return True
    if structure.dialect.bare_na and b"NA" in block:
        return True
    pads = [pad for pad in (b" ", b"\t") if pad != separator]
    return any(has(pad, pad + separator, separator + pad, pad + b"\n", b"\n" + pad) for pad in pads)


class DelimitedTable(Table):
    """`known` is a header that the reader has found by its names, with its line. A row may then end early."""

    def __init__(
        self, source: Source, layout: Layout, header: bool | None = None, known: tuple[int, ProseHeader] | None = None
    ) -> None:
        self.name, self._layout = source.name, layout
        self._blocks = source.blocks()
        lines = self._read_sample()
        self.structure = find_structure(lines, layout, header)
        self._pads_rows = known is not None
        if known and self.structure.header != known[1].names:
            self.structure = structure_below(lines, known[0], known[1].dialect, known[1].names)
        if not self.structure.first_row[1] and not self.structure.header:
            raise no_rows(self.name, layout.kind)
        self.header, self.first_line = self.structure.header, self.structure.first_row[0]
        self.width = self.structure.width
        self.comments = list(takewhile(is_comment, source.preview.splitlines()[:_OPENING_COMMENTS]))
        self._allows_extra_fields = False
        for guess in self.structure.guesses:
            warn(f"{self.name}, {guess}, not data.")

    def _read_sample(self) -> list[Line]:
        lines: list[Line] = []
        held = []
        for first, block in self._blocks:
            head_end = block.find(b"\n", HEAD_BYTES) + 1 or len(block)
            found = content_lines(numbered_lines(first, block[:head_end]))
            if len(found) <= 2 * TITLE_LINES:
                found = content_lines(numbered_lines(first, block))
            if found or NODE_MARK.encode() in block:
                held.append((first, block))
            lines += found
            if len(lines) > 2 * TITLE_LINES:
                break
        self._blocks = chain(held, self._blocks)
        return lines

    def cells(self, column: int) -> list[str]:
        return [row[column] for row in self.structure.sample]

    def is_numeric(self, column: int) -> bool:
        """One bad cell must not turn a column into labels."""
        cells = self.cells(column)
        return 2 * sum(map(is_number, cells)) >= len(cells) > 0

    def ignore_fields_after(self, width: int) -> None:
        """As trec_eval does, for a run whose tag has spaces."""
        self.width = self.structure.width = width
        self._allows_extra_fields = True

    def _width_error(self, line: int, found: int) -> InputError:
        usual = f"other lines have {self.width}"
        if not self.width:
            usual = f"the {self._layout.kind} needs {self._layout.expected}"
        return InputError(f"{counted(found, 'field')}, but {usual}", self._layout.cure, self.name, line)

    def check_width(self) -> None:
        if not self.width:
            line, cells = self.structure.first_row
            raise self._width_error(line, len(cells))

    def batches(self, selection: Selection) -> Iterator[Rows]:
        decimal_commas = self.structure.dialect.separator == ";"
        numbers = {
            column: NumberColumn(what, decimal_commas, selection.takes_flags)
            for column, what in selection.numbers.items()
        }

        def parse(numbered: tuple[int, bytes]) -> tuple[Rows, _Findings]:
            findings = _Findings()
            first, block = self._after_leading_lines(*numbered, findings)
            parsed = self._parse_tidy(first, block, selection)
            places, columns = parsed or self._parse_lines(first, block, selection, findings)
            rows = Rows(self.name, places, [columns[column] for column in selection.texts], [])
            values = [parser.parse(columns[column], rows) for column, parser in numbers.items()]
            return replace(rows, numbers=values), findings

        total = _Findings()
        for rows, findings in ordered_map(parse, self._blocks):
            for name, found in vars(findings).items():
                getattr(total, name).extend(found)
            if len(rows):
                yield rows
        for parser in numbers.values():
            parser.finish()
        self._report(total)

    def _report(self, findings: _Findings) -> None:
        self.declared_nodes = findings.nodes
        if findings.blank:
            self.warn_of_blank_rows(len(findings.blank), f"line {findings.blank[0]}")
        for lines, what in (
            (findings.comments_like_data, "skipped as comments though they look like data"),
            (findings.overlong, f"with more than {self.width} fields, of which the rest are ignored"),
        ):
            if lines:
                warn(f"{self.name}: {counted(len(lines), 'line')} {what}; the first is line {lines[0]}.")

    def _after_leading_lines(self, first: int, block: bytes, findings: _Findings) -> tuple[int, bytes]:
        """Step over the header and opening comments, so that they do not send a whole block down the slow path."""
        start = 0
        while start < len(block):
            is_skipped = first <= self.structure.skip_through
            if not is_skipped and block[start : start + 1] not in b"#%\n":
                break
            end = block.index(b"\n", start)
            if self._is_data(first, block[start:end].decode(), findings) and not is_skipped:
                break
            first, start = first + 1, end + 1
        return first, block[start:]

    def _parse_tidy(self, first: int, block: bytes, selection: Selection) -> tuple[Array, dict] | None:
        separator = self.structure.dialect.separator
        if separator == WHITESPACE and b"\t" in block:
            block = block.replace(b"\t", b" ")
        if not block or _looks_untidy(block, separator.encode(), self.structure):
            return None
        names = [str(column) for column in range(self.width)]
        try:
            table = pyarrow.csv.read_csv(
                pa.py_buffer(block),
                pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=len(block) + 1),
                pyarrow.csv.ParseOptions(delimiter=separator, quote_char=False, ignore_empty_lines=False),
                pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string()), check_utf8=False),
            )
        except pa.ArrowInvalid:
            return None
        # Between spaces, an empty field anywhere means that the fields have shifted.
        must_be_filled = range(self.width) if separator == WHITESPACE else selection.columns
        if any(pc.min(pc.binary_length(table.column(column))).as_py() == 0 for column in must_be_filled):
            return None
        if self.header and pc.any(pc.equal(table.column(0), self.header[0])).as_py():
            return None
        columns = {column: table.column(column).combine_chunks() for column in selection.columns}
        return np.arange(first, first + len(table)), columns

    def _is_data(self, number: int, line: str, findings: _Findings) -> bool:
        bare, dialect = line.strip(PADDING), self.structure.dialect
        if line.startswith(NODE_MARK):
            findings.nodes.append(line.removeprefix(NODE_MARK).strip(PADDING))
            return False
        if not is_comment(bare.lstrip('"') if dialect.quoted else bare):
            return bool(bare)
        if self._layout.starts_with_text and number > self.structure.skip_through and not _COMMENTED_ID.match(bare):
            cells = dialect.split(line)
            is_a_header = len(cells) > 1 and column_key(cells[1]) in self._layout.names
            return len(cells) > 1 and not is_a_header and is_a_row_after_all(bare, dialect, self.width)
        if bare[1:2] in ("", " ", bare[0]) or len(dialect.split(line)) != self.width:
            return False
        if self.header and self._layout.ids_may_look_like_comments:
            return number > self.structure.skip_through
        if number > self.structure.first_row[0]:
            findings.comments_like_data.append(number)
        return False

    def _parse_lines(self, first: int, block: bytes, selection: Selection, findings: _Findings) -> tuple[Array, dict]:
        places, rows = [], []
        required = [column for column in selection.columns if column not in selection.allow_blank]
        for number, line in numbered_lines(first, block):
            if not self._is_data(number, line, findings):
                continue
            fields = self.structure.fields(line)
            if not fields or fields == self.header:
                continue
            if len(fields) != self.width:
                fields = self._mend(number, line, fields, findings)
            blank = [column for column in required if not fields[column]]
            if not blank:
                places.append(number)
                rows.append(fields)
            elif any(column in selection.skip_blank for column in blank):
                findings.blank.append(number)
            else:
                raise InputError(f"field {blank[0] + 1} is empty", self._layout.cure, self.name, number)
        columns = {column: pa.array([row[column] for row in rows], pa.string()) for column in selection.columns}
        return np.array(places, np.int64), columns

    def _mend(self, number: int, line: str, fields: list[str], findings: _Findings) -> list[str]:
        """Accept a row of another width where only one reading makes sense."""
        if self._pads_rows and self._layout.starts_with_text and len(fields) < self.width:
            return [*fields, *[""] * (self.width - len(fields))]  # as in AOL's log, where a search had no click
        if self.structure.dialect.separator == "\t":
            spaced = PLAIN.split(line)
            filled = [field for field in fields if field]
            ids_hold_spaces = any(WHITESPACE in cell for row in self.structure.sample for cell in row)
            if len(spaced) == self.width and not ids_hold_spaces:
                return spaced
            if len(filled) == self.width:
                return filled
        if self._allows_extra_fields and len(fields) > self.width:
            # A number where the run tag belongs means shifted fields; a second Q0 means two lines joined.
            rest = fields[self.width - 1 :]
            if not is_number(rest[0]) and "Q0" not in rest:
                findings.overlong.append(number)
                return fields
        raise self._width_error(number, len(fields))
