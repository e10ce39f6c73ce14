"""The user's corpus, read when it is first needed."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from rerank.core.candidates import Candidates
from rerank.core.errors import InputError
from rerank.core.notices import note
from rerank.formats.corpora.reading import corpus_name
from rerank.fusion.features import Features
from rerank.graph.corpus.graphs import CorpusGraphs
from rerank.graph.corpus.opening import built_graphs
from rerank.graph.corpus.options import BuildOptions


class SourceCorpus:
    """Unless `live`, it reports the graphs that it finds.

    Set `runs` and `queries` first: of a very large corpus, only the documents that they need are read.
    """

    def __init__(self, features: Features, live: bool) -> None:
        self.name = corpus_name(features.corpus[0])
        self.runs: Sequence[Candidates] = ()
        self.queries: Mapping[str, str] | None = None
        self._features = features
        self._live = live

    def _read(self) -> CorpusGraphs:
        from rerank.graph.corpus.building import graphs_of, read_whole
        from rerank.graph.corpus.partial import is_large, partial_graphs

        corpora = self._features.corpus
        options = BuildOptions(**self._features.corpus_options)
        is_partial = self._features.partial
        if is_partial is None:
            is_partial = bool(self.runs) and is_large(corpora)
        if not is_partial:
            return graphs_of(read_whole(corpora, options))
        if not self.runs:
            raise InputError("a live reranker cannot know which part of the corpus it needs", "Leave out partial")
        topics = {topic for run in self.runs for topic in run.topics}
        queries = [text for topic, text in (self.queries or {}).items() if topic in topics]
        return partial_graphs(corpora, options, self.runs, queries)

    @cached_property
    def graphs(self) -> CorpusGraphs:
        found = built_graphs(self._features.corpus, self._features.corpus_options) or self._read()
        if self._live:
            return found
        for line in found.findings:
            note(line)
        if self._features.topics is None:
            note(
                "Without --topics, neither the titles in a query nor its words are used. Multi-hop questions need both."
            )
        return found

    def rewired(self, random: np.random.Generator) -> "SourceCorpus":
        """The same with placebo graphs, and with the chunks dealt out among the parents."""
        from rerank.graph.building.rewiring import rewired

        placebo = SourceCorpus(self._features, self._live)
        graphs = {kind: rewired(graph, random) for kind, graph in self.graphs.graphs.items()}
        placebo.graphs = replace(self.graphs, graphs=graphs, parents=random.permutation(self.graphs.parents))
        return placebo
