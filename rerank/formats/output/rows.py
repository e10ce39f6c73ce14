"""Arrays as lines of text, or as Parquet."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from rerank.core.errors import InputError, shown
from rerank.core.ids import Strings, first_true
from rerank.core.threads import ordered_map
from rerank.core.types import PathLike
from rerank.formats.output.files import open_output

_ROWS_AT_ONCE = 200_000


def is_parquet_name(path: PathLike) -> bool:
    return Path(path).suffix.lower() in (".parquet", ".pq")


def write_parquet(table: pa.Table, path: PathLike) -> None:
    import pyarrow.parquet as pq

    with open_output(path) as file:
        pq.write_table(table, file)


def check_writable_ids(ids: Strings, spaces_allowed: bool) -> None:
    """Refuse ids that would read back from a text file as something else."""
    pattern = r"[\t\n\r\x00]|^[ \x{a0}]|[ \x{a0}]$|^$" if spaces_allowed else r"[\s\x00]|^$"
    if (row := first_true(pc.match_substring_regex(ids, pattern))) is not None:
        raise InputError(
            f"the id {shown(ids[row].as_py())} is empty or holds white space that this format cannot carry",
            "Rename it, or write a .parquet file",
        )


def write_rows(file: Any, count: int, columns: Callable[[slice], Sequence[Any]], separator: str = "\t") -> None:
    """Write `count` lines. `columns(rows)` gives arrays or constant strings; floats keep full precision."""

    def text(column: Any) -> Any:
        if isinstance(column, str):
            return pa.scalar(column, pa.large_string())
        return (column if isinstance(column, pa.Array) else pa.array(column)).cast(pa.large_string())

    def render(start: int) -> pa.Buffer:
        *leading, last = map(text, columns(slice(start, min(start + _ROWS_AT_ONCE, count))))
        ended = pc.binary_join_element_wise(last, text("\n"), text(""))
        lines = pc.binary_join_element_wise(*leading, ended, text(separator))
        _, offsets, data = lines.buffers()
        return data[: memoryview(offsets).cast("q")[len(lines)]]

    for data in ordered_map(render, range(0, count, _ROWS_AT_ONCE)):
        file.write(data)
