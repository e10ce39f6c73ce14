"""The user's corpus, read for one job."""

import os
import re
import shlex
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from rerank.core.candidates import Candidates
from rerank.core.errors import InputError
from rerank.core.matching import positions
from rerank.core.notices import note, warn
from rerank.corpus import diagnostics
from rerank.corpus.building import reading_options, whole_graphs
from rerank.corpus.graphs import CorpusGraphs
from rerank.corpus.opening import built_graphs, with_texts_of_its_sources
from rerank.corpus.origin import SourceFile
from rerank.formats.corpora.reading import corpus_name
from rerank.formats.text.source import is_path
from rerank.ranking.inputs.features import Features
from rerank.ranking.inputs.lookup import report_coverage
from rerank.signals.signal_set import SignalSet

_ABSENT = re.compile(
    r"No (.+?) graph: "
)  # among the findings. That a graph is absent is normal, so only inspect says why


@dataclass(frozen=True, eq=False)
class SourceCorpus:
    """A corpus's graphs, with the `parts` and `options` that the user gave for it.

    evidence: the kinds of graph and the signals that it was read for. is_partial: only a part of it was read.
    doubts: the warnings so far that an input looks wrong.
    """

    parts: Sequence[Any]
    options: Mapping[str, Any]
    signal_set: SignalSet
    graphs: CorpusGraphs
    is_partial: bool = False
    doubts: list[str] = field(default_factory=list)

    @property
    def name(self) -> str:
        return corpus_name(self.parts[0])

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
        missing = diagnostics.missing_documents(run, nodes, self.name)
        unrelated = diagnostics.unrelated_queries(self.graphs, run, nodes, queries) if queries else None
        for message in filter(None, (missing, unrelated)):
            self.doubt(message)

    def note_findings(self) -> None:
        """Say which graphs there are, and which of a built folder's are not used."""
        if not self.signal_set.kinds and self.signal_set.keeps_texts:  # a scorer alone
            return
        absent = [found[1] for line in self.graphs.findings if (found := _ABSENT.match(line))]
        for line in self.graphs.findings:
            if not _ABSENT.match(line):
                note(line)
        path = shlex.quote(os.fspath(self.parts[0])) if is_path(self.parts[0]) else "CORPUS"
        lacking = f"No {' or '.join(absent)} graph. " if absent else ""
        note(f"{lacking}`rerank inspect {path}` shows {'why, and ' if absent else ''}how the corpus was read.")
        used = {each.name for each in self.signal_set.declarations}
        idle = [name for name in dict.fromkeys([*self.graphs.graphs, *self.graphs.plugins]) if name not in used]
        if idle:
            note(f"Not used, since it is turned off or needs its --plugin: {', '.join(idle)}.")

    def placebo(self, random: np.random.Generator) -> "SourceCorpus":
        """A copy with rewired graphs, with the chunks dealt out among the parents, and with shuffled numbers."""
        from rerank.graph.building.rewiring import rewired

        real = self.graphs
        used = {kind.name for kind in self.signal_set.kinds}
        graphs = {name: rewired(graph, random) for name, graph in real.graphs.items() if name in used}
        parents = random.permutation(real.parents)
        numbers = {name: random.permutation(values) for name, values in real.numbers.items()}
        signals = tuple(signal.placebo(random) for signal in self.signal_set.signals)
        return replace(
            self,
            graphs=replace(real, graphs=graphs, parents=parents, numbers=numbers),
            signal_set=replace(self.signal_set, signals=signals),
        )


def _part_around(
    runs: Sequence[Candidates], features: Features, signal_set: SignalSet, queries: Mapping[str, str]
) -> CorpusGraphs:
    from rerank.corpus.partial.reading import partial_graphs

    if not runs:
        raise InputError("a live reranker cannot know which part of the corpus it needs", "Leave out partial")
    topics = {topic for run in runs for topic in run.topics}
    texts = [text for topic, text in queries.items() if topic in topics]
    return partial_graphs(features.corpus, reading_options(features.corpus_options), signal_set, runs, texts)


def _is_read_in_part(features: Features, runs: Sequence[Candidates]) -> bool:
    from rerank.corpus.partial.reading import is_large

    if features.partial is not None:
        return features.partial
    return bool(runs) and is_large(features.corpus)


def read_corpus(
    features: Features, signal_set: SignalSet, runs: Sequence[Candidates], queries: Mapping[str, str] | None, live: bool
) -> SourceCorpus:
    """Open a built corpus, or read one and build its graphs. Of a very large one, only what the runs need is read."""
    graphs = built_graphs(features.corpus, features.corpus_options, signal_set, may_change=live)
    if graphs and signal_set.needs_text and graphs.text is None:
        cause = "this was built by an earlier release, without the positions of the words that --text-match needs"
        raise InputError(
            cause, "Build it again with `rerank graph CORPUS --all -o FOLDER`", corpus_name(features.corpus[0])
        )
    if graphs and signal_set.stores_text and graphs.texts is None:
        graphs = with_texts_of_its_sources(graphs)
    if graphs and signal_set.keeps_texts and graphs.texts is None:
        cause = "this was built without the documents' text, which is needed here"
        cure = "Build it again with `rerank graph CORPUS --all --store-text -o FOLDER`"
        raise InputError(cause, cure, corpus_name(features.corpus[0]))
    is_partial = graphs is None and _is_read_in_part(features, runs)
    if is_partial:
        graphs = _part_around(runs, features, signal_set, queries or {})
    if graphs is None:
        may_be_empty = live and not any(map(is_path, features.corpus))
        graphs = whole_graphs(features.corpus, features.corpus_options, signal_set, live, may_be_empty=may_be_empty)
    corpus = SourceCorpus(
        features.corpus, features.corpus_options, signal_set.opened(graphs, queries or {}), graphs, is_partial
    )
    for source in filter(SourceFile.has_changed, graphs.sources):
        changed = os.path.basename(source.path)
        corpus.doubt(f"{changed} has changed since {corpus.name} was built from it. Run `rerank graph --all` again.")
    return corpus
