"""JSON Lines corpora: Pyserini's fields, BEIR's, and the TREC Washington Post's."""

import html
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any
from urllib.parse import urljoin

from rerank.core import limits
from rerank.core.errors import InputError
from rerank.formats.corpora.document import Document, Reading
from rerank.formats.corpora.pages import parse_page
from rerank.formats.text.source import Source, parse_json

_ID_KEYS = ("id", "_id", "doc_id", "docid", "docno")
_TEXT_KEYS = ("title", "text", "body", "abstract")
_POST_SITE = "https://www.washingtonpost.com/"


def jsonl_documents(source: Source, reading: Reading) -> Iterator[Document]:
    for number, line in source.lines(limits.RECORD_BYTES):
        if line.strip() and not line.lstrip().startswith("#"):
            # Numbers keep their spelling, since an id may be one.
            record = parse_json(line, source.name, number, parse_int=_Number, parse_float=_Number)
            yield record_document(record, reading, source.name, number)


class _Number(str):
    """A JSON number as it was written."""


def record_document(record: Any, reading: Reading, file: str, line: int | None) -> Document:
    if not isinstance(record, Mapping):
        raise InputError("the record is not a JSON object", 'Write {"id": ..., "contents": ...}', file, line)
    identifier = next((record[key] for key in _ID_KEYS if record.get(key) is not None), None)
    if not isinstance(identifier, str):
        raise InputError("the record has no id", f"Give it one of the fields {', '.join(_ID_KEYS)}", file, line)
    identifier, contents = str(identifier), record.get("contents")
    if isinstance(contents, list) or "article_url" in record:
        return _post_article(identifier, record, reading, file, line)
    texts = (
        [contents] if isinstance(contents, str) else [record[k] for k in _TEXT_KEYS if isinstance(record.get(k), str)]
    )
    if not texts and reading.need_text:
        cure = f"Give it the field contents, or any of {', '.join(_TEXT_KEYS)}"
        raise InputError("the record has no text", cure, file, line)
    metadata = record.get("metadata")
    url = record.get("url") or (metadata.get("url") if isinstance(metadata, Mapping) else "") or ""
    links = record.get("links") or []
    if not isinstance(url, str) or not isinstance(links, list) or not all(isinstance(link, str) for link in links):
        cure = "Make url a string, and links a list of ids or URLs"
        raise InputError("url or links has the wrong type", cure, file, line)
    return Document(identifier, " ".join(texts), url, [str(link) for link in links], links_may_be_ids=True, line=line)


def _post_article(
    identifier: str, record: Mapping[str, Any], reading: Reading, file: str, line: int | None
) -> Document:
    title, address, contents = record.get("title"), record.get("article_url"), record.get("contents")
    blocks = [block for block in contents if isinstance(block, Mapping)] if isinstance(contents, list) else []
    parts = [html.escape(title)] if isinstance(title, str) else []
    for block in blocks:
        content = block.get("content")
        repeats_title = block.get("type") == "title" and content == title
        if isinstance(content, str) and not isinstance(content, _Number) and not repeats_title:
            parts.append(content)
        if isinstance(caption := block.get("fullcaption"), str):
            parts.append(caption)
    try:
        url = urljoin(_POST_SITE, address.strip()) if isinstance(address, str) and address.strip() else ""
    except ValueError:
        url = ""
    url = url.removesuffix("feed/") if url.endswith("/feed/") else url
    page = parse_page(identifier, "".join(f"<div>{part}</div>" for part in parts), url, reading, file, line)
    return replace(page, base=page.base or url or _POST_SITE)
