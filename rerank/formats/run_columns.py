"""Which column of a table holds a run's topics, documents, scores and ranks."""

import re
from itertools import pairwise

from rerank.core.errors import InputError
from rerank.core.notices import note
from rerank.formats.tables.delimited import DelimitedTable
from rerank.formats.tables.layout import DOCUMENT, SWAPPED, TOPIC, Columns, Layout, Role
from rerank.formats.tables.numbers import is_number
from rerank.formats.tables.roles import columns_named, find_columns, note_columns
from rerank.formats.tables.table import Selection, Table
from rerank.formats.tool_runs import unwrap_run


def _are_ranks(cells: list[str]) -> bool:
    """Whether the cells start at 0 or 1, and each is one more than the last or starts again."""
    if not all(cell.isdecimal() and len(cell) < 10 for cell in cells):
        return False
    ranks = [int(cell) for cell in cells]
    return ranks[0] <= 1 and all(later in (earlier + 1, ranks[0]) for earlier, later in pairwise(ranks))


def four_field_run(table: Table, columns: list[int]) -> Columns | None:
    """The roles, if four unnamed columns are a run's. None if they may be judgments."""
    topic, second, third, fourth = columns
    has_filler = set(table.cells(second)) <= {"Q0", "0"}
    has_fractions = any(re.search(r"[.,]\d*[1-9]", cell) for cell in table.cells(fourth))
    if has_filler:
        return {"query_id": topic, "doc_id": third, "score": fourth} if has_fractions else None
    if not table.is_numeric(third) or not table.is_numeric(fourth):
        return None
    pairs = list(zip(table.cells(topic), table.cells(second), strict=True))
    if len(set(pairs)) < len(pairs) and not has_fractions:  # an iteration or a subtopic, not a document
        return None
    if _are_ranks(table.cells(fourth)) and not _are_ranks(table.cells(third)):
        return {"query_id": topic, "doc_id": second, "score": third, "rank": fourth}
    if _are_ranks(table.cells(third)) or has_fractions:
        return {"query_id": topic, "doc_id": second, "score": fourth, "rank": third}
    return None


def _by_position(table: Table, columns: list[int]) -> Columns:
    if len(columns) == 3:
        return dict(zip(("query_id", "doc_id", "score"), columns, strict=True))
    if len(columns) == 4:
        roles = four_field_run(table, columns)
        if roles is None:
            raise table.error("4 fields, as in a qrels file, but a run has 6", f"{SWAPPED}. {RUN.option}")
        if not table.header:
            note_columns(table, roles)
        return roles
    if len(columns) == 5 or (len(columns) > 6 and any(map(is_number, table.cells(columns[5])))):
        raise table.error(f"{len(columns)} fields, but a run has {RUN.expected}", RUN.cure)
    if isinstance(table, DelimitedTable) and not table.header:
        table.ignore_fields_after(6)
    return {"query_id": columns[0], "doc_id": columns[2], "score": columns[4], "rank": columns[3]}


_SCORE = Role("score", ("score", "sim", "similarity", "rsv"), ("score", "similarity"), is_id=False, unless="rank")
_RANK = Role("rank", ("rank",), ("rank",), is_id=False, optional=True)
_DISTANCE = Role("score", ("distance", "dist", "l2"), ("distance", "dist", "euclidean", "hamming"), is_id=False)
RUN = Layout(
    "run",
    (TOPIC, DOCUMENT, _SCORE, _RANK),
    expected="6 (topic Q0 document rank score tag), 4 (topic document rank score) or 3 (topic document rank)",
    cure="Write each line as: topic Q0 document rank score tag",
    option="A run's header names query_id, doc_id and score",
    fewest_fields=3,
    other_names=("q0", *_DISTANCE.names),
    unwrap=unwrap_run,
    by_position=_by_position,
)


def distance_column(table: Table, lower_is_better: bool) -> int | None:
    """A column named as a distance, unless the order is given by one named as a score or by ranks."""
    distances = columns_named(table.header, _DISTANCE, range(len(table.header)))
    others = [column for column in range(len(table.header)) if column not in distances]
    has_ranks = columns_named(table.header, _RANK, others) and not columns_named(table.header, _SCORE, distances)
    if not distances or columns_named(table.header, _SCORE, others) or (has_ranks and not lower_is_better):
        return None
    if len(distances) > 1:
        raise InputError("several columns are named as distances", "Keep one", table.name)
    return distances[0]


def run_columns(table: Table, distance: int | None = None) -> Columns:
    if table.header == ["query-id", "corpus-id", "score"]:
        raise InputError("this header belongs to BEIR judgments, not to a run", SWAPPED, table.name, 1)
    return find_columns(table, RUN, None if distance is None else {"score": distance})


def run_selection(table: Table, lower_is_better: bool) -> Selection:
    distance = distance_column(table, lower_is_better)
    columns = run_columns(table, distance)
    ids = [columns["query_id"], columns["doc_id"]]
    if "score" not in columns:
        return Selection(ids, {columns["rank"]: "rank"})
    is_named = table.header and columns_named(table.header, _SCORE, [columns["score"]])
    numbers = {columns["score"]: "score" if is_named or len(table.data_columns) > 3 else "rank or score"}
    if distance is not None:
        note(f"{table.name}: {table.label(distance)} is taken as a distance, so lower is better.")
        numbers = {distance: "distance"}
    if "rank" in columns and not table.is_typed:  # a frame's ranks are often stale after its scores were changed
        numbers[columns["rank"]] = "rank"
    return Selection(ids, numbers)
