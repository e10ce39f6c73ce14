"""TREC's <DOC> files: newswire SGML, and trecweb with a <DOCHDR> before each page."""

import re
from collections.abc import Iterator

from rerank.core import limits
from rerank.formats.corpora.document import Document, Reading
from rerank.formats.corpora.pages import content_type_in, decode_page, page_documents
from rerank.formats.text.source import Source, decode_line, unescape

_DOC_TAG = re.compile(rb"<DOC(?:\s[^<>]{0,2000})?>|</DOC>", re.IGNORECASE)
_DOCNO = re.compile(r"<DOCNO>([^<]*)</DOCNO>", re.IGNORECASE)
_OTHER_IDS = re.compile(r"<(DOCNO|DOCOLDNO|DOCID)>[^<]*</\1>", re.IGNORECASE)
_LONGEST_TAG = 2048


def looks_like_sgml(preview: str) -> bool:
    return re.search(r"^[ \t]*<DOC[\s>]", preview[:4000], re.IGNORECASE | re.MULTILINE) is not None


def _pieces(source: Source) -> Iterator[tuple[bytes, bool]]:
    """The file cut at its <DOC> and </DOC> tags; each piece with whether it is one. Pages stay undecoded."""
    rest = b""
    for chunk in source.chunks():
        data, position = rest + chunk, 0
        for tag in _DOC_TAG.finditer(data):
            yield data[position : tag.start()], False
            yield tag[0], True
            position = tag.end()
        cut = max(position, len(data) - _LONGEST_TAG)  # a tag may go on in the next chunk
        yield data[position:cut], False
        rest = data[cut:]


def sgml_documents(source: Source, reading: Reading) -> Iterator[Document]:
    parts: list[bytes] = []  # the open record's tag and content
    line, start, size = 1, 0, 0
    for piece, is_tag in _pieces(source):
        place = f"{source.name}, line {start}"
        if not is_tag:
            size += len(piece)
            if parts and size <= limits.RECORD_BYTES:
                parts.append(piece)
        elif not piece.startswith(b"</"):
            if parts:
                reading.skip("malformed records", place)
            parts, start, size = [piece], line, 0
        elif parts and size > limits.RECORD_BYTES:
            reading.skip_large(place)
            parts = []
        elif parts:
            yield from _documents(decode_line(parts[0]), b"".join(parts[1:]), reading, source, start)
            parts = []
        line += piece.count(b"\n")
    if parts:
        raise source.error("<DOC> is never closed", "The file may be truncated; copy it again", start)


def _documents(opening: str, body: bytes, reading: Reading, source: Source, line: int) -> list[Document]:
    raw_header, is_web, page = body.partition(b"</DOCHDR>")
    header = decode_line(raw_header) if is_web else source.as_utf8(body).decode()
    found = _DOCNO.search(header) or re.search(r'\bid="([^"]*)"', opening)
    identifier = found[1].strip() if found else ""
    if not identifier:
        reading.skip("malformed records", f"{source.name}, line {line}")
        return []
    if is_web:
        address = re.search(r"<DOCHDR>\s*(\w+://\S+)", header)
        markup = decode_page(page, content_type_in(raw_header))
        return page_documents(identifier, markup, address[1] if address else "", reading, line)
    text = unescape(re.sub(r"<[/!A-Za-z][^<>]*>", " ", _OTHER_IDS.sub(" ", header)))
    return [Document(identifier, " ".join(text.split()), line=line)]
