"""Corpora as a stream of documents, whatever their format."""

import os
import re
import tarfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path, PurePosixPath
from typing import Any
from urllib.parse import quote

from rerank.core import limits
from rerank.core.notices import note
from rerank.core.types import PathLike
from rerank.formats import irds
from rerank.formats.corpora.catalogues import id_among
from rerank.formats.corpora.checking import FORMATS, checked
from rerank.formats.corpora.document import CorpusOptions, Document, Reading
from rerank.formats.corpora.jsonl import (
    first_keys,
    json_documents,
    looks_like_records,
)
from rerank.formats.corpora.notes import MARKDOWN_SUFFIXES, NOTE_SUFFIXES, Notes, id_of_file
from rerank.formats.corpora.pages import decode_page, page_documents
from rerank.formats.corpora.records import (
    ID_KEYS,
    OTHER_TEXT_KEYS,
    TEXT_KEYS,
    as_records,
    dataset_documents,
    record_documents,
)
from rerank.formats.corpora.sgml import looks_like_sgml, sgml_documents
from rerank.formats.corpora.tabular import looks_like_table, table_documents
from rerank.formats.corpora.warc import warc_documents
from rerank.formats.own_outputs import files_without_outputs
from rerank.formats.smart import looks_like_smart, smart_records
from rerank.formats.tables.columnar import parquet_parts
from rerank.formats.text.foreign import refuse_foreign
from rerank.formats.text.source import PointerError, Source, display_name, is_path, open_binary, open_source, source_of

Reader = Callable[[Source, Reading], Iterator[Document]]

FOLDER_SITE = "http://folder.invalid/"  # lets the links in a folder resolve like a site's
_PAGE_SUFFIXES = (".html", ".htm", ".xhtml")
# A folder's other tables are its topics, links and judgments.
_CORPUS_TABLE = re.compile(r"(collection|corpus|docs|documents|passages)[^/]*\.(tsv|csv|parquet)[^/]*$", re.IGNORECASE)
_NAMED_AS_A_CORPUS = re.compile(r"collection|corpus|docs|documents|passages", re.IGNORECASE)
_TOPICS_OR_JUDGMENTS = re.compile(
    r"(queries|topics|qrels)([-_./][^/]*)?\.(jsonl?|tsv|csv|parquet)(\.\w+)?", re.IGNORECASE
)
_SITE_ASSET = re.compile(r".*\.(css|js|map|png|jpe?g|gif|svg|ico|webp|woff2?|ttf|otf|eot|mp[34])", re.IGNORECASE)


def _smart_documents(source: Source, reading: Reading) -> Iterator[Document]:
    for record in smart_records(source):
        rows = [line.split() for line in record.fields.get("X", [])]
        # CACM's middle field is a link type, of which 5 is a citation. CISI's is a count.
        typed = record.text("B").startswith("CACM") or "N" in record.fields
        others = (row[0] for row in rows if len(row) == 3 and (row[1] == "5" or not typed))
        links = [other for other in dict.fromkeys(others) if other != record.id]
        fields = {"title": record.text("T")}
        yield Document(
            record.id, record.text("TWBAK"), links=links, links_may_be_ids=True, line=record.line, record=fields
        )


def _page(source: Source, relative: str, reading: Reading) -> list[Document]:
    data = source.stream.read(limits.RECORD_BYTES + 1)
    if len(data) > limits.RECORD_BYTES:
        reading.skip_large(source.name)
        return []
    return page_documents(id_of_file(relative), decode_page(data), FOLDER_SITE + quote(os.fsencode(relative)), reading)


