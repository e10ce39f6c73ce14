"""Delimited text as batches of rows. Tidy blocks go through pyarrow, others line by line."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import chain, islice

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from rerank.core.errors import shown
from rerank.core.notices import counted, warn
from rerank.core.threads import ordered_map
from rerank.formats.tables import dialect
from rerank.formats.tables.dialect import PADDING, PLAIN, WHITESPACE, Shape
from rerank.formats.tables.rows import Rows, no_rows
from rerank.formats.text.source import HEAD_BYTES, Source, numbered_lines

NODE_MARK = "#node\t"
_SAMPLE_LINES = 200
_TITLE_LINES = 4


class DelimitedTable:
    """`header`, `width` and `sample` describe the file; `batches` then reads it once."""

    def __init__(self, source: Source, shape: Shape, header: bool | None = None) -> None:
        self.name, self.shape, self._source = source.name, shape, source
        self.header: list[str] | None = None
        self.allow_extra_fields = False
        self.declared_nodes: list[str] = []
        self._comments_like_data: list[int] = []
        self._overlong: list[int] = []
        self._blocks = source.blocks()
        lines = self._read_sample()
        if not lines:
            raise no_rows(self.name, shape.kind)
        self.dialect, self.width = dialect.choose_dialect([line for _, line in lines], shape)
        rows = [(number, fields) for number, line in lines if (fields := self.dialect.split(line))]
        if not rows:
            raise no_rows(self.name, shape.kind)
        self._skip_through = 0
        rows = rows[self._take_leading_rows(rows, header) :] if self.width else rows
        self.first_line = rows[0][0] if rows else self._skip_through
        self.all_sampled = [fields for _, fields in rows]
        self.sample = [fields for fields in self.all_sampled if len(fields) == self.width]

    def _read_sample(self) -> list[tuple[int, str]]:
        lines: list[tuple[int, str]] = []
        held = []
        for first, block in self._blocks:
            held.append((first, block))
            for part in (block[: block.find(b"\n", HEAD_BYTES) + 1 or None], block):
                content = (
                    (number, line)
                    for number, line in numbered_lines(first, part)
                    if (bare := line.strip(PADDING)) and not dialect.is_comment(bare.lstrip('"'))
                )
                if len(found := list(islice(content, _SAMPLE_LINES))) > 2 * _TITLE_LINES:
                    break
            lines += found
            if len(lines) > 2 * _TITLE_LINES:
                break
            if not found and NODE_MARK.encode() not in block:
                held.pop()
        self._blocks = chain(held, self._blocks)
        return lines

    def _take_leading_rows(self, rows: list[tuple[int, list[str]]], header: bool | None) -> int:
        """Consume title rows and the header; return how many rows that was."""
        if header is False:
            return 0
        for taken, (number, fields) in enumerate(rows[:_TITLE_LINES]):
            role = dialect.leading_role(fields, [row for _, row in rows[taken + 1 :]], self.width, self.shape)
            if header and len(fields) == self.width:
                role = "header"
            if role == "data":
                return taken
            self._skip_through = number
            if role != "header":
                warn(
                    f"{self.name}, line {number}: {shown(' '.join(fields))} is taken as a {role.split()[-1]}, not data."
                )
            if role != "title":
                self.header = fields
                return taken + 1
        return min(_TITLE_LINES, len(rows))

    def is_numeric(self, column: int) -> bool:
        """Whether the column is meant for numbers. One bad cell must not turn it into labels."""
        cells = [row[column] for row in self.sample]
        return 2 * sum(map(dialect.is_number, cells)) >= len(cells) > 0

    def width_error(self, line: int, found: int) -> Exception:
        usual = f"other lines have {self.width}" if self.width else f"the {self.shape.kind} needs {self.shape.expected}"
        return self._source.error(f"{counted(found, 'field')}, but {usual}", self.shape.cure, line)

    def batches(self, texts: Sequence[int], numbers: Mapping[int, str]) -> Iterator[Rows]:
        """The chosen columns. `numbers` maps each numeric column to its name in messages."""
        wanted = sorted({*texts, *numbers})

        def parse(numbered: tuple[int, bytes]) -> tuple[Rows, list[str]]:
            first, block = numbered
            nodes: list[str] = []
            while first <= self._skip_through and block:
                line, _, block = block.partition(b"\n")
                self._is_data(first, line.decode(), nodes)
                first += 1
            first, block = self._after_leading_comments(first, block, nodes)
            places, columns = self._parse_tidy(first, block, wanted) or self._parse_lines(first, block, wanted, nodes)
            rows = Rows(self.name, places, [columns[index] for index in texts], [])
            return rows.with_numbers(columns, numbers, self.dialect.separator == ";"), nodes

        for rows, nodes in ordered_map(parse, self._blocks):
            self.declared_nodes += nodes
            if len(rows):
                yield rows
        for lines, what in (
            (self._comments_like_data, "skipped as comments though they look like data"),
            (self._overlong, f"with more than {self.width} fields, of which the rest are ignored"),
        ):
            if lines:
                warn(f"{self.name}: {counted(len(lines), 'line')} {what}; the first is line {min(lines)}.")

    def _after_leading_comments(self, first: int, block: bytes, nodes: list[str]) -> tuple[int, bytes]:
        """Step over an opening comment, so that it does not send a whole block down the slow path."""
        start = 0
        while start < len(block):
            end = block.index(b"\n", start)
            if block[start : start + 1] not in b"#%\n" or self._is_data(first, block[start:end].decode(), nodes):
                break
            first, start = first + 1, end + 1
        return first, block[start:]

    def _parse_tidy(self, first: int, block: bytes, wanted: list[int]) -> tuple[np.ndarray, dict] | None:
        separator = self.dialect.separator.encode()
        if separator == b" " and b"\t" in block:
            block = block.replace(b"\t", b" ")
        if not block or self._looks_untidy(block, separator):
            return None
        names = [str(index) for index in range(self.width)]
        try:
            table = pyarrow.csv.read_csv(
                pa.py_buffer(block),
                pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=len(block) + 1),
                pyarrow.csv.ParseOptions(delimiter=self.dialect.separator, quote_char=False, ignore_empty_lines=False),
                pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string()), check_utf8=False),
            )
        except pa.ArrowInvalid:
            return None
        if any(pc.min(pc.binary_length(column)).as_py() == 0 for column in table.columns):
            return None
        if self.header and pc.any(pc.equal(table.column(0), self.header[0])).as_py():
            return None
        columns = {index: table.column(index).combine_chunks() for index in wanted}
        return np.arange(first, first + len(table)), columns

    def _looks_untidy(self, block: bytes, separator: bytes) -> bool:
        def has(rare: bytes, *contexts: bytes) -> bool:
            return rare in block and (block.startswith(rare) or any(context in block for context in contexts))

        if has(b"#", b"\n#") or has(b"\xa0", b"\xc2\xa0") or b"\x0b" in block or b"\x0c" in block:
            return True
        if has(b"%", b"\n%") and any(dialect.is_comment(line[:3].decode("latin-1")) for line in block.split(b"\n")):
            return True
        if self.dialect.quoted and b'"' in block:
            return True
        pads = [pad for pad in (b" ", b"\t") if pad != separator]
        return any(has(pad, pad + separator, separator + pad, pad + b"\n", b"\n" + pad) for pad in pads)

    def _is_data(self, number: int, line: str, nodes: list[str]) -> bool:
        bare = line.strip(PADDING)
        if line.startswith(NODE_MARK):
            nodes.append(line[len(NODE_MARK) :].strip(PADDING))
            return False
        if not dialect.is_comment(bare.lstrip('"') if self.dialect.quoted else bare):
            return bool(bare)
        if bare[1:2] in ("", " ", bare[0]) or len(self.dialect.split(line)) != self.width:
            return False
        if self.header and self.shape.ids_may_look_like_comments:
            return number > self._skip_through
        if number > self.first_line:
            self._comments_like_data.append(number)
        return False

    def _parse_lines(self, first: int, block: bytes, wanted: list[int], nodes: list[str]) -> tuple[np.ndarray, dict]:
        places, rows = [], []
        for number, line in numbered_lines(first, block):
            if not self._is_data(number, line, nodes):
                continue
            fields = self.dialect.split(line)
            if not fields or fields == self.header:
                continue
            if len(fields) != self.width:
                fields = self._mend(number, line, fields)
            for index in wanted:
                if not fields[index]:
                    raise self._source.error(f"field {index + 1} is empty", self.shape.cure, number)
            places.append(number)
            rows.append(fields)
        columns = {index: pa.array([row[index] for row in rows], pa.string()) for index in wanted}
        return np.array(places, np.int64), columns

    def _mend(self, number: int, line: str, fields: list[str]) -> list[str]:
        """Accept a row of another width where only one reading makes sense."""
        if self.dialect.separator == "\t":
            spaced = PLAIN.split(line)
            filled = [field for field in fields if field]
            if len(spaced) == self.width and not any(WHITESPACE in cell for row in self.sample for cell in row):
                return spaced
            if len(filled) == self.width:
                return filled
        if self.allow_extra_fields and len(fields) > self.width:
            # A number where the run tag belongs means shifted fields; a second Q0 means two lines joined.
            rest = fields[self.width - 1 :]
            if not dialect.is_number(rest[0]) and "Q0" not in rest:
                self._overlong.append(number)
                return fields
        raise self.width_error(number, len(fields))
