"""A document from named fields: Pyserini's, BEIR's, MS MARCO's, the TREC Washington Post's and ir_datasets'."""

import html
import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any
from urllib.parse import urljoin

from rerank.core.errors import InputError, shown
from rerank.formats.corpora.document import ANSERINI, CorpusOptions, Document, Reading
from rerank.formats.corpora.fields import HOLDER_KEYS, field_of
from rerank.formats.corpora.pages import content_type_in, decode_page, page_documents
from rerank.formats.tables.lists import listed_in_cell

ID_KEYS = (
    "id",
    "_id",
    "doc_id",
    "docid",
    "docno",
    "pid",
    "passage_id",
    "paper_id",
    "paperId",
    "id_",
    "node_id",
    "chunk_id",
)
TEXT_KEYS = ("contents", "title", "text", "body", "abstract", "segment", "passage")
MS_MARCO_FIELDS = ("url", "title", "headings", "body", "segment")  # what Anserini indexes of its documents
_NOT_TEXT = (*ID_KEYS, "url", "links", "spans", "relationships")
_OTHER_TEXT_KEYS = ("page_content", "content")  # LangChain's and Haystack's
# Ours; SciDocs' and Semantic Scholar's; OpenAlex's; and the Semantic Scholar corpus's.
LINK_KEYS = ("links", "references", "referenced_works", "outCitations")
INCOMING_LINK_KEYS = ("cited_by", "inCitations")
_MAY_HOLD_LINKS = {*LINK_KEYS, *INCOMING_LINK_KEYS, "metadata", "meta"}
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
    if options.text_fields and options.chosen_texts():
        return options.chosen_texts()
    if options.text_fields == ANSERINI and "url" in record and ("body" in record or "segment" in record):
        return [key for key in MS_MARCO_FIELDS if key in record]
    if isinstance(record.get("contents"), str | list):
        return ["contents"]
    keys: tuple[str, ...] = TEXT_KEYS[1:]
    if "segment" in record or "passage" in record:  # a whole body has its headings already
        keys = ("title", "headings", *keys[1:])
    found = [key for key in keys if isinstance(record.get(key), str)]
    return found or [key for key in _OTHER_TEXT_KEYS if isinstance(record.get(key), str)][:1]


def _note_unread(record: Mapping[str, Any], read: Collection[str], text: str, reading: Reading) -> None:
    """Count the record if most of its running text is in other fields. Metadata beside a text is ordinary."""
    sizes = {}
    for key, value in record.items():
        if text and key in HOLDER_KEYS:
            continue
        if key not in read and key not in _NOT_TEXT and key != reading.options.id_field:
            sizes[key] = sum(len(each) for each in _strings_in(value) if " " in each or not each.isascii())
    if sizes and sum(sizes.values()) > len(text):
        reading.unread[max(sizes, key=sizes.__getitem__)] += 1


def check_has_text(record: Mapping[str, Any], options: CorpusOptions, file: str, line: int | None) -> None:
    if record.keys().isdisjoint((*TEXT_KEYS, *_OTHER_TEXT_KEYS)) and not options.chosen_texts():
        cure = f"Name its fields with --text-fields; the record has {shown(', '.join(map(str, record)))}"
        raise InputError("the record has no text", cure, file, line)


def _text(record: Mapping[str, Any], reading: Reading, file: str, line: int | None) -> str:
    keys = _text_keys(record, reading.options)
    if not reading.may_lack_text and (not keys or keys[0] not in TEXT_KEYS):
        check_has_text(record, reading.options, file, line)
    parts: list[str] = []
    for key in keys:
        value = record.get(key)
        parts += [value] if isinstance(value, str) else _strings_in(value)
    text = " ".join(parts)
    if len(record) > len(keys) + 1 or reading.options.text_fields:  # or else it has only its id and its text
        _note_unread(record, keys, text, reading)
    return text


def _linked_id(link: Any) -> Any:
    """A link is an id, or an object with one, as in Semantic Scholar's API."""
    if isinstance(link, Mapping):
        return next((link[key] for key in ID_KEYS if key in link), None)
    return link


def _listed_ids(value: Any) -> list[str]:
    if isinstance(value, str):
        return listed_in_cell(value)
    if not isinstance(value, list | tuple):
        return []
    return [str(each) for each in map(_linked_id, value) if isinstance(each, str | int)]


def _first_list(record: Mapping[str, Any], keys: Sequence[str]) -> list[str]:
    values = (field_of(record, key) for key in keys)
    return _listed_ids(next((value for value in values if isinstance(value, list | tuple)), None))


def _links(record: Mapping[str, Any], reading: Reading, file: str, line: int | None) -> tuple[list[str], list[str]]:
    """The documents that a record links to, and those that link to it."""
    if reading.link_field:
        value = field_of(record, reading.link_field)
        if value is not None:
            reading.fields_seen.add(reading.link_field)
        if reading.link_field in INCOMING_LINK_KEYS:
            return [], _listed_ids(value)
        return _listed_ids(value), []
    if _MAY_HOLD_LINKS.isdisjoint(record):
        return [], []
    if "links" not in record:
        return _first_list(record, LINK_KEYS[1:]), _first_list(record, INCOMING_LINK_KEYS)
    links = record["links"] or []
    if not isinstance(links, list) or not all(isinstance(link, str | int) for link in links):
        raise InputError("links has the wrong type", "Make it a list of ids or URLs", file, line)
    return list(map(str, links)), []


def _url(value: Any) -> str:
    """A record's address. Of a list, the first counts. Anything else that is no text, such as a number, is none."""
    if isinstance(value, list | tuple) and value:
        value = value[0]
    return value if _is_text(value) else ""


def record_documents(record: Any, reading: Reading, file: str, line: int | None) -> list[Document]:
    """The record as one document, or as none if it is past a limit."""
    if not isinstance(record, dict | Mapping):  # the first is much quicker to test
        raise InputError("the record is not a JSON object", 'Write {"id": ..., "contents": ...}', file, line)
    if "meta" in record and isinstance(record.get("results"), list):  # a page of OpenAlex's API
        return [each for work in record["results"] for each in record_documents(work, reading, file, line)]
    reading.fields_seen.update(record)
    identifier = record_id(record, reading.options, file, line)
    contents = record.get("contents")
    has_blocks = isinstance(contents, list) and not any(map(_is_text, contents))
    if (has_blocks or "article_url" in record) and not reading.options.chosen_texts():
        return _post_article(identifier, record, reading, line)
    text = _text(record, reading, file, line) if reading.need_text else ""
    metadata = record["metadata"] if "metadata" in record and isinstance(record["metadata"], Mapping) else record
    url = _url(record.get("url") or metadata.get("url"))
    cited, citing = _links(record, reading, file, line)
    return [Document(identifier, text, url, cited, links_may_be_ids=True, line=line, linked_from=citing, record=record)]


def as_records(data: Any) -> Iterable[Any]:
    """A corpus in memory: records, a data frame, `{id: text}`, or `{id: record}` as BEIR loads it."""
    if hasattr(data, "to_pylist"):
        return data.to_pylist()
    if hasattr(data, "columns"):
        return data.astype(object).where(data.notna(), None).to_dict("records")
    if isinstance(data, Mapping):
        return ({**(own if isinstance(own, Mapping) else {"text": own}), "id": key} for key, own in data.items())
    if not isinstance(data, Iterable):
        raise InputError(f"the corpus is a {type(data).__name__}", "Give a path, or records with an id and a text")
    return data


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
    pages = _post_page(identifier, parts, record.get("article_url"), reading, line)
    return [replace(page, record={"title": title}) for page in pages]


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