def member_reader(source: Source, relative: str, options: CorpusOptions, in_site: bool = False) -> Reader | None:
    """The reader for one file of a folder or an archive.

    Among other files, one counts as a corpus only on firmer signs than when it is named by itself.
    """
    reader = corpus_reader(source)
    if reader is json_documents:
        keys = set(first_keys(source.preview))
        has_documents = keys & {*ID_KEYS, options.id_field} and keys & {
            *TEXT_KEYS,
            *OTHER_TEXT_KEYS,
            *options.chosen_texts(),
        }
        return reader if has_documents or not (in_site or source.preview.startswith("[")) else None
    if reader is sgml_documents and in_site and not re.search(r"(?i)<DOCNO>|<DOC id=", source.preview):
        return None
    if reader is None and _CORPUS_TABLE.search(relative) and looks_like_table(source, options):
        return table_documents
    return None if reader is _tar_documents else reader


def _member_documents(file: Any, name: str, relative: str, reading: Reading, in_site: bool) -> Iterator[Document]:
    """The documents of one file of a folder or an archive."""
    if _SITE_ASSET.fullmatch(relative):
        return
    try:
        source = source_of(file, name, name if os.path.isfile(name) else None)
    except PointerError:
        reading.skip("Git LFS pointers, which `git lfs pull` replaces with the data", name)
        return
    if _is_page(relative):
        yield from _page(source, relative, reading)
        return
    reader = member_reader(source, relative, reading.options, in_site)
    if reader:
        yield from reader(source, reading)
    else:
        reading.skip("files in no corpus format", name)


def _is_page(name: str) -> bool:
    return name.lower().endswith(_PAGE_SUFFIXES)


def _is_hidden(relative: PurePosixPath | Path) -> bool:
    return any(part.startswith(".") for part in relative.parts)


def _tar_documents(source: Source, reading: Reading) -> Iterator[Document]:
    try:
        with tarfile.open(fileobj=source.stream, mode="r|") as archive:
            for member in archive:
                relative = PurePosixPath(member.name)
                if member.isfile() and not _is_hidden(relative):
                    file, name = archive.extractfile(member), f"{source.name}:{relative}"
                    yield from _member_documents(file, name, str(relative), reading, in_site=False)
        while source.stream.read(1 << 20):  # reach the compressor's checksum
            pass
    except tarfile.TarError as error:
        raise source.error(f"the archive is truncated or damaged ({error})", "Copy it again") from error


def corpus_reader(source: Source) -> Reader | None:
    """The reader for a file's content, if that can only be a corpus. A table may be anything."""
    if source.head[257:262] == b"ustar":
        return _tar_documents
    if source.preview.startswith("WARC/"):
        return warc_documents
    if looks_like_records(source.preview):
        return json_documents
    if looks_like_sgml(source.preview):
        return sgml_documents
    return _smart_documents if looks_like_smart(source.preview) else None


def _file_documents(source: Source, reading: Reading) -> Iterator[Document]:
    reader = None if source.is_parquet else corpus_reader(source)
    if reader:
        yield from reader(source, reading)
    elif _is_page(source.name):
        yield from _page(source, Path(source.name).name, reading)
    elif source.name.lower().endswith(MARKDOWN_SUFFIXES):
        name = Path(source.name).name
        yield Notes([name]).document(name, source.text())
    else:
        refuse_foreign(source)
        if not looks_like_table(source, reading.options):
            raise source.error("this is in no corpus format" if source.preview else "the corpus is empty", FORMATS, 1)
        yield from table_documents(source, reading)


def _is_note(file: Path) -> bool:
    return file.suffix.lower() in NOTE_SUFFIXES


def _is_corpus_file(file: Path, options: CorpusOptions) -> bool:
    """Whether a file holds documents in a format of its own. JSON without ids is taken for a program's settings."""
    if _is_page(file.name):
        return True
    if _SITE_ASSET.fullmatch(file.name) or file.suffix.lower() in MARKDOWN_SUFFIXES:
        return False
    try:
        with open_source(file) as source:
            reader = member_reader(source, file.name, options, in_site=False)
            if reader is json_documents:
                keys = first_keys(source.preview)
                return not {*ID_KEYS, options.id_field}.isdisjoint(keys) or id_among(tuple(keys)) is not None
    except PointerError:
        return True
    return reader is not None


def visible_files(folder: PathLike) -> list[Path]:
    """The files in and below a folder, relative to it. Hidden files and rerank's own results are left out."""
    return [file for file in files_without_outputs(folder) if not _is_hidden(file)]


