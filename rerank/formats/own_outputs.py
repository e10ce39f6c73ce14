"""A folder's own files, and their checksum. Those that rerank wrote there are never taken for part of its data."""

import hashlib
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from rerank.core.types import PathLike

RECORD_KEY = "output_sha256"  # in a command's record, the checksum of each file that it wrote
_RECORDS = ("summary.json", "manifest.json", "export.json")
_STAGES = "stages.json"
_WRITTEN_BY_STAGES = (_STAGES, "baseline.run", "scores.tsv", "links.graph", "similar.graph", "first-stages", "data")
# Each of these marks a folder that holds nothing else: built graphs, a CorpusGraph, and an index.
_MARKS_A_FOLDER = ("corpus.arrays", "edges.u32.np", "write.lock")


def _json_object(file: Path) -> dict[str, Any]:
    """The object in a JSON file. It is empty if the file holds anything else."""
    try:
        content = json.loads(file.read_bytes())
    except (OSError, ValueError, RecursionError):
        return {}
    return content if isinstance(content, dict) else {}


def _marked_by(folder: PathLike, file: Path) -> Iterator[Path]:
    """The files and subfolders that one file shows to be outputs. All paths are relative to `folder`."""
    if file.name in _MARKS_A_FOLDER and file.parent.name:
        yield file.parent
    elif file.name in _RECORDS:
        listed = _json_object(Path(folder, file)).get(RECORD_KEY)
        if isinstance(listed, dict):
            yield from (file.parent / name for name in (file.name, *listed))
    elif file.name == _STAGES:
        stages = _json_object(Path(folder, file)).values()
        if any(isinstance(stage, dict) and {"code", "versions", "output"} <= stage.keys() for stage in stages):
            yield from (file.parent / name for name in _WRITTEN_BY_STAGES)


def files_without_outputs(folder: PathLike) -> list[Path]:
    """The files in and below a folder, relative to it and sorted, except for the results of rerank's commands."""
    files = sorted(file.relative_to(folder) for file in Path(folder).rglob("*") if file.is_file())
    outputs = {output for file in files for output in _marked_by(folder, file)}
    if not outputs:
        return files
    return [file for file in files if outputs.isdisjoint((file, *file.parents))]


def checksum(path: PathLike) -> str | None:
    """SHA-256 of a file, or of a folder's names and files. None for a pipe, which cannot be read twice."""
    location = Path(path)
    if location.is_dir():
        files = files_without_outputs(location)
        listing = "".join(f"{file.as_posix()} {checksum(location / file)}\n" for file in files)
        return hashlib.sha256(listing.encode(errors="replace")).hexdigest()
    if not location.is_file():
        return None
    with open(location, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
