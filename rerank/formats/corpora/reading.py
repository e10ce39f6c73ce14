"""Corpora as a stream of documents, whatever their format."""

import os
import re
import tarfile
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path, PurePosixPath
from urllib.parse import quote

from rerank.core import limits
from rerank.core.errors import InputError, shown
from rerank.core.notices import warn
from rerank.formats import irds
from rerank.formats.corpora.document import Document, Reading, too_large
from rerank.formats.corpora.jsonl import jsonl_documents, record_document
from rerank.formats.corpora.pages import decode_page, parse_page
from rerank.formats.corpora.sgml import looks_like_sgml, sgml_documents
from rerank.formats.corpora.warc import warc_documents
from rerank.formats.smart import looks_like_smart, smart_records
from rerank.formats.text.source import PathLike, Source, display_name, open_source, source_of

Reader = Callable[[Source, Reading], Iterator[Document]]

FOLDER_SITE = "http://folder.invalid/"  # lets the links in a folder resolve like a site's
DUPLICATES = "records with a duplicate id (the first one counts)"
_PAGE_SUFFIXES = (".html", ".htm", ".xhtml")
_FORMATS = "Use JSON Lines, WARC, trecweb, TREC SGML, SMART or a folder of HTML"


def _smart_documents(source: Source, reading: Reading) -> Iterator[Document]:
    for record in smart_records(source):
        rows = [line.split() for line in record.fields.get("X", [])]
        # CACM's middle field is a link type, of which 5 is a citation. CISI's is a count.
        typed = record.text("B").startswith("CACM") or "N" in record.fields
        others = (row[0] for row in rows if len(row) == 3 and (row[1] == "5" or not typed))
        links = [other for other in dict.fromkeys(others) if other != record.id]
        yield Document(record.id, record.text("TWBAK"), links=links, links_may_be_ids=True, line=record.line)


def _page(source: Source, relative: str, reading: Reading) -> Document:
    data = source.stream.read(limits.RECORD_BYTES + 1)
    if len(data) > limits.RECORD_BYTES:
        raise too_large(source.name)
    identifier = re.sub(r"\s", lambda space: quote(space[0]), str(PurePosixPath(relative).with_suffix("")))
    url = FOLDER_SITE + quote(os.fsencode(relative))
    return parse_page(identifier, decode_page(data), url, reading, source.name)


def _member_documents(source: Source, relative: str, reading: Reading) -> Iterator[Document]:
    """The documents of one file of a folder or an archive."""
    if relative.lower().endswith(_PAGE_SUFFIXES):
        yield _page(source, relative, reading)
    elif (reader := corpus_reader(source)) and reader is not _tar_documents:
        yield from reader(source, reading)
    else:
        reading.skip("files in no corpus format", source.name)


def _is_hidden(relative: PurePosixPath | Path) -> bool:
    return any(part.startswith(".") for part in relative.parts)


def _tar_documents(source: Source, reading: Reading) -> Iterator[Document]:
    try:
        with tarfile.open(fileobj=source.stream, mode="r|") as archive:
            for member in archive:
                relative = PurePosixPath(member.name)
                if member.isfile() and not _is_hidden(relative):
                    inner = source_of(archive.extractfile(member), f"{source.name}:{relative}")
                    yield from _member_documents(inner, str(relative), reading)
        while source.stream.read(1 << 20):  # reach the compressor's checksum
            pass
    except tarfile.TarError as error:
        raise source.error(f"the archive is truncated or damaged ({error})", "Copy it again") from error


def corpus_reader(source: Source) -> Reader | None:
    """The reader for a file's content, if it is a corpus."""
    if source.head[257:262] == b"ustar":
        return _tar_documents
    if source.preview.startswith("WARC/"):
        return warc_documents
    if re.match(r'(#[^\n]*\n\s*)*\{\s*"', source.preview):
        return jsonl_documents
    if looks_like_sgml(source.preview):
        return sgml_documents
    return _smart_documents if looks_like_smart(source.preview) else None


def _documents_of(corpus: PathLike | Source, reading: Reading) -> Iterator[Document]:
    if isinstance(corpus, Source):
        if reader := corpus_reader(corpus):
            yield from reader(corpus, reading)
        elif corpus.name.lower().endswith(_PAGE_SUFFIXES):
            yield _page(corpus, Path(corpus.name).name, reading)
        else:
            raise corpus.error("this is in no corpus format" if corpus.preview else "the corpus is empty", _FORMATS, 1)
    elif irds.is_dataset_id(corpus):
        for record in irds.records(str(corpus), "docs"):
            fields = record._asdict()
            if hasattr(record, "default_text"):
                fields["contents"] = record.default_text()
            yield record_document(fields, reading, str(corpus), None)
    elif os.path.isdir(corpus):
        files = sorted(file.relative_to(corpus) for file in Path(corpus).rglob("*") if file.is_file())
        files = [file for file in files if not _is_hidden(file)]
        pages = [file for file in files if file.suffix.lower() in _PAGE_SUFFIXES]
        for file in pages or files:  # a site's images and data files are not documents
            with open_source(Path(corpus, file)) as source:
                yield from _member_documents(source, file.as_posix(), reading)
    else:
        with open_source(corpus) as source:
            yield from _documents_of(source, reading)


def read_corpus(corpora: Iterable[PathLike | Source], reading: Reading | None = None) -> Iterator[Document]:
    """Stream the documents of files, folders and ir_datasets ids. The first record of an id wins."""
    reading = reading or Reading()
    seen: set[str] = set()
    names = []
    for corpus in corpora:
        name = corpus.name if isinstance(corpus, Source) else display_name(corpus)
        names.append(name)
        for document in _documents_of(corpus, reading):
            if not document.id or re.search(r"[\s\x00\ud800-\udfff]", document.id):
                cause = f"the id {shown(document.id)} is empty or holds white space, which a TREC run cannot carry"
                raise InputError(cause, "Rename it", name, document.line)
            if document.id in seen:
                reading.skip(DUPLICATES, repr(document.id))
            else:
                seen.add(document.id)
                yield document
    if not seen:
        raise InputError("the corpus has no documents", _FORMATS, ", ".join(names[:3]))
    for reason, count in reading.skipped.items():
        warn(f"Skipped {reason}: {count:,}, first {reading.first_skipped[reason]}.")
