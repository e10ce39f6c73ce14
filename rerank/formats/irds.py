"""ir_datasets ids in place of files: `irds:ID`, or a bare id where no such file exists."""

import os
from collections.abc import Iterator
from importlib.util import find_spec
from typing import Any

from rerank.core.errors import InputError, require

PREFIX = "irds:"


def is_dataset_id(value: object) -> bool:
    if not isinstance(value, str) or value == "-" or os.path.exists(value):
        return False
    if value.startswith(PREFIX):
        return True
    return find_spec("ir_datasets") is not None and value in set(require("ir_datasets", "datasets").registry)


def records(dataset_id: str, part: str) -> Iterator[Any]:
    """The 'docs', 'queries' or 'qrels' of a data set, as named tuples."""
    try:
        dataset = require("ir_datasets", "datasets").load(dataset_id.removeprefix(PREFIX))
    except KeyError:
        raise InputError("ir_datasets has no data set with this id", "Check its catalogue", dataset_id) from None
    if not getattr(dataset, f"has_{part}")():
        raise InputError(f"this data set has no {part}", "Name one of its subsets that does", dataset_id)
    try:
        yield from getattr(dataset, f"{part}_iter")()
    except (OSError, RuntimeError) as error:
        cure = "Check the network, or follow ir_datasets' instructions for licensed data"
        raise InputError(f"ir_datasets could not supply its {part} ({error})", cure, dataset_id) from error


def qrels(dataset_id: str) -> Any:
    import pandas as pd

    frame = pd.DataFrame(records(dataset_id, "qrels"))
    return frame[[name for name in ("query_id", "doc_id", "relevance", "subtopic_id") if name in frame]]


def document_count(dataset_id: str) -> int:
    """From the library's catalogue, without a download. 0 if it does not say."""
    try:
        dataset = require("ir_datasets", "datasets").load(dataset_id.removeprefix(PREFIX))
        return int(dataset.docs_metadata().get("count", 0))
    except (KeyError, AttributeError):
        return 0
