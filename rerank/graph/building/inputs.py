"""Read a method's file arguments and line them up with the graph, so that methods do no I/O."""

from array import array
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from rerank.core.analysis.words import letter_words
from rerank.core.errors import InputError, shown
from rerank.core.ids import Array, Strings, as_strings, first_true
from rerank.core.matching import codes_of, encode, near_misses, positions, warn_near_misses
from rerank.core.notices import counted, warn
from rerank.core.types import PathLike
from rerank.formats.corpora.reading import read_corpus
from rerank.formats.labels import LABELS, LINK_TYPES, read_labels
from rerank.formats.scores import check_distinct, open_scores
from rerank.formats.text.source import is_path
from rerank.graph.graph import Graph
from rerank.graph.node_data import Labels, TermCounts
from rerank.graph.spec import MethodSpec

DERIVED_CLUSTERS = ("hosts", "text")
_TEXTS_AT_ONCE = 2000


def locate(value: Any, folders: Sequence[PathLike]) -> Any:
    """A relative path in the first of the folders that has it; anything else as it is."""
    if not is_path(value):
        return value
    return next((str(Path(folder, value)) for folder in folders if Path(folder, value).exists()), value)


def file_arguments(spec: MethodSpec, folders: Sequence[PathLike] = ()) -> list[str]:
    """The files that a method reads, over its whole grid."""
    given = (
        value
        for variant in spec.expand()
        for name, value in variant.arguments.items()
        if spec.method.parameters[name].input_kind and is_path(value) and value not in DERIVED_CLUSTERS
    )
    return [str(locate(value, folders)) for value in dict.fromkeys(given)]


def _with_words(documents: Iterator[tuple[str, str]]) -> Iterator[tuple[str, list[str]]]:
    while batch := list(islice(documents, _TEXTS_AT_ONCE)):
        ids, texts = zip(*batch, strict=True)
        yield from zip(ids, letter_words(texts), strict=True)


class Inputs:
    """Each file is read once for all the points of a grid."""

    def __init__(self, graph: Graph, find: Callable[[Any], Any] = lambda path: path) -> None:
        """`find` leads from a path as a method spells it to the file."""
        self._graph, self._find = graph, find
        self._read: dict[tuple[str, Any], Any] = {}

    def arguments(self, spec: MethodSpec) -> dict[str, Any]:
        arguments = dict(spec.arguments)
        for name, value in spec.arguments.items():
            kind = spec.method.parameters[name].input_kind
            is_derived = kind == "clusters" and is_path(value) and value in DERIVED_CLUSTERS
            if not kind or value is None or is_derived:
                continue
            if isinstance(value, bool | int | float):
                raise InputError(f"{name} of {spec.method.name} is {shown(value)}", "It must be a file")
            if isinstance(value, str) and value.startswith("<data"):
                cause = f"{name} of {spec.method.name} was data in memory, which a model does not store"
                raise InputError(cause, "Give the same method again, in Features(methods=...)")
            key = kind, MethodSpec(spec.method, {name: value}).key
            if key not in self._read:
                self._read[key] = getattr(self, f"_{kind}")(self._find(value))
            arguments[name] = self._read[key]
        return arguments

    def _nodes(self, ids: Strings, file: str) -> Array:
        nodes = positions(ids, self._graph.ids)
        if (nodes < 0).all():
            cause = (
                f"no id is in the graph: it has {shown(ids[0].as_py())}, the graph {shown(self._graph.ids[0].as_py())}"
            )
            raise InputError(cause, "Use the graph's ids", file)
        if len(unmatched := ids.filter(nodes < 0).unique()):
            warn(
                f"{file}: {counted(len(unmatched), 'id')} not in the graph and ignored, "
                f"such as {shown(unmatched[0].as_py())}."
            )
            misses = near_misses(unmatched, self._graph.ids)
            warn_near_misses(misses, len(misses), "ids", file, "the graph's")
        return nodes

    def _values(self, data: Any) -> Array:
        """Nodes that are not listed get 0."""
        with open_scores(data) as table:
            rows = table.read([table.only_name()])
        check_distinct(rows, codes_of(rows.texts[0]))
        if (row := first_true(rows.numbers[0] < 0)) is not None:
            raise rows.error(row, "the value is negative", "Rewards and teleport values must be 0 or more")
        nodes = self._nodes(rows.texts[0], rows.file)
        values = np.zeros(self._graph.node_count)
        values[nodes[nodes >= 0]] = rows.numbers[0][nodes >= 0]
        return values

    def _labels(self, data: Any) -> Labels:
        rows = read_labels(data, LABELS)
        nodes = self._nodes(rows.texts[0], rows.file)
        labels, names = encode(rows.texts[1].filter(nodes >= 0))
        return Labels(nodes[nodes >= 0], labels, names.to_pylist())

    _clusters = _labels

    def _link_types(self, data: Any) -> Labels:
        rows = read_labels(data, LINK_TYPES)
        sources, targets = (positions(column, self._graph.ids).astype(np.int64) for column in rows.texts[:2])
        outgoing = self._graph.outgoing
        keys = outgoing.rows().astype(np.int64) << 32 | outgoing.neighbours
        order = np.argsort(keys)
        wanted = sources << 32 | targets
        edges = order[np.minimum(np.searchsorted(keys, wanted, sorter=order), len(keys) - 1)]
        found = keys[edges] == wanted
        if (edge := first_true(np.bincount(edges[found], minlength=len(keys)) == 0)) is not None:
            ends = " to ".join(shown(self._graph.ids[int(node)].as_py()) for node in divmod(keys[edge], 1 << 32))
            raise InputError(f"the link from {ends} has no type", "List every link of the graph", rows.file)
        labels, names = encode(rows.texts[2].filter(found))
        return Labels(edges[found], labels, names.to_pylist())

    def _corpus(self, data: Any) -> TermCounts:
        from scipy.sparse import csr_array

        vocabulary: dict[str, int] = {}
        ids, lengths, columns, counts = [], [], array("i"), array("d")
        texts = ((each.id, each.text) for each in read_corpus([data])) if is_path(data) else data.items()
        for identifier, words in _with_words(iter(texts)):
            tally = Counter(words)
            ids.append(identifier)
            lengths.append(len(tally))
            columns.extend(vocabulary.setdefault(word, len(vocabulary)) for word in tally)
            counts.extend(tally.values())
        rows = np.repeat(self._nodes(as_strings(ids), str(data) if is_path(data) else "the corpus"), lengths)
        entries = np.array(counts)[rows >= 0], (rows[rows >= 0], np.array(columns)[rows >= 0])
        return TermCounts(csr_array(entries, shape=(self._graph.node_count, len(vocabulary))), vocabulary)
