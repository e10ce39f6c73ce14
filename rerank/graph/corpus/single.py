"""One of a corpus's graphs by itself, for `rerank graph --mentions`, `--names` and `--sequence`."""

from collections.abc import Mapping, Sequence
from typing import Any

from rerank.core.edges import EdgeList
from rerank.core.errors import InputError
from rerank.core.notices import note, unused
from rerank.formats.corpora.reading import corpus_name
from rerank.graph.corpus.building import FILE_ORDER, read_whole
from rerank.graph.corpus.options import BuildOptions

_PLACES = ("parent_field", "position_field", "chunk_separator")
_IDLE = {
    "mentions": ("link_field", "language"),
    "names": ("link_field", "language", *_PLACES),
    "sequence": ("link_field", "language", "title_field", "text_fields"),
}


def single_graph(corpora: Sequence[Any], kind: str, options: Mapping[str, Any]) -> EdgeList:
    unused([name for name in options if name in _IDLE[kind]], f"on --{kind}")
    corpus = read_whole(corpora, BuildOptions(**options), need_text=kind != "sequence")
    graph = corpus.graph(kind)
    if graph is None:
        raise InputError(f"there is no {kind} graph: {corpus.why_not(kind)}", file=corpus_name(corpora[0]))
    if kind == "sequence" and corpus.sequence.uses_file_order:
        note(FILE_ORDER)
    return graph.to_edges()
