"""TREC's <DOC> files: newswire SGML, and trecweb with a <DOCHDR> before each page."""

import re
from collections.abc import Iterator

from rerank.core import limits
from rerank.formats.corpora.document import Document, Reading, too_large
from rerank.formats.corpora.pages import parse_page
from rerank.formats.text.source import Source, unescape

_DOC_TAG = re.compile(r"(<DOC(?:\s[^<>]*)?>|</DOC>)", re.IGNORECASE)
_DOCNO = re.compile(r"<DOCNO>([^<]*)</DOCNO>", re.IGNORECASE)
_OTHER_IDS = re.compile(r"<(DOCNO|DOCOLDNO|DOCID)>[^<]*</\1>", re.IGNORECASE)


def looks_like_sgml(preview: str) -> bool:
    return re.search(r"^[ \t]*<DOC[\s>]", preview[:4000], re.IGNORECASE | re.MULTILINE) is not None


def sgml_documents(source: Source, reading: Reading) -> Iterator[Document]:
    parts: list[str] | None = None
    start = size = 0
    for number, line in source.lines(limits.RECORD_BYTES, binary_ok=True):
        for index, piece in enumerate(_DOC_TAG.split(line + "\n")):
            if index % 2 == 0:
                if parts is not None:
                    parts.append(piece)
                    size += len(piece)
                    if size > limits.RECORD_BYTES:
                        raise too_large(source.name, start)
            elif piece[1] != "/":
                if parts is not None:
                    reading.skip("malformed records", f"{source.name}, line {start}")
                parts, start, size = [piece], number, 0
            elif parts is not None:
                if document := _document(parts[0], "".join(parts[1:]), reading, source.name, start):
                    yield document
                else:
                    reading.skip("malformed records", f"{source.name}, line {start}")
                parts = None
    if parts is not None:
        raise source.error("<DOC> is never closed", "The file may be truncated; copy it again", start)


def _document(opening: str, body: str, reading: Reading, file: str, line: int) -> Document | None:
    found = _DOCNO.search(body) or re.search(r'\bid="([^"]*)"', opening)
    if not found or not (identifier := found[1].strip()):
        return None
    header, is_web, page = body.partition("</DOCHDR>")
    if is_web:
        address = re.search(r"<DOCHDR>\s*(\w+://\S+)", header)
        return parse_page(identifier, page, address[1] if address else "", reading, file, line)
    text = re.sub(r"<[/!A-Za-z][^<>]*>", " ", _OTHER_IDS.sub(" ", body))
    text = unescape(text)
    return Document(identifier, " ".join(text.split()), line=line)
