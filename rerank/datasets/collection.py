"""A collection in memory, and its standard files."""

import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from rerank.core.types import PathLike
from rerank.formats.output.files import write_text
from rerank.formats.output.folders import output_folder


def _lines(rows: Iterable[Sequence[object]], separator: str) -> str:
    return "".join(separator.join(map(str, row)) + "\n" for row in rows)


@dataclass(frozen=True)
class Collection:
    """`extras` are further TSV files, by name."""

    documents: Mapping[str, str]
    topics: Mapping[str, str]
    qrels: Sequence[tuple[str, str, int]]
    links: Sequence[tuple[object, ...]]
    extras: Mapping[str, Sequence[tuple[object, ...]]] = field(default_factory=dict)

    def write(self, folder: PathLike, inputs: Sequence[object] = ()) -> Path:
        files = {
            "docs.jsonl": "".join(
                json.dumps({"id": key, "contents": text}) + "\n" for key, text in self.documents.items()
            ),
            "topics.tsv": _lines(self.topics.items(), "\t"),
            "qrels.txt": _lines(((topic, 0, doc, grade) for topic, doc, grade in self.qrels), " "),
            "links.tsv": _lines(self.links, "\t"),
            "nodes.txt": "".join(f"{key}\n" for key in self.documents),
            **{name: _lines(rows, "\t") for name, rows in self.extras.items()},
        }
        with output_folder(folder, inputs) as scratch:
            for name, text in files.items():
                write_text(text, scratch / name)
        return Path(folder)
