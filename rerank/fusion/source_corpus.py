"""The user's corpus, read when it is first needed."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from rerank.core.candidates import Candidates
from rerank.core.errors import InputError
from rerank.core.matching import positions
from rerank.core.notices import note, warn
from rerank.formats.corpora.reading import corpus_name
from rerank.fusion.features import Features
from rerank.fusion.lookup import report_coverage
from rerank.graph.corpus import doubts
from rerank.graph.corpus.graphs import CorpusGraphs
from rerank.graph.corpus.opening import built_graphs, is_built
from rerank.graph.corpus.options import BuildOptions
from rerank.graph.corpus.origin import SourceFile


class SourceCorpus:
    """Unless `live`, it reports the graphs that it finds.

    Set `runs` and `queries` first: of a very large corpus, only the documents that they need are read.
    """

    def __init__(self, features: Features, live: bool) -> None:
        self.name = corpus_name(features.corpus[0])
        self.parts = features.corpus
        self.doubts: list[str] = []
        self.runs: Sequence[Candidates] = ()
        self.queries: Mapping[str, str] | None = None
        self._features = features
        self._live = live

    @cached_property
    def is_partial(self) -> bool:
        """Whether only the documents around the runs' are read."""
        if is_built(self.parts[0]):
            return False
        if self._features.partial is not None:
            return self._features.partial
        from rerank.graph.corpus.partial import is_large

        return bool(self.runs) and is_large(self.parts)

    def doubt(self, message: str) -> None:
        """Warn that an input looks wrong, and keep the warning for the verdict and the report."""
        if message not in self.doubts:
            self.doubts.append(message)
            warn(message)

    def check_against(self, run: Candidates, queries: Mapping[str, str] | None) -> None:
        """Refuse a run of another corpus, and doubt one that fits badly."""
        ids = self.graphs.ids
        nodes = positions(run.doc_ids, ids)
        if (nodes < 0).any():
            report_coverage(run, nodes >= 0, self.name, lambda: [ids], "Give the corpus of this run")
        missing = doubts.missing_documents(run, nodes, self.name)
        unrelated = doubts.unrelated_queries(self.graphs, run, nodes, queries) if queries else None
        for message in filter(None, (missing, unrelated)):
            self.doubt(message)

    def _read(self) -> CorpusGraphs:
        from rerank.graph.corpus.building import graphs_of, read_whole
        from rerank.graph.corpus.partial import partial_graphs

        corpora = self._features.corpus
        options = BuildOptions(**self._features.corpus_options)
        if not self.is_partial:
            return graphs_of(read_whole(corpora, options))
        if not self.runs:
            raise InputError("a live reranker cannot know which part of the corpus it needs", "Leave out partial")
        topics = {topic for run in self.runs for topic in run.topics}
        queries = [text for topic, text in (self.queries or {}).items() if topic in topics]
        return partial_graphs(corpora, options, self.runs, queries)

    @cached_property
    def graphs(self) -> CorpusGraphs:
        found = built_graphs(self._features.corpus, self._features.corpus_options) or self._read()
        for source in filter(SourceFile.has_changed, found.sources):
            changed = os.path.basename(source.path)
            self.doubt(f"{changed} has changed since {self.name} was built from it. Run `rerank graph --all` again.")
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
