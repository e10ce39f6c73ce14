"""What a corpus is asked to keep. This package only builds and stores it; `signals/` says what it is."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any, Protocol, Self, TypeAlias

Kind: TypeAlias = Any  # a `GraphKind`


class Contents(Protocol):
    """A `SignalSet`, as far as reading and building need it."""

    @property
    def kinds(self) -> Sequence[Kind]: ...

    @property
    def signals(self) -> Sequence[Any]: ...

    @property
    def declarations(self) -> Sequence[Any]: ...

    @property
    def plugins(self) -> Sequence[str]: ...

    @property
    def needs_text(self) -> bool: ...

    @property
    def keeps_texts(self) -> bool: ...

    def without(self, names: Collection[str]) -> Self: ...

    def with_options(self, options: Mapping[str, Any]) -> Self: ...
