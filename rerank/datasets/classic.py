"""CACM and CISI, two small collections with citations, from their SMART files."""

import io
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from rerank.core.errors import InputError, check_choice
from rerank.core.notices import note, unused
from rerank.core.types import PathLike
from rerank.datasets import multihop
from rerank.datasets.collection import Collection
from rerank.datasets.fetching import fetch_files
from rerank.datasets.stdlib import stdlib_collection
from rerank.formats.output.guard import PartlyRead, check_folder
from rerank.formats.smart import SmartRecord, smart_records
from rerank.formats.text.source import Source, source_of

_GLASGOW = "https://ir.dcs.gla.ac.uk/resources/test_collections"
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_CITATION = "5"

Rows = list[tuple[object, ...]]


def _cross_references(records: Sequence[SmartRecord]) -> Iterator[tuple[str, str, str]]:
    """(this, middle field, other) for each distinct line between two documents."""
    for record in records:
        rows = dict.fromkeys(tuple(line.split()) for line in record.fields.get("X", []))
        yield from ((record.id, row[1], row[0]) for row in rows if len(row) == 3 and row[0] != record.id)


def _published(record: SmartRecord) -> tuple[int, int]:
    found = re.search(rf"({'|'.join(_MONTHS)})[a-z]*[,\s]*(\d{{4}})", record.text("B").lower())
    return (int(found[2]), _MONTHS.index(found[1])) if found else (0, 0)


def _cacm_links(records: Sequence[SmartRecord]) -> tuple[Rows, dict[str, Rows]]:
    """The file has lost the direction of citations: they point from newer to older, and both ways within a month."""
    dates = {record.id: _published(record) for record in records}
    pairs = [(this, other) for this, kind, other in _cross_references(records) if kind == _CITATION and other in dates]
    both_ways = dict.fromkeys(pair for this, other in pairs for pair in ((this, other), (other, this)))
    categories: Rows = [
        (record.id, section)
        for record in records
        for section in dict.fromkeys(re.findall(r"\b\d\.\d", record.text("C")))
    ]
    years: Rows = [(key, year) for key, (year, _) in dates.items()]
    return [pair for pair in both_ways if dates[pair[0]] >= dates[pair[1]]], {
        "categories.tsv": categories,
        "years.tsv": years,
    }


def _cisi_links(records: Sequence[SmartRecord]) -> tuple[Rows, dict[str, Rows]]:
    """Weighted and undirected, so each pair is written both ways."""
    counts: dict[tuple[str, str], str] = {}
    for this, count, other in _cross_references(records):
        counts[this, other] = count
        counts.setdefault((other, this), count)
    return [(*pair, count) for pair, count in counts.items()], {}


@dataclass(frozen=True)
class _Classic:
    files: tuple[str, str, str]
    document_fields: str
    query_fields: str
    links: Callable[[Sequence[SmartRecord]], tuple[Rows, dict[str, Rows]]]
    counts: tuple[int, int, int, int]


DATASETS = {
    "cacm": _Classic(("cacm.all", "query.text", "qrels.text"), "TWBAK", "WA", _cacm_links, (3204, 64, 796, 2788)),
    "cisi": _Classic(("CISI.ALL", "CISI.QRY", "CISI.REL"), "TWBAK", "TWA", _cisi_links, (1460, 112, 3114, 77344)),
}


def _pairs(source: Source) -> Iterator[tuple[str, str, int]]:
    """Every listed pair is relevant, whatever the last two fields say."""
    for number, line in source.lines():
        if fields := line.split():
            if len(fields) < 2 or not all(field.isdecimal() and len(field) < 10 for field in fields[:2]):
                raise source.error("the line is not: topic document 0 0", "Fetch the collection again", number)
            yield str(int(fields[0])), str(int(fields[1])), 1


def dataset(name: str, output: PathLike, source: PathLike | None = None) -> Path:
    """Write a collection as docs.jsonl, topics.tsv and qrels.txt.

    Args:
        name: cacm or cisi, which are downloaded; or hotpotqa, 2wikimultihopqa, musique or hipporag.
        source: for the first two, a folder, an archive or a URL; the default is the University of Glasgow's archive.
            For the others, the file of questions, or HippoRAG's corpus file.

    Returns:
        The folder. CACM and CISI also get links.tsv and nodes.txt, and CACM categories.tsv and years.tsv.

    Example:
        folder = rerank.dataset("cacm", "out/cacm")
    """
    check_choice("data set", name, [*DATASETS, *multihop.NAMES, "stdlib"])
    check_folder(output)
    if name == "stdlib":
        unused(["--from"] if source else [], "with stdlib, which is read from this Python")
        return stdlib_collection().write(output)
    if name in multihop.NAMES:
        return multihop.write_multihop(name, output, source)
    known, origin = DATASETS[name], str(source or f"{_GLASGOW}/{name}/{name}.tar.gz")
    files = fetch_files(origin, known.files)
    documents, queries, qrels = (source_of(io.BytesIO(files[file]), f"{origin}: {file}") for file in known.files)
    records = list(smart_records(documents))
    collection = Collection(
        {record.id: record.text(known.document_fields) for record in records},
        {query.id: text for query in smart_records(queries) if (text := query.text(known.query_fields))},
        list(dict.fromkeys(_pairs(qrels))),
        *known.links(records),
    )
    # No checksum is published, so the counts vouch for the copy.
    counts = tuple(map(len, (collection.documents, collection.topics, collection.qrels, collection.links or ())))
    described = "{:,} documents, {:,} topics, {:,} judgments and {:,} links".format
    if counts != known.counts:
        cause = f"this copy has {described(*counts)}, but {name} has {described(*known.counts)}"
        raise InputError(cause, "Give a whole copy with --from", origin)
    note(f"{name}: {described(*counts)}.")
    return collection.write(output, [PartlyRead(origin, lambda file: file.name in known.files)])
