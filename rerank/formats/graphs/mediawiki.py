"""MediaWiki SQL dumps: `page` and `pagelinks`, with `linktarget` in the schema of 2024 and later."""

import re
from collections.abc import Iterator, Sequence

from rerank.core import limits
from rerank.core.edges import EdgeList
from rerank.core.errors import InputError
from rerank.core.ids import as_strings
from rerank.core.notices import note
from rerank.formats.graphs.edgelist import pair_edges
from rerank.formats.text.source import Source

_ARTICLES = "0"
_VALUE = r"\s*+(?:_binary )?('(?:[^'\\]++|\\.|'')*+'|[^,()'\s]++)\s*+"
_ESCAPES = {"n": "\n", "r": "\r", "t": "\t", "0": "", "Z": ""}


def table_name(preview: str) -> str | None:
    found = re.search(r"^CREATE TABLE (?:IF NOT EXISTS )?`(\w+)`", preview, re.MULTILINE)
    return found[1] if found else None


def _columns(source: Source) -> list[str]:
    definition = source.preview[source.preview.index("CREATE TABLE") :].partition(";\n")[0]
    return re.findall(r"^\s+`(\w+)`", definition, re.MULTILINE)


def _unquoted(value: str) -> str:
    if not value.startswith("'"):
        return value
    return re.sub(r"\\(.)|''", lambda found: _ESCAPES.get(found[1], found[1] or "'"), value[1:-1])


def _rows(source: Source, *wanted: str) -> Iterator[list[str]]:
    columns = _columns(source)
    if missing := [name for name in wanted if name not in columns]:
        raise source.error(f"CREATE TABLE has no column {missing[0]}", "Give an unedited MediaWiki dump")
    groups = [columns.index(name) + 1 for name in wanted]
    row = re.compile(r"\s*\(" + ",".join([_VALUE] * len(columns)) + r"\)\s*([,;]?)")
    inserting, number = False, 0
    for number, line in source.lines(limits.RECORD_BYTES, binary_ok=True):
        position = 0
        if statement := re.match(r"INSERT INTO `\w+` VALUES", line):
            inserting, position = True, statement.end()
        while inserting and (found := row.match(line, position)):
            yield [_unquoted(found[group]) for group in groups]
            position, inserting = found.end(), found[len(columns) + 1] != ";"
        if inserting and line[position:].strip() not in ("", ";"):
            cause = f"the row at column {position + 1} does not have the {len(columns)} values of CREATE TABLE"
            raise source.error(cause, "The dump may be truncated; download it again", number)
        inserting = inserting and line[position:].strip() != ";"
    if inserting:
        raise source.error("the dump is truncated inside an INSERT", "Download it again", number)


def _take_redirects(dump: Source, pages: dict[str, str]) -> dict[str, str | None]:
    """Remove the redirects from `pages`, and say where each title leads. None is another wiki."""
    interwiki = ["rd_interwiki"] if "rd_interwiki" in _columns(dump) else []
    moved: dict[str, str | None] = {}
    for page, space, title, *wiki in _rows(dump, "rd_from", "rd_namespace", "rd_title", *interwiki):
        if page not in pages:
            continue
        if wiki and wiki[0] not in ("", "NULL"):
            moved[pages.pop(page)] = None
        elif space == _ARTICLES and title:
            moved[pages.pop(page)] = title
    return moved


def mediawiki_edges(sources: Sequence[Source]) -> EdgeList:
    """Links between articles, named by title. A link to a page that does not exist still makes a node."""
    dumps: dict[str, Source] = {}
    for source in sources:
        name = table_name(source.preview) or ""
        table = next((t for t in ("pagelinks", "linktarget", "redirect", "page") if name.endswith(t)), None)
        if table is None or table in dumps:
            cure = "Give one dump each of page and pagelinks, and of linktarget and redirect if you have them"
            raise source.error(f"the table {name!r} is not used, or is given twice", cure)
        dumps[table] = source
    by_target_id = "pagelinks" in dumps and "pl_title" not in _columns(dumps["pagelinks"])
    for table in ("page", "pagelinks", *(["linktarget"] if by_target_id else [])):
        if table not in dumps:
            cure = "Give all the dumps to `rerank graph` together"
            raise InputError(f"the dump of the table {table} is missing", cure, sources[0].name)

    def titles(table: str, *columns: str) -> dict[str, str]:
        return {key: title for key, space, title in _rows(dumps[table], *columns) if space == _ARTICLES and title}

    pages = titles("page", "page_id", "page_namespace", "page_title")
    moved = _take_redirects(dumps["redirect"], pages) if "redirect" in dumps else {}
    if by_target_id:
        targets = titles("linktarget", "lt_id", "lt_namespace", "lt_title")
        links = ((page, targets.get(key)) for page, key in _rows(dumps["pagelinks"], "pl_from", "pl_target_id"))
    else:
        rows = _rows(dumps["pagelinks"], "pl_from", "pl_namespace", "pl_title")
        links = ((page, title if space == _ARTICLES else None) for page, space, title in rows)
    found = 0

    def pairs() -> Iterator[tuple[str, str]]:
        nonlocal found
        for page, title in links:
            found += 1
            target = moved.get(title, title) if title else None
            if target and page in pages:
                yield pages[page], target

    edges = pair_edges(pairs(), dumps["pagelinks"].name).with_nodes(as_strings(list(pages.values())))
    kept = len(edges.sources)
    note(f"{len(pages):,} articles; {found:,} links found, {kept:,} resolved, {found - kept:,} dropped.")
    return edges
