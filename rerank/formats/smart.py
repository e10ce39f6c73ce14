"""SMART records: `.I id`, then fields that start with a marker such as `.T` or `.W`."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field

from rerank.core import limits
from rerank.formats.text.source import Source

_MARKER = re.compile(r"\.([A-Z])(?:\s+(\S+))?\s*")


@dataclass
class SmartRecord:
    id: str
    line: int
    fields: dict[str, list[str]] = field(default_factory=dict)

    def text(self, markers: str) -> str:
        lines = (line.strip() for marker in markers for line in self.fields.get(marker, []))
        return " ".join(filter(None, lines))


def looks_like_smart(preview: str) -> bool:
    return re.search(r"^[ \t]*\.I[ \t]+\S+\s+\.[A-Z]\s", preview[:2000], re.MULTILINE) is not None


def smart_records(source: Source) -> Iterator[SmartRecord]:
    record: SmartRecord | None = None
    lines: list[str] = []
    size = 0
    for number, line in source.lines():
        marker = _MARKER.fullmatch(line.strip())
        if marker and marker[1] == "I" and marker[2]:
            if record:
                yield record
            record, lines, size = SmartRecord(marker[2], number), [], 0
        elif marker and record and not marker[2]:
            lines = record.fields.setdefault(marker[1], [])
        elif record:
            size += len(line) + 1
            if size > limits.RECORD_BYTES:
                cause = f"the record is over the limit of {limits.RECORD_BYTES >> 20} MiB"
                raise source.error(cause, "Check its .I markers", record.line)
            lines.append(line)
    if record:
        yield record
