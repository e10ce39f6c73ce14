"""Show how a corpus is read, from a sample of it."""

import warnings
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np

from rerank.core.errors import check_range, shown
from rerank.core.notices import counted, harmless
from rerank.corpus.building import chunks_of, graphs_of, read_chunks, reading_options
from rerank.corpus.graphs import CorpusGraphs
from rerank.corpus.opening import CorpusLike, as_corpora, built_graphs, refuse_options_of_building
from rerank.corpus.options import BuildOptions, with_fields_as_text
from rerank.formats.corpora.checking import report_reading
from rerank.formats.corpora.chunks import Chunk, ChunkReader
from rerank.formats.corpora.fields import HOLDER_KEYS, as_object, is_text, path_of
from rerank.formats.corpora.reading import corpus_name
from rerank.formats.corpora.records import id_field_of, text_fields_of
from rerank.signals.signal_set import SignalSet

SAMPLE = 3000  # documents
_SAMPLE_CHARACTERS = 20_000_000
_NEIGHBOURS = 3
_EXCERPT = 100  # characters
_NONE = "none"
_OPTIONS = {
    "id": "--id-field",
    "text": "--text-fields",
    "title": "--title-field",
    "parent": "--parent-field",
    "position": "--position-field",
}
_MANY = 20  # documents; with fewer, nothing is said of their shape


@dataclass(frozen=True)
class Inspection:
    """What `rerank.inspect` found. Print it to read it.

    fields: for the id, text, title, parent and position, how many documents got it from each field.
    examples: the lines that show some documents and their neighbours. doubts: what looks wrong.
    """

    summary: str
    fields: Mapping[str, Mapping[str, int]]
    findings: Sequence[str]
    examples: Sequence[str]
    doubts: Sequence[str]

    def __str__(self) -> str:
        fields = []
        for role, counts in self.fields.items():
            listed = ", ".join(f"{name} ({count:,})" if len(counts) > 1 else name for name, count in counts.items())
            fields.append(f"  {role:<9} {listed:<40} {_OPTIONS[role]}")
        sections = [
            [self.summary],
            ["Where each part came from, and the option that chooses another field:", *fields] if fields else [],
            self.findings,
            self.examples,
            ["Doubtful:", *(f"  {doubt}" for doubt in self.doubts)] if self.doubts else ["Nothing looks doubtful."],
        ]
        return harmless("\n\n".join("\n".join(lines) for lines in sections if lines)) + "\n"

    __repr__ = __str__


def _origins(chunk: Chunk, reader: ChunkReader, options: BuildOptions) -> dict[str, str]:
    """Where one document's parts came from. A page or a note has no fields, and its format says."""
    document, place = chunk.document, chunk.place
    record = document.record
    id_field = id_field_of(record, options)
    origins = dict.fromkeys(_OPTIONS, _NONE)
    origins["id"] = path_of(record, id_field) if id_field else "the file"
    origins["text"] = "the file"
    if id_field:
        origins["text"] = " + ".join(path_of(record, name) for name in text_fields_of(record, options)) or _NONE
    if chunk.title:
        field = reader.title_field(document)
        origins["title"] = "the first line, in quotes" if field is None else path_of(record, field)
    if chunk.title and not id_field:
        origins["title"] = "the heading, or the file's name"
    if place:
        origins["parent"] = path_of(record, place.parent_field) if place.parent_field else "the id"
        origins["position"] = "the id" if place.is_counted else "the file's order"
        if place.position_field:
            origins["position"] = path_of(record, place.position_field)
    return origins


def _excerpt(text: str) -> str:
    words = " ".join(text[: 4 * _EXCERPT].split())
    return words if len(words) <= _EXCERPT else f"{words[:_EXCERPT]}…"


def _name(graphs: CorpusGraphs, node: int) -> str:
    title = _excerpt(graphs.titles[node].as_py())
    return f"{graphs.ids[node].as_py()} “{title}”" if title else graphs.ids[node].as_py()


def _examples(graphs: CorpusGraphs, chunks: Sequence[Chunk], count: int) -> Iterator[str]:
    """From each stretch of the corpus, the first document of those that are in the most graphs."""
    in_graphs = sum((graph.outgoing.counts() > 0 for graph in graphs.graphs.values()), np.zeros(len(graphs.ids)))
    count = min(count, len(in_graphs))
    for stretch in np.array_split(np.arange(len(in_graphs)), max(count, 1))[:count]:
        node = int(stretch[in_graphs[stretch].argmax()])
        yield _name(graphs, node)
        if chunks:
            document, title, place, _ = chunks[node]
            yield f"  {'text':<9} {_excerpt(document.text.removeprefix(title))}"
            if place and graphs.places is not None:
                yield f"  {'parent':<9} {_excerpt(place.parent)}, of which this is chunk {graphs.places[node] + 1}"
        for kind, graph in graphs.graphs.items():
            rows = graph.outgoing
            edges = slice(*rows.starts[node : node + 2])
            assert rows.weights is not None
            others = rows.neighbours[edges][np.argsort(-rows.weights[edges], kind="stable")].tolist()
            listed = ", ".join(_name(graphs, other) for other in others[:_NEIGHBOURS]) or _NONE
            yield f"  {kind:<9} {listed}" + (f", and {len(others) - _NEIGHBOURS} more" * (len(others) > _NEIGHBOURS))


