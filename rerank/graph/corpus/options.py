"""How to find a corpus's graphs."""

from dataclasses import dataclass

from rerank.core.options import option
from rerank.formats.corpora.chunk_options import ChunkOptions
from rerank.formats.corpora.document import CorpusOptions

KINDS = ("mentions", "names", "sequence", "similar", "links")


@dataclass(frozen=True)
class BuildOptions(ChunkOptions, CorpusOptions):
    link_field: str | None = option(None, "The field that lists each record's links. Default: detected.", "NAME")
    language: str = option("en", "The corpus's language, such as de or zh, or none.", "CODE")
