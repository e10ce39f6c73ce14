"""WARC crawls. warcio refuses ClueWeb09's framing, so records are split here."""

import io
import re
import zlib
from collections.abc import Iterator
from contextlib import suppress
from urllib.parse import urljoin

from rerank.core import limits
from rerank.formats.corpora.document import Document, Reading
from rerank.formats.corpora.pages import decode_page, page_documents
from rerank.formats.text.source import BLOCK_BYTES, Source, decode_line

_VERSION_LINE = re.compile(rb"WARC/\d+\.\d+\r?\n")
_MAX_HEADER_LINES = 1000


def _headers(lines: list[bytes]) -> dict[bytes, bytes]:
    pairs = (line.partition(b":") for line in lines)
    return {name.strip().lower(): value.strip() for name, _, value in pairs}


def _records(source: Source, reading: Reading) -> Iterator[tuple[dict[bytes, bytes], bytes]]:
    stream = io.BufferedReader(source.stream, 1 << 20)
    count = 0
    while line := stream.readline(limits.LINE_BYTES):
        if not _VERSION_LINE.fullmatch(line):  # ClueWeb09's lengths are sometimes a little short
            continue
        count += 1
        lines: list[bytes] = []
        # ClueWeb09 also has line breaks inside URLs, so only a blank line after the length ends the header.
        while (line := stream.readline(1 << 16)).strip() or (line and b"content-length" not in _headers(lines)):
            lines += [line] if line.strip() else [b":"]
            if len(lines) > _MAX_HEADER_LINES:
                break
        headers = _headers(lines)
        length = headers.get(b"content-length", b"")
        if not length.isdigit() or len(length) > 15 or len(lines) > _MAX_HEADER_LINES:
            raise source.error(f"WARC record {count} has no valid Content-Length", "Copy the file again")
        size = int(length)
        body = stream.read(min(size, limits.RECORD_BYTES))
        missing = size - len(body)
        oversized = size > limits.RECORD_BYTES
        if oversized and b"html" in body[:2000].lower():
            reading.skip_large(f"{source.name}, record {count}")
        while oversized and missing and (dropped := len(stream.read(min(missing, BLOCK_BYTES)))):
            missing -= dropped
        # ClueWeb09 counts a last line break that the file does not always have.
        if missing > 2 and not (body.rstrip().lower().endswith(b"</html>") and missing < 16):
            raise source.error(f"the file is truncated inside WARC record {count}", "Copy or download it again")
        if not oversized:
            yield headers, body


def _unchunked(body: bytes) -> bytes:
    parts, position = [], 0
    size_line = re.compile(rb"\s{0,2}([0-9a-fA-F]{1,8})[^\n]{0,80}\n")
    while (found := size_line.match(body, position)) and (size := int(found[1], 16)):
        position = found.end() + size
        parts.append(body[found.end() : position])
    return b"".join(parts) if parts else body  # some crawlers keep the header but store the body decoded


def _payload(body: bytes, headers: dict[bytes, bytes]) -> bytes | None:
    if b"chunked" in headers.get(b"transfer-encoding", b"").lower():
        body = _unchunked(body)
    coding = headers.get(b"content-encoding", b"").lower()
    if coding and not body.lstrip().startswith(b"<"):
        for window in (47, -15):  # gzip or zlib; raw deflate
            with suppress(zlib.error):
                return zlib.decompressobj(window).decompress(body, limits.RECORD_BYTES + 1)
        return None if coding in (b"br", b"zstd", b"gzip", b"deflate") else body
    return body


def _split_response(block: bytes) -> tuple[bytes, dict[bytes, bytes], bytes]:
    """The HTTP status, headers and body."""
    head, *rest = re.split(rb"\r?\n\r?\n", block.lstrip(), maxsplit=1)
    status_line, *header_lines = head.split(b"\n")
    return b"".join(status_line.split()[1:2]), _headers(header_lines), b"".join(rest)


def _address(record: dict[bytes, bytes], name: bytes) -> str:
    return decode_line(record.get(name, b"")).strip("<>")


def _note_revisit(url: str, record: dict[bytes, bytes], reading: Reading) -> None:
    """The crawler had seen this content, perhaps under another URL, and did not store it again."""
    original = _address(record, b"warc-refers-to-target-uri")
    if original and original != url:
        reading.redirects.setdefault(url, original)
    elif b"warc-payload-digest" in record:
        reading.revisits[url] = record[b"warc-payload-digest"]


def warc_documents(source: Source, reading: Reading) -> Iterator[Document]:
    """HTML responses. The id is WARC-TREC-ID where there is one, and otherwise the URL."""
    for record, block in _records(source, reading):
        kind = record.get(b"warc-type")
        is_response = kind == b"response" and block.lstrip().startswith(b"HTTP/")
        if not is_response and kind != b"revisit":
            continue
        url, trec_id = _address(record, b"warc-target-uri"), _address(record, b"warc-trec-id")
        status, headers, body = _split_response(block)
        content_type = headers.get(b"content-type", b"text/html")
        if not trec_id and status.startswith(b"3") and b"location" in headers:
            with suppress(ValueError):
                reading.redirects[url] = urljoin(url, decode_line(headers[b"location"]))
        elif not is_response:
            _note_revisit(url, record, reading)
        elif trec_id or (url and status == b"200" and b"html" in content_type.lower()):
            page = _payload(body, headers)
            if page is None:
                reading.skip("pages in a content encoding that could not be undone", url)
            elif len(page) > limits.RECORD_BYTES:
                reading.skip_large(url)
            else:
                if not reading.need_text and b"warc-payload-digest" in record:
                    reading.digests.setdefault(record[b"warc-payload-digest"], url)
                identifier = trec_id or re.sub(r"\s", "%20", url)
                yield from page_documents(identifier, decode_page(page, content_type), url, reading)
