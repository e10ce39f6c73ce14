"""What the public functions take. Other libraries' objects are told by their shape, so none need be imported."""

import os
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Protocol, TypeAlias

PathLike: TypeAlias = str | os.PathLike[str]


class Frame(Protocol):
    """A pandas data frame, or an Arrow table."""

    @property
    def columns(self) -> Any: ...


class Series(Protocol):
    """A pandas series, indexed by id."""

    def to_frame(self) -> Any: ...


class HasDict(Protocol):
    """ranx's runs and judgments."""

    def to_dict(self) -> Any: ...


class SparseMatrix(Protocol):
    def tocoo(self) -> Any: ...


class LibraryGraph(Protocol):
    """A graph of NetworkX or igraph."""

    def is_directed(self) -> bool: ...


Records: TypeAlias = Iterable[tuple[Any, ...]]  # such as ir-measures' Qrel and ScoredDoc, or pairs of linked ids
RunLike: TypeAlias = PathLike | Frame | Mapping[str, Mapping[str, float]] | HasDict | Records
QrelsLike: TypeAlias = PathLike | Frame | Mapping[str, Mapping[str, int]] | HasDict | Records
ScoresLike: TypeAlias = PathLike | Frame | Series | Mapping[str, float]
TopicsLike: TypeAlias = PathLike | Frame | Mapping[str, str]
LabelsLike: TypeAlias = PathLike | Frame | Series | Mapping[str, str] | Mapping[str, int]
LinksLike: TypeAlias = PathLike | Sequence[PathLike] | Frame | SparseMatrix | LibraryGraph | Records
GridLike: TypeAlias = str | float | Iterable[float]


def as_list(given: Any) -> list[Any]:
    """For an argument that is one thing or a list of them. None is no thing."""
    if given is None:
        return []
    return list(given) if isinstance(given, list | tuple) else [given]


def one_or_several(given: Any) -> list[Any]:
    """Like `as_list`, where one thing may itself be a list of rows."""
    listed = as_list(given)
    is_rows = bool(listed) and isinstance(listed[0], tuple | list) and len(listed[0]) > 1
    return [given] if is_rows and isinstance(listed[0][0], str | int) else listed