def document_files(folder: PathLike) -> list[Path]:
    """`visible_files` without a collection's queries and judgments. BEIR's queries look just like its documents."""
    files = visible_files(folder)
    others = [file for file in files if _TOPICS_OR_JUDGMENTS.fullmatch(file.as_posix())]
    if not others or not any(_NAMED_AS_A_CORPUS.match(file.parts[0]) for file in files):
        return files
    note(f"{folder}: {', '.join(file.as_posix() for file in others[:4])} left out as queries or judgments.")
    return [file for file in files if file not in others]


def _note_documents(folder: PathLike, files: Sequence[Path], reading: Reading) -> Iterator[Document]:
    notes = Notes([file.as_posix() for file in files if _is_note(file)])
    for file in files:
        if _is_note(file):
            with open_source(Path(folder, file)) as source:
                yield notes.document(file.as_posix(), source.text())
        elif not _SITE_ASSET.fullmatch(file.name):
            reading.skip("files that are not Markdown or text", str(Path(folder, file)))


def _folder_documents(folder: PathLike, reading: Reading) -> Iterator[Document]:
    """Where no file is a corpus by its name or content, the folder may be one: of Parquet shards, or of notes."""
    files = document_files(folder)
    if not any(_is_corpus_file(Path(folder, file), reading.options) for file in files):
        if shards := parquet_parts(Path(folder)):
            for shard in shards:
                yield from documents_of(shard, reading)
            return
        if any(map(_is_note, files)):
            yield from _note_documents(folder, files, reading)
            return
    in_site = any(_is_page(file.name) for file in files)
    for relative in files:
        path = Path(folder, relative)
        with open_binary(path) as file:
            yield from _member_documents(file, str(path), relative.as_posix(), reading, in_site)


def documents_of(corpus: Any, reading: Reading) -> Iterator[Document]:
    """One corpus's documents, before their ids are checked."""
    if isinstance(corpus, Source):
        yield from _file_documents(corpus, reading)
    elif not is_path(corpus):
        for record in as_records(corpus):
            yield from record_documents(record, reading, "the corpus", None)
    elif irds.is_dataset_id(corpus):
        for record in irds.records(str(corpus), "docs"):
            yield from dataset_documents(record, reading, str(corpus))
    elif os.path.isdir(corpus):
        yield from _folder_documents(corpus, reading)
    else:
        with open_source(corpus) as source:
            yield from _file_documents(source, reading)


def holds_documents(file: Path) -> bool:
    """Whether a file of a corpus's folder is read as part of the corpus."""
    if _is_note(file) and not any(
        _is_corpus_file(other, CorpusOptions()) for other in file.parent.iterdir() if other.is_file()
    ):
        return True
    with open_source(file) as source:
        return _is_page(file.name) or member_reader(source, file.name, CorpusOptions(), False) is not None


def would_join(folder: PathLike, file: Path) -> bool:
    """Whether a new file, at a path relative to a corpus's folder, would be read as part of that corpus."""
    if _is_hidden(file):
        return False
    if _is_page(file.name) or _CORPUS_TABLE.search(file.name) or {".json", ".jsonl"} & set(file.suffixes):
        return True
    if not _is_note(file) and file.suffix != ".parquet":
        return False
    # Notes and Parquet shards are read only from a folder that has no other kind of corpus.
    return not any(_is_corpus_file(Path(folder, other), CorpusOptions()) for other in visible_files(folder))


def corpus_name(corpus: Any) -> str:
    if isinstance(corpus, Source):
        return corpus.name
    return display_name(corpus) if is_path(corpus) else "the corpus"


def read_corpus(corpora: Iterable[Any], reading: Reading | None = None) -> Iterator[Document]:
    """Stream the documents of files, folders, ir_datasets ids and records in memory."""
    reading = reading or Reading()
    return checked(((corpus_name(corpus), documents_of(corpus, reading)) for corpus in corpora), reading)
