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
    """A document is its text, or its fields. `extras` are further TSV files, by name."""

    documents: Mapping[str, str | Mapping[str, str]]
    topics: Mapping[str, str]
    qrels: Sequence[tuple[str, str, int]]
    links: Sequence[tuple[object, ...]] | None
    extras: Mapping[str, Sequence[tuple[object, ...]]] = field(default_factory=dict)

    def write(self, folder: PathLike, inputs: Sequence[object] = ()) -> Path:
        fields = ({"contents": own} if isinstance(own, str) else own for own in self.documents.values())
        records = ({"id": key, **own} for key, own in zip(self.documents, fields, strict=True))
        files = {"docs.jsonl": "".join(json.dumps(record) + "\n" for record in records)}
        if self.topics:
            files["topics.tsv"] = _lines(self.topics.items(), "\t")
        if self.qrels:
            files["qrels.txt"] = _lines(((topic, 0, doc, grade) for topic, doc, grade in self.qrels), " ")
        if self.links is not None:
            files["links.tsv"] = _lines(self.links, "\t")
            files["nodes.txt"] = "".join(f"{key}\n" for key in self.documents)
        files |= {name: _lines(rows, "\t") for name, rows in self.extras.items()}
        with output_folder(folder, inputs) as scratch:
            for name, text in files.items():
                write_text(text, scratch / name)
        return Path(folder)
