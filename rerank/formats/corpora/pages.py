"""Text and anchors of an HTML page."""

import codecs
import re
from collections import Counter
from contextlib import suppress
from typing import Any
from urllib.parse import urljoin

from rerank.core import limits
from rerank.core.errors import require, shown
from rerank.formats.corpora.document import Document, Reading
from rerank.formats.text.source import decode_line

_CHARSET = re.compile(rb"""charset\s*=\s*["']?([\w:.-]{2,30})""", re.IGNORECASE)
# Python's codecs of these names are narrower than the web's.
_SUPERSETS = {"gbk": "gb18030", "shift_jis": "cp932", "euc-kr": "cp949", "big5": "big5hkscs"}
_LINKS = "a[href], area[href], frame[src], iframe[src]"
_TAG = re.compile(r"<(/?)([a-zA-Z]+)")
_NEVER_NESTED = frozenset(
    "a area base br col dd dt embed hr img input li link meta option p param source td th tr wbr".split()  # noqa: SIM905
)
_BLOCKS = "address,article,aside,blockquote,br,dd,div,dt,footer,h1,h2,h3,h4,h5,h6,header,hr,li,nav,option,p,pre,section,td,th,title"  # noqa: E501


def content_type_in(http_headers: bytes) -> bytes:
    found = re.search(rb"(?i)content-type\s*:[^\n]*", http_headers)
    return found[0] if found else b""


def _declared_codec(text: bytes, in_page: bool) -> str | None:
    """Labels mean what they mean to a browser: latin1 is Windows-1252, and gb2312 is GB 18030."""
    label = _CHARSET.search(text)
    encoding = require("webencodings", "web").lookup(label[1].decode()) if label else None
    if encoding is None or encoding.name in ("replacement", "x-user-defined"):
        return None
    if in_page and encoding.name.startswith("utf-16"):  # then the label could not have been read as ASCII
        return "utf-8"
    return _SUPERSETS.get(encoding.name, encoding.codec_info.name)


def decode_page(data: bytes, content_type: bytes = b"") -> str:
    """By byte-order mark, then as UTF-8, then by the declared charset, then as Windows-1252.

    Valid UTF-8 comes before the label, which servers often get wrong.
    """
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return data.decode("utf-16", "replace")
    may_only_pass_for_utf8 = b"\x1b$" in data or b"\x00" in data[:100]  # ISO-2022-JP and UTF-16
    if not may_only_pass_for_utf8:
        with suppress(UnicodeDecodeError):
            return data.decode("utf-8-sig")
    codec = _declared_codec(content_type, in_page=False) or _declared_codec(data[:4096], in_page=True)
    if codec:
        return data.decode(codec, "replace")
    return decode_line(data)


def _is_too_deep(markup: str) -> bool:
    """HTML parsers take quadratic time on deep nesting."""
    if markup.count("<") <= limits.HTML_NESTING:
        return False
    open_tags: Counter[str] = Counter()
    depth = 0
    for tag in _TAG.finditer(markup):
        element = tag[2].lower()
        if element not in _NEVER_NESTED and (not tag[1] or open_tags[element]):
            step = -1 if tag[1] else 1
            open_tags[element] += step
            depth += step
            if depth > limits.HTML_NESTING:
                return True
    return False


def _target(element: Any) -> str:
    return element.attributes.get("src" if "frame" in element.tag else "href") or ""


def _anchor_text(element: Any) -> str:
    """A link that shows only a picture is named by the picture's description."""
    text = "" if "frame" in element.tag else element.text(separator="").strip()
    if not text:
        picture = element.css_first("img[alt]") or element
        text = picture.attributes.get("alt") or ""
    return " ".join(text.split())


def _base(tree: Any, url: str) -> str:
    element = tree.css_first("base[href]")
    if element is not None:
        with suppress(ValueError):
            return urljoin(url, _target(element).strip())
    return ""


def _visible_text(tree: Any) -> str:
    if tree.root is None:
        return ""
    tree.strip_tags(["script", "style", "template"])
    # Blocks part words; inline tags such as <b> do not.
    for block in tree.css(_BLOCKS):
        block.insert_before(" ")
        block.insert_after(" ")
    return " ".join(tree.root.text(separator="").split())


def page_documents(identifier: str, markup: str, url: str, reading: Reading, line: int | None = None) -> list[Document]:
    """The page as one document, or as none if it is past a limit."""
    parser = require("selectolax.lexbor", "web").LexborHTMLParser
    if _is_too_deep(markup):
        reading.skip(f"pages nested deeper than the limit of {limits.HTML_NESTING:,}", shown(identifier))
        return []
    tree = parser(markup.encode(errors="replace"))
    elements = [element for element in tree.css(_LINKS) if _target(element)]
    links, base = list(map(_target, elements)), _base(tree, url)
    anchors = list(map(_anchor_text, elements)) if reading.need_anchors else []
    title = tree.css_first("title") if reading.need_text else None
    record = {"title": " ".join(title.text().split())} if title else {}
    text = _visible_text(tree) if reading.need_text else ""
    return [Document(identifier, text, url, links, base, line=line, anchors=anchors, record=record)]