def _doubts(graphs: CorpusGraphs, chunks: Sequence[Chunk]) -> Iterator[str]:
    size = len(graphs.ids)
    empty = [chunk.document.id for chunk in chunks if not chunk.document.text.removeprefix(chunk.title).strip()]
    if empty:
        yield f"{len(empty):,} of {counted(size, 'document')} have no text beside a title, such as {shown(empty[0])}."
    families = graphs.family_sizes
    if size >= _MANY and len(families) == 1 and families[0] == size:
        yield "All the chunks have one parent. If they are no running text, give --parent-field or --without sequence."
    if size >= _MANY and len(families) and families.max() == 1:
        yield "Every parent has only one chunk. If some belong together, give --parent-field."
    holders = np.diff(graphs.title_starts)
    if size >= _MANY and len(families) != 1 and 2 * holders.max(initial=0) > size:
        title = graphs.titles[int(graphs.title_documents[graphs.title_starts[holders.argmax()]])].as_py()
        yield f"{holders.max():,} of the {size:,} documents have the title {shown(title)}. Check --title-field."
    for name in graphs.access.varying:
        if name != graphs.access.partition_field:
            yield f"The field {shown(name)} may say who can see a document. If it does, give --partition-field."


def _fields_inside_text(record: Mapping[str, Any], options: BuildOptions) -> Iterator[str]:
    """Point out metadata that is stored as a string of JSON, unless an option already names a field in it."""
    named = (options.title_field, options.parent_field, options.position_field, options.partition_field)
    entered = {name.partition(".")[0] for name in named if name}
    for key in HOLDER_KEYS:
        if key not in entered and is_text(record.get(key)) and (inner := as_object(record[key])):
            names = ", ".join(shown(f"{key}.{name}") for name in inner)
            yield (
                f"The field {shown(key)} is text with fields inside it: {names}. "
                "They are read only if you name them in an option, such as --parent-field or --partition-field."
            )


def _sample(chunks: Iterator[Chunk], size: int) -> tuple[list[Chunk], bool]:
    """The first chunks, and whether those are all."""
    sample = []
    characters = 0
    for chunk in islice(chunks, size):
        sample.append(chunk)
        characters += len(chunk.document.text)
        if characters > _SAMPLE_CHARACTERS:
            break
    return sample, next(chunks, None) is None


def inspect(corpus: CorpusLike, *, examples: int = 3, sample: int = SAMPLE, **options: Any) -> Inspection:
    """Say which fields gave each document's id, text, title, parent and position, and what looks doubtful.

    Args:
        examples: how many documents to show with their neighbours.
        sample: how many documents to read, from the start of the corpus.
        options: those of `corpus_graphs`.

    Example:
        print(rerank.inspect("docs.jsonl"))
    """
    check_range("examples", examples, 0)
    check_range("sample", sample, 1)
    options = with_fields_as_text(options)
    corpora, signal_set = as_corpora(corpus), SignalSet.built_in(options)
    name = corpus_name(corpora[0])
    if graphs := built_graphs(corpora, options, signal_set, may_change=False):
        refuse_options_of_building(options, signal_set, graphs)
        graphs = graphs.without(graphs.graphs.keys() - {kind.name for kind in signal_set.kinds})
        summary = f"{name} is built already. To see the fields too, inspect its source."
        return Inspection(
            summary, {}, graphs.findings, list(_examples(graphs, [], examples)), list(_doubts(graphs, []))
        )

    chosen = reading_options(options)
    reading = chosen.reading()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        chunks, is_whole = _sample(chunks_of(corpora, reading, chosen), sample)
        reader = ChunkReader(chosen, reading)
        if not is_whole:
            report_reading(reading, name, len(chunks))
            list(map(reader.chunk, (chunk.document for chunk in chunks)))
            reader.check_options_were_used(name)
    read = read_chunks(chunks, reading, chosen, signal_set)
    graphs = graphs_of(read, signal_set)
    fields: dict[str, Counter[str]] = defaultdict(Counter)
    for chunk in chunks:
        for role, origin in _origins(chunk, reader, chosen).items():
            fields[role][origin] += 1

    summary = f"{name} has {counted(len(chunks), 'document')}."
    if not is_whole:
        summary = (
            f"{name} is large, so this is about its first {len(chunks):,} documents. They have fewer links than all."
        )
    remarks = [remark for kind in signal_set.kinds if kind.name in graphs.graphs for remark in kind.remarks(read)]
    doubts = [*dict.fromkeys(str(each.message) for each in caught), *remarks, *_doubts(graphs, chunks)]
    doubts += _fields_inside_text(chunks[0].document.record, chosen)
    findings = [line for line in graphs.findings if line not in remarks]
    by_role = {role: dict(counts.most_common()) for role, counts in fields.items()}
    return Inspection(summary, by_role, findings, list(_examples(graphs, chunks, examples)), doubts)
