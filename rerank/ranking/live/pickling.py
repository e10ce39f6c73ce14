"""What a pickled reranker holds. It must rank as it did, so what it reads again must not have changed."""

import os
from collections.abc import Sequence
from dataclasses import replace

from rerank.core.errors import InputError
from rerank.corpus.graphs import CorpusGraphs
from rerank.corpus.options import HISTORY_FILES
from rerank.corpus.origin import SourceFile, stamped, with_checksum
from rerank.corpus.store import build_in
from rerank.formats.text.source import is_path
from rerank.ranking.config import Config
from rerank.ranking.inputs.corpus import SourceCorpus
from rerank.signals.history import History

_OF_A_HISTORY = (*HISTORY_FILES, "history_columns")
_CURE = "Make the reranker anew"


def _without_history(config: Config) -> Config:
    """The config without the files or rows of its history."""
    cleared = []
    for features in (config.features, config.given):
        options = {name: own for name, own in features.corpus_options.items() if name not in _OF_A_HISTORY}
        columns = None if features.topics is None else features.topic_columns
        features = replace(features, history=None, history_topics=None, history_columns=None)
        cleared.append(replace(features, topic_columns=columns, corpus_options=options))
    return replace(config, features=cleared[0], given=cleared[1])


def stamps_of(config: Config) -> list[SourceFile]:
    """The files that a pickle names by their paths, as they are now. Its corpus and its history are not among them."""
    features = replace(_without_history(config).features, corpus=None)
    paths = [*features.files(), *config.located.values()]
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


def with_its_history(config: Config, corpus: SourceCorpus) -> Config:
    """The config with the past queries themselves, since their log keeps growing."""
    for signal in corpus.signal_set.signals:
        if type(signal) is History:
            config = _without_history(config)
            options = {**config.features.corpus_options, "history": signal.past}
            return replace(config, features=replace(config.features, corpus_options=options))
    return config


def with_its_graphs(config: Config, graphs: CorpusGraphs) -> Config:
    """The config with the corpus's graphs themselves, unless they are those of a folder that still holds them."""
    if graphs.build and is_path(config.features.corpus[0]) and build_in(config.features.corpus[0]) == graphs.build:
        return config
    features = replace(config.features, corpus=graphs)
    return replace(config, features=features, given=replace(config.given, corpus=None, corpus_options={}))


def check_build(graphs: CorpusGraphs, digest: str | None) -> None:
    if digest and graphs.build and graphs.build.digest != digest:
        raise InputError("this folder has changed since the reranker was pickled", _CURE, graphs.build.folder)
