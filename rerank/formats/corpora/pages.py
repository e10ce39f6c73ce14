"""Text and anchors of an HTML page."""

import codecs
import re
from collections import Counter
from urllib.parse import urljoin

from rerank.core import limits
from rerank.core.errors import InputError, require
from rerank.formats.corpora.document import Document, Reading

_CHARSET = re.compile(rb"""charset\s*=\s*["']?([\w-]{2,30})""", re.IGNORECASE)
_TAG = re.compile(r"<(/?)([a-zA-Z]+)")
_NEVER_NESTED = frozenset(
    "a area base br col dd dt embed hr img input li link meta option p param source td th tr wbr".split()  # noqa: SIM905
)
_BLOCKS = "address,article,aside,blockquote,br,dd,div,dt,footer,h1,h2,h3,h4,h5,h6,header,hr,li,nav,option,p,pre,section,td,th,title"  # noqa: E501


def decode_page(data: bytes, content_type: bytes = b"") -> str:
    """By byte-order mark, then as UTF-8, then by the declared charset, then as Windows-1252."""
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return data.decode("utf-16", "replace")
    try:
        return data.decode("utf-8-sig")
    except UnicodeDecodeError:
        declared = _CHARSET.search(content_type) or _CHARSET.search(data[:4096])
    try:
        return data.decode(declared[1].decode() if declared else "cp1252", "replace")
    except (LookupError, ValueError):
        return data.decode("cp1252", "replace")


def _check_nesting(markup: str, name: str) -> None:
    """HTML parsers take quadratic time on deep nesting."""
    if markup.count("<") <= limits.HTML_NESTING:
        return
    open_tags: Counter[str] = Counter()
    depth = 0
    for tag in _TAG.finditer(markup):
        element = tag[2].lower()
        if element not in _NEVER_NESTED and (not tag[1] or open_tags[element]):
            step = -1 if tag[1] else 1
            open_tags[element] += step
            depth += step
            if depth > limits.HTML_NESTING:
                cause = f"the HTML is nested deeper than the limit of {limits.HTML_NESTING:,}"
                raise InputError(cause, "Remove that page", name)


def parse_page(
    identifier: str, markup: str, url: str, reading: Reading, file: str, line: int | None = None
) -> Document:
    parser = require("selectolax.lexbor", "web").LexborHTMLParser
    _check_nesting(markup, f"{file}, document {identifier}")
    tree = parser(markup.encode(errors="replace"))
    links = [href for anchor in tree.css("a[href], area[href]") if (href := anchor.attributes.get("href"))]
    base, text = "", ""
    if (element := tree.css_first("base[href]")) is not None:
        try:
            base = urljoin(url, (element.attributes.get("href") or "").strip())
        except ValueError:
            base = ""
    if reading.need_text and tree.root is not None:
        tree.strip_tags(["script", "style", "template"])
        # Blocks part words; inline tags such as <b> do not.
        for block in tree.css(_BLOCKS):
            block.insert_before(" ")
            block.insert_after(" ")
        text = " ".join(tree.root.text(separator="").split())
    return Document(identifier, text, url, links, base, line=line)
