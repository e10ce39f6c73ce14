"""What a pickled reranker holds. It must rank as it did, so what it reads again must not have changed."""

import os
from collections.abc import Sequence
from dataclasses import replace

from rerank.applying.job import Job
from rerank.core.errors import InputError
from rerank.corpus.graphs import CorpusGraphs
from rerank.corpus.options import HISTORY_FILES
from rerank.corpus.origin import SourceFile, stamped, with_checksum
from rerank.corpus.signals.history import History
from rerank.corpus.store import build_in
from rerank.formats.text.source import is_path
from rerank.sources.corpus import SourceCorpus

_OF_A_HISTORY = (*HISTORY_FILES, "history_columns")
_CURE = "Make the reranker anew"


def _without_history(job: Job) -> Job:
    """The job without the files or rows of its history."""
    cleared = []
    for features in (job.features, job.given):
        options = {name: own for name, own in features.corpus_options.items() if name not in _OF_A_HISTORY}
        columns = None if features.topics is None else features.topic_columns
        features = replace(features, history=None, history_topics=None, history_columns=None)
        cleared.append(replace(features, topic_columns=columns, corpus_options=options))
    return replace(job, features=cleared[0], given=cleared[1])


def stamps_of(job: Job) -> list[SourceFile]:
    """The files that a pickle names by their paths, as they are now. Its corpus and its history are not among them."""
    features = replace(_without_history(job).features, corpus=None)
    paths = [*features.files(), *job.located.values()]
    return [stamped(path) for path in paths if os.path.isfile(path) or os.path.isdir(path)]


def with_checksums(stamps: Sequence[SourceFile]) -> list[SourceFile]:
    files = []
    for stamp in stamps:
        file = with_checksum(stamp)
        if file is None:
            raise InputError("this has changed since it was read, so a pickle would rank otherwise", _CURE, stamp.path)
        files.append(file)
    return files


def check_files(files: Sequence[SourceFile]) -> None:
    for file in filter(SourceFile.has_changed, files):
        raise InputError("this has changed since the reranker was pickled", _CURE, file.path)


def with_its_history(job: Job, corpus: SourceCorpus) -> Job:
    """The job with the past queries themselves, since their log keeps growing."""
    for signal in corpus.evidence.signals:
        if type(signal) is History:
            job = _without_history(job)
            options = {**job.features.corpus_options, "history": signal.past}
            return replace(job, features=replace(job.features, corpus_options=options))
    return job


def with_its_graphs(job: Job, graphs: CorpusGraphs) -> Job:
    """The job with the corpus's graphs themselves, unless they are those of a folder that still holds them."""
    if graphs.build and is_path(job.features.corpus[0]) and build_in(job.features.corpus[0]) == graphs.build:
        return job
    features = replace(job.features, corpus=graphs)
    return replace(job, features=features, given=replace(job.given, corpus=None, corpus_options={}))


def check_build(graphs: CorpusGraphs, digest: str | None) -> None:
    if digest and graphs.build and graphs.build.digest != digest:
        raise InputError("this folder has changed since the reranker was pickled", _CURE, graphs.build.folder)
