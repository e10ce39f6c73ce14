"""The articles of the TREC Washington Post corpus, whose text is a list of blocks of HTML."""

import html
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any
from urllib.parse import urljoin

from rerank.formats.corpora.document import Document, Reading
from rerank.formats.corpora.fields import is_text
from rerank.formats.corpora.pages import page_documents

_POST_SITE = "https://www.washingtonpost.com/"


def post_page(identifier: str, parts: list[str], address: Any, reading: Reading, line: int | None) -> list[Document]:
    url = ""
    if isinstance(address, str) and address.strip():
        with suppress(ValueError):
            url = re.sub("/feed/$", "/", urljoin(_POST_SITE, address.strip()))
    pages = page_documents(identifier, "".join(f"<div>{part}</div>" for part in parts), url, reading, line)
    return [replace(page, base=page.base or url or _POST_SITE) for page in pages]


def post_article(identifier: str, record: Mapping[str, Any], reading: Reading, line: int | None) -> list[Document]:
    title, contents = record.get("title"), record.get("contents")
    blocks = [block for block in contents if isinstance(block, Mapping)] if isinstance(contents, list) else []
    parts = [html.escape(title)] if isinstance(title, str) else []
    if isinstance(contents, str):
        parts.append(contents)
    for block in blocks:
        content, caption = block.get("content"), block.get("fullcaption")
        repeats_title = block.get("type") == "title" and content == title
        if is_text(content) and not repeats_title:
            parts.append(str(content))
        if isinstance(caption, str):
            parts.append(caption)
    pages = post_page(identifier, parts, record.get("article_url"), reading, line)
    return [replace(page, record={"title": title}) for page in pages]
