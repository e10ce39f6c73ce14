"""A Lucene index's files, the analysis that it records, and its term vectors."""

import json
import os
import re
from collections.abc import Iterator
from contextlib import closing, suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

from rerank.core.errors import InputError, check_choice
from rerank.core.types import PathLike
from rerank.formats.output.scratch import recover_folder
from rerank.retrieval.jvm import java_class, java_errors
from rerank.retrieval.options import Analysis

_ANALYSIS_KEY = "rerank.analysis"
_NO_ANALYSIS = "none"
_LUCENE_FILE = re.compile(r"segments_[0-9a-z]+|_[0-9a-z]+(_\w+)?\.\w+")


def lucene(name: str) -> Any:
    return java_class(f"org.apache.lucene.{name}")


def is_index(path: PathLike) -> bool:
    """Whether a folder has a commit file, which starts with Lucene's own magic number."""
    recover_folder(path)
    for file in Path(path).glob("segments_*"):
        with suppress(OSError), open(file, "rb") as commit:
            if commit.read(4) == b"\x3f\xd7\x6c\x17":
                return True
    return False


def may_be_index_file(file: Path) -> bool:
    """By its name alone, which is reason to spare a file but never to delete one."""
    return _LUCENE_FILE.fullmatch(file.name) is not None


def _directory(folder: PathLike) -> Any:
    # Java keeps the working folder that it started in.
    return lucene("store.FSDirectory").open(java_class("java.io.File")(os.path.abspath(folder)).toPath())


def committed_files(folder: Path) -> list[str]:
    """The files that Lucene itself counts as the index. There are none if it cannot read one there."""
    if not is_index(folder):
        return []
    try:
        with java_errors(str(folder), ""), closing(_directory(folder)) as directory:
            commits = lucene("index.DirectoryReader").listCommits(directory)
            names = [name for commit in commits.toArray() for name in commit.getFileNames().toArray()]
    except InputError:
        return []
    lock = folder / "write.lock"
    return [*names, lock.name] if lock.is_file() and not lock.stat().st_size else names


def record_analysis(writer: Any, analysis: Analysis) -> None:
    """In the commit itself, so that the folder stays a plain Anserini index."""
    data = java_class("java.util.HashMap")()
    data.put(_ANALYSIS_KEY, json.dumps(asdict(analysis)))
    writer.setLiveCommitData(data.entrySet())


def recorded_analysis(folder: PathLike) -> Analysis | None:
    with closing(_directory(folder)) as directory:
        text = lucene("index.SegmentInfos").readLatestCommit(directory).getUserData().get(_ANALYSIS_KEY)
    return Analysis(**json.loads(text)) if text else None


def _check_language(language: str | None) -> None:
    known = java_class("io.anserini.analysis.AnalyzerMap").analyzerMap.keySet().toArray()
    check_choice("language", language, sorted({"en", _NO_ANALYSIS, *known}))


def indexer_arguments(analysis: Analysis) -> list[str]:
    _check_language(analysis.language)
    if analysis.language == _NO_ANALYSIS:
        return ["-pretokenized"]
    if analysis.language != "en":
        return ["-language", str(analysis.language)]
    # Any language that Anserini does not know gets its English analyzer, which alone heeds these options.
    return [
        "-language",
        "default",
        "-stemmer",
        str(analysis.stemmer),
        *["-keepStopwords"] * bool(analysis.keep_stopwords),
    ]


def analyzer_for(analysis: Analysis) -> Any:
    _check_language(analysis.language)
    if analysis.language == _NO_ANALYSIS:
        return lucene("analysis.core.WhitespaceAnalyzer")()
    if analysis.language != "en":
        return java_class("io.anserini.analysis.AnalyzerMap").getLanguageSpecificAnalyzer(analysis.language)
    english = java_class("io.anserini.analysis.DefaultEnglishAnalyzer")
    return english.fromArguments(analysis.stemmer, bool(analysis.keep_stopwords), None)


def open_searcher(index: PathLike) -> Any:
    if not is_index(index):
        cure = "Make one with `rerank index`; the index comes before the topics"
        raise InputError("this is not a Lucene index", cure, str(index))
    return java_class("io.anserini.search.SimpleSearcher")(os.path.abspath(index))


def check_term_vectors(searcher: Any, index: PathLike, user: str) -> None:
    fields = lucene("index.FieldInfos").getMergedFieldInfos(searcher.reader)
    if not (fields.hasTermVectors() if hasattr(fields, "hasTermVectors") else fields.hasVectors()):
        cause = f"{user} needs term vectors, and this index has none"
        raise InputError(cause, "Index again without --no-vectors, or in Anserini with -storeDocvectors", str(index))


def term_vectors(index: PathLike) -> Iterator[tuple[str, dict[str, int]]]:
    """Each document's id and its terms' counts."""
    with java_errors(str(index), "Check that Anserini built the index"), closing(open_searcher(index)) as searcher:
        check_term_vectors(searcher, index, "--similar")
        utilities, reader = java_class("io.anserini.index.IndexReaderUtils"), searcher.reader
        as_json = java_class("com.fasterxml.jackson.databind.ObjectMapper")().writeValueAsString
        live = lucene("index.MultiBits").getLiveDocs(reader)
        for number in range(reader.maxDoc()):
            if live is None or live.get(number):
                identifier = utilities.convertLuceneDocidToDocid(reader, number)
                has_terms = reader.termVectors().get(number, "contents") is not None
                yield (
                    identifier,
                    json.loads(as_json(utilities.getDocumentVector(reader, identifier))) if has_terms else {},
                )
