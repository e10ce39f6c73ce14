"""A folder of Markdown, reStructuredText or text files, with its Markdown links, wikilinks and Sphinx's links."""

import posixpath
import re
from collections.abc import Sequence
from pathlib import PurePosixPath
from urllib.parse import quote, unquote

from rerank.formats.corpora.document import Document

MARKDOWN_SUFFIXES = (".md", ".markdown", ".mdx")
NOTE_SUFFIXES = (*MARKDOWN_SUFFIXES, ".txt", ".text", ".rst")

_FRONT_MATTER = re.compile(r"\A---[ \t]*\n((?:\w[\w -]*:.*\n)(?:.*\n)*?)---[ \t]*\n")
_CODE = re.compile(r"^[ \t]*(```|~~~)[\s\S]*?(?:^[ \t]*\1|\Z)|`[^`\n]*`", re.MULTILINE)
_TARGET = r"<[^<>\n]*>|(?:[^\s()]|\([^\s()]*\))*"
_INLINE_LINK = re.compile(rf"""(!?)\[([^\[\]]*)\]\(\s*({_TARGET})(?:\s+["'][^\n)]*)?\)""")
_LINK_DEFINITION = re.compile(r"^ {0,3}\[[^\]^\n][^\]\n]*\]:[ \t]*(<[^<>\n]*>|\S+).*$", re.MULTILINE)
_WIKILINK = re.compile(r"\[\[([^\[\]|#\n]*)(?:#[^\[\]|\n]*)?(?:\|([^\[\]\n]*))?\]\]")
_RULE = r"([=\-~^*#+\"'`:._])\{}{{2,}}[ \t]*"
_UNDERLINED = re.compile(rf"^[ \t]*(?P<title>[^\W_].*|[:`*(\"'].*\w.*)\n{_RULE.format(2)}$", re.MULTILINE)
_HASHED = re.compile(r"# (?P<title>.+)")
# What may stand before an opening heading: blank lines, comments, labels, directives, fields, badges and a rule.
_PREAMBLE = re.compile(
    rf"(?:[ \t]*\n|<!--[\s\S]*?-->|\.\. .*\n(?:[ \t].*\n)*|:[\w -]+:(?: .*)?\n|\[?!\[.*\n|{_RULE.format(1)}\n)*+"
)
_ROLE = re.compile(r":(?P<role>[\w:-]+):`(?P<text>[^`<]*)(?:<(?P<target>[^`<>]*)>)?`")
_TOCTREE = re.compile(r"^\.\. toctree::.*\n((?:[ \t].*\n|\n)*)", re.MULTILINE)
_TOCTREE_ENTRY = re.compile(r"^[ \t]+(?:[^<\n]*<([^<>\n]+)>|([^\s:]\S*))[ \t]*$", re.MULTILINE)
_NO_TITLES = ("index", "readme", "_index", "contents")  # the names of files that say nothing of their subject


def id_of_file(relative: str) -> str:
    """A file's path without its extension. White space is URL-encoded, since a run cannot carry it."""
    return re.sub(r"\s", lambda space: quote(space[0]), str(PurePosixPath(relative).with_suffix("")))


def _without_suffix(path: str) -> str:
    stem, suffix = posixpath.splitext(path)
    return stem if suffix.lower() in NOTE_SUFFIXES else path


class Notes:
    """Knows all the files of a folder, so that it can turn a link into the id that it leads to."""

    def __init__(self, files: Sequence[str]) -> None:
        self._by_path = {_without_suffix(file).casefold(): id_of_file(file) for file in files}
        self._by_name: dict[str, list[str]] = {}
        for path in sorted(self._by_path, key=lambda path: (path.count("/"), path)):
            self._by_name.setdefault(posixpath.basename(path), []).append(path)

    def _at(self, target: str, folder: str) -> str | None:
        """The note at a path that starts in `folder`, or with a slash at the top. A folder stands for its index."""
        path = posixpath.normpath(posixpath.join(folder, _without_suffix(target))).lstrip("/").casefold()
        places = (path, f"{path}/index", f"{path}/readme")
        return next((self._by_path[place] for place in places if place in self._by_path), None)

    def _markdown_target(self, target: str, folder: str) -> str:
        path = unquote(re.split("[#?]", target.strip("<>"))[0])
        return (path and self._at(path, folder)) or target

    def _wiki_target(self, name: str, folder: str) -> str:
        """The note that a wikilink means.

        A note beside this one comes first, and then the least deep one whose path ends in the name.
        """
        name = name.strip().removesuffix("\\")  # in a table, the bar before an alias is escaped
        wanted = _without_suffix(name).casefold()
        paths = self._by_name.get(posixpath.basename(wanted), [])
        anywhere = (self._by_path[path] for path in paths if f"/{path}".endswith(f"/{wanted}"))
        return self._at(name, folder) or next(anywhere, name)

    def _links(self, text: str, folder: str) -> list[str]:
        prose = _CODE.sub("", text)
        targets = [link[3] for link in _INLINE_LINK.finditer(prose) if not link[1]]
        targets += _LINK_DEFINITION.findall(prose)
        links = [self._markdown_target(target, folder) for target in targets if not target.startswith("#")]
        links += [self._markdown_target(target, folder) for target in _sphinx_targets(text)]
        return links + [self._wiki_target(link[1], folder) for link in _WIKILINK.finditer(prose) if link[1].strip()]

    def document(self, relative: str, text: str) -> Document:
        """One note as a document.

        Its title is the front matter's, or the opening heading, or a file name that says something.
        """
        path = PurePosixPath(relative)
        is_restructured = ".rst" in path.suffixes
        links = self._links(text, posixpath.dirname(relative))
        body = _LINK_DEFINITION.sub("", _FRONT_MATTER.sub("", text))
        body = _WIKILINK.sub(lambda link: link[2] or link[1], _INLINE_LINK.sub(r"\2", body))
        heading = _heading(_FRONT_MATTER.sub("", text), is_restructured)
        title = _declared_title(text) or heading or ("" if path.stem.lower() in _NO_TITLES else path.stem)
        if title and _heading(body, is_restructured) != title:
            body = f"{title}\n{body}"
        return Document(id_of_file(relative), body, links=links, links_may_be_ids=True, record={"title": title})


def _sphinx_targets(text: str) -> list[str]:
    """The pages that :doc: and the tables of contents name."""
    roles = (role for role in _ROLE.finditer(text) if role["role"] in ("doc", "std:doc"))
    entries = (entry for tree in _TOCTREE.findall(text + "\n") for entry in _TOCTREE_ENTRY.findall(tree))
    return [(role["target"] or role["text"]).strip() for role in roles] + list(map("".join, entries))


def _declared_title(text: str) -> str:
    front = _FRONT_MATTER.match(text)
    declared = re.search(r"^title:(.+)", front[1], re.MULTILINE) if front else None
    return declared[1].strip().strip("\"'") if declared else ""


def _heading(text: str, is_restructured: bool) -> str:
    """The heading that opens a text. In reStructuredText, the first one is the title wherever it stands."""
    preamble = _PREAMBLE.match(text)
    assert preamble is not None
    rest = text[preamble.end() :]
    found = _UNDERLINED.search(rest) if is_restructured else _HASHED.match(rest.lstrip()) or _UNDERLINED.match(rest)
    if not found:
        return ""
    title = _ROLE.sub(lambda role: role["text"].strip().lstrip("~!"), found["title"]).replace("``", "")
    return title.strip().strip("\"'")
