"""A document from named fields: Pyserini's, BEIR's, MS MARCO's, the TREC Washington Post's and ir_datasets'."""

import html
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any
from urllib.parse import urljoin

from rerank.core.errors import InputError, shown
from rerank.formats.corpora.document import CorpusOptions, Document, Reading
from rerank.formats.corpora.pages import content_type_in, decode_page, page_documents

ID_KEYS = ("id", "_id", "doc_id", "docid", "docno", "pid", "passage_id", "paper_id")
TEXT_KEYS = ("contents", "title", "text", "body", "abstract", "segment", "passage")
_NOT_TEXT = (*ID_KEYS, "url", "links", "spans")
_POST_SITE = "https://www.washingtonpost.com/"


class Number(str):
    """A JSON number as it was written, since an id may be one."""


def _is_text(value: Any) -> bool:
    return isinstance(value, str) and not isinstance(value, Number)


def _strings_in(value: Any, depth: int = 4) -> Iterator[str]:
    if _is_text(value):
        yield value
    elif depth and isinstance(value, Mapping | list | tuple):
        for inner in value.values() if isinstance(value, Mapping) else value:
            yield from _strings_in(inner, depth - 1)


def record_id(record: Mapping[str, Any], options: CorpusOptions, file: str, line: int | None) -> str:
    keys: Sequence[str] = ID_KEYS
    if options.id_field:
        keys = [options.id_field]
    elif "passage" in record:  # MS MARCO's passages also name the document that they come from
        keys = ["id", "pid", *ID_KEYS]
    for key in keys:
        if isinstance(record.get(key), str | int) and not isinstance(record[key], bool):
            return str(record[key])
    cure = f"Name the field with --id-field; the record has {shown(', '.join(map(str, record)))}"
    raise InputError(f"the record has no id in {', '.join(dict.fromkeys(keys))}", cure, file, line)


def _text_keys(record: Mapping[str, Any], options: CorpusOptions) -> list[str]:
    if options.text_fields:
        return options.chosen_texts()
    if isinstance(record.get("contents"), str | list):
        return ["contents"]
    keys: tuple[str, ...] = TEXT_KEYS[1:]
    if "segment" in record or "passage" in record:  # a whole body has its headings already
        keys = ("title", "headings", *keys[1:])
    return [key for key in keys if isinstance(record.get(key), str)]


def _note_unread(record: Mapping[str, Any], read: Collection[str], text: str, reading: Reading) -> None:
    """Count the record if most of its running text is in other fields."""
    sizes = {}
    for key, value in record.items():
        if key not in read and key not in _NOT_TEXT and key != reading.options.id_field:
            sizes[key] = sum(len(each) for each in _strings_in(value) if " " in each or not each.isascii())
    if sum(sizes.values()) > len(text):
        reading.unread[max(sizes, key=sizes.__getitem__)] += 1


def _text(record: Mapping[str, Any], reading: Reading, file: str, line: int | None) -> str:
    keys = _text_keys(record, reading.options)
    reading.fields_seen.update(key for key in keys if key in record)
    if not keys and not any(key in record for key in TEXT_KEYS):
        cure = f"Name its fields with --text-fields; the record has {shown(', '.join(map(str, record)))}"
        raise InputError("the record has no text", cure, file, line)
    parts: list[str] = []
    for key in keys:
        value = record.get(key)
        parts += [value] if isinstance(value, str) else _strings_in(value)
    text = " ".join(parts)
    _note_unread(record, keys, text, reading)
    return text


def _listed_ids(value: Any) -> list[str]:
    return [str(each) for each in value if isinstance(each, str)] if isinstance(value, list | tuple) else []


def record_documents(record: Any, reading: Reading, file: str, line: int | None) -> list[Document]:
    """The record as one document, or as none if it is past a limit."""
    if not isinstance(record, Mapping):
        raise InputError("the record is not a JSON object", 'Write {"id": ..., "contents": ...}', file, line)
    identifier = record_id(record, reading.options, file, line)
    contents = record.get("contents")
    has_blocks = isinstance(contents, list) and not any(map(_is_text, contents))
    if (has_blocks or "article_url" in record) and not reading.options.text_fields:
        return _post_article(identifier, record, reading, line)
    text = _text(record, reading, file, line) if reading.need_text else ""
    metadata = record["metadata"] if isinstance(record.get("metadata"), Mapping) else record
    url, links = record.get("url") or metadata.get("url") or "", record.get("links") or []
    if not isinstance(url, str) or not isinstance(links, list) or not all(isinstance(link, str) for link in links):
        cure = "Make url a string, and links a list of ids or URLs"
        raise InputError("url or links has the wrong type", cure, file, line)
    cited, citing = (_listed_ids(metadata.get(key)) for key in ("references", "cited_by"))  # as in SciDocs
    if "links" in record:
        cited, citing = [str(link) for link in links], []
    return [Document(identifier, text, url, cited, links_may_be_ids=True, line=line, linked_from=citing)]


def _post_page(identifier: str, parts: list[str], address: Any, reading: Reading, line: int | None) -> list[Document]:
    url = ""
    if isinstance(address, str) and address.strip():
        with suppress(ValueError):
            url = re.sub("/feed/$", "/", urljoin(_POST_SITE, address.strip()))
    pages = page_documents(identifier, "".join(f"<div>{part}</div>" for part in parts), url, reading, line)
    return [replace(page, base=page.base or url or _POST_SITE) for page in pages]


def _post_article(identifier: str, record: Mapping[str, Any], reading: Reading, line: int | None) -> list[Document]:
    title, contents = record.get("title"), record.get("contents")
    blocks = [block for block in contents if isinstance(block, Mapping)] if isinstance(contents, list) else []
    parts = [html.escape(title)] if isinstance(title, str) else []
    if isinstance(contents, str):
        parts.append(contents)
    for block in blocks:
        content, caption = block.get("content"), block.get("fullcaption")
        repeats_title = block.get("type") == "title" and content == title
        if _is_text(content) and not repeats_title:
            parts.append(str(content))
        if isinstance(caption, str):
            parts.append(caption)
    return _post_page(identifier, parts, record.get("article_url"), reading, line)


def dataset_documents(record: Any, reading: Reading, dataset_id: str) -> list[Document]:
    """One of ir_datasets' documents. Its text is the library's own default, and its links come from its markup."""
    fields = record._asdict()
    is_page = isinstance(fields.get("body"), bytes) and "url" in fields
    if not reading.need_text and "body_paras_html" in fields:
        return _post_page(record.doc_id, list(record.body_paras_html), record.url, reading, None)
    if not reading.need_text and is_page:
        headers = fields.get("http_headers") or b""
        content_type = content_type_in(headers if isinstance(headers, bytes) else headers.encode(errors="replace"))
        return page_documents(record.doc_id, decode_page(record.body, content_type), record.url, reading)
    if reading.need_text and hasattr(record, "default_text") and not reading.options.text_fields:
        text = record.default_text()
        # The library's text is made of these fields, or for the Washington Post, repeated in them as markup.
        others = {key: value for key, value in fields.items() if not isinstance(value, str) or value not in text}
        fields = {**others, "doc_id": record.doc_id, "contents": text, "body_paras_html": None, "body_media": None}
    return record_documents(fields, reading, dataset_id, None)
