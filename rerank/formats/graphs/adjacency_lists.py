"""Lines of a node and the nodes that it links to."""

import re
from collections.abc import Callable, Iterator

from rerank.core import limits
from rerank.core.edges import EdgeList
from rerank.core.ids import as_strings
from rerank.formats.graphs.diagnostics import check_not_prose
from rerank.formats.graphs.edgelist import pair_edges
from rerank.formats.tables.dialect import Dialect, is_comment
from rerank.formats.text.source import Source

_SAMPLE_LINES = 200
_MANY_LENGTHS = 5
_NODE_AND_COLON = re.compile(r"\s*[^\s:,]+\s*:(\s|$)")


def _sample(source: Source) -> list[str]:
    lines = (line.strip() for _, line in source.first_lines())
    return [line for line in lines if line and not is_comment(line)][:_SAMPLE_LINES]


def looks_like_adjacency(source: Source) -> bool:
    """Lines of many different lengths. Ids with spaces between tabs, commas or semicolons are not that."""
    lines = _sample(source)
    if any("," in line for line in lines) and all(map(_NODE_AND_COLON.match, lines)):
        return True
    for separator in "\t,;|":
        widths = [len(Dialect(separator, separator != "\t").cells(line)) for line in lines]
        if 2 * widths.count(1) < len(widths):
            return separator in "\t," and len(set(widths)) >= _MANY_LENGTHS
    return len({len(line.split()) for line in lines}) >= _MANY_LENGTHS


def _splitter(lines: list[str]) -> Callable[[str], list[str]]:
    """With several tabs a line, ids may hold spaces and commas. With commas alone, they may hold spaces."""
    if any(line.count("\t") > 1 for line in lines):
        return Dialect("\t", False).split
    with_commas = [line for line in lines if "," in line]
    lists = [re.split(r"\t|:\s", line, maxsplit=1)[-1] for line in lines]
    spaces_part_ids = any(" " in each and "," not in each for each in lists)
    if not with_commas or (spaces_part_ids and 2 * len(with_commas) < len(lines)):
        return str.split
    # In `a b,c,d` a space follows the node, and on some line no comma does.
    space_follows_node = spaces_part_ids or all(re.match(r"[^\s,:]+ +[^\s,:]", line) for line in with_commas)
    parts = r"[\s,]+" if space_follows_node else r"\s*,\s*|\t|:\s+"
    return lambda line: [field.strip("[]\"'") for field in re.split(parts, line.strip())]


def adjacency_edges(source: Source, is_a_guess: bool) -> EdgeList:
    """Each line is a node, an optional colon, and its neighbours."""
    heads: list[str] = []
    split = _splitter(_sample(source))
    if is_a_guess:
        check_not_prose([row for row in map(split, _sample(source)) if row], source.name)

    def pairs() -> Iterator[tuple[str, str]]:
        for _, line in source.lines(limits.RECORD_BYTES):
            fields = [field for field in split(line) if field]
            if fields and not is_comment(fields[0]):
                heads.append(fields[0].removesuffix(":").rstrip())
                yield from ((heads[-1], neighbour) for neighbour in fields[1:] if neighbour != ":")

    return pair_edges(pairs(), source.name).with_nodes(as_strings(heads))
