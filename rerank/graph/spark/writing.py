"""Scores out: partitioned Parquet, or one streamed text file."""

import os
import re
import uuid
from collections.abc import Sequence
from itertools import islice
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np

from rerank.core.errors import InputError
from rerank.core.ids import as_strings
from rerank.formats.output.files import open_output
from rerank.formats.output.guard import check_folder, check_outputs, descriptor_of
from rerank.formats.output.rows import is_parquet_name
from rerank.formats.scores import header_line, write_score_rows
from rerank.formats.text.source import is_path
from rerank.graph.spark.session import Files

_ROWS_AT_ONCE = 50_000
_SPARK_FILE = re.compile(r"\.?(_SUCCESS|part-\d+-[0-9a-f-]{36}[-.]c\d+(\.\w+)?\.parquet)(\.crc)?")


def is_partitioned(output: str) -> bool:
    if descriptor_of(output) is not None or output == os.devnull:
        return False
    return "://" in output or is_parquet_name(output) or not PurePosixPath(output).suffix


def check_output(files: Files, output: str, inputs: Sequence[Any]) -> None:
    """A folder is replaced whole, so it may hold nothing but what one Spark job wrote, and no input."""
    paths = [os.fspath(each) for each in inputs if is_path(each)]
    paths += [file for each in inputs if hasattr(each, "inputFiles") for file in each.inputFiles()]
    local_inputs = [files.local_path(path) for path in paths]
    if not is_partitioned(output):
        check_outputs([output], local_inputs)
        return
    names, local = files.names(output), files.local_path(output)
    if local and os.path.isfile(local) and is_parquet_name(local):
        check_outputs([local], local_inputs)
        return
    if local:
        check_folder(local)
    foreign = [name for name in names if not _SPARK_FILE.fullmatch(name)]
    if foreign:
        raise InputError(f"this holds other files, such as {foreign[0]!r}", "Give -o a new folder", output)
    if local:
        check_outputs([Path(local, name) for name in names], local_inputs)
    for path in paths:
        if f"{files.qualified(path)}/".startswith(f"{files.qualified(output)}/"):
            raise InputError(f"this output would overwrite the input {path}", "Give -o a new folder", output)


def write_scores(files: Files, scores: Any, output: str, inputs: Sequence[Any]) -> None:
    if not is_partitioned(output):
        rows = scores.toLocalIterator()  # one partition at a time
        with open_output(output) as file:
            file.write(header_line(scores.columns[1:]))
            while batch := list(islice(rows, _ROWS_AT_ONCE)):
                ids, *columns = zip(*batch, strict=True)
                write_score_rows(file, as_strings(list(ids)), [np.array(column) for column in columns])
        return
    scratch = f"{files.absolute(output)}.{uuid.uuid4().hex[:8]}"
    try:
        scores.write.parquet(f"{scratch}.partial")
        check_output(files, output, inputs)  # a file may have come while the job ran
        if files.exists(output):
            files.rename(output, f"{scratch}.old")
        files.rename(f"{scratch}.partial", output)
        files.delete(f"{scratch}.old")
    finally:
        files.delete(f"{scratch}.partial")
