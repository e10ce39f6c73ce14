"""What a signal declares."""

from collections.abc import Mapping, Set
from dataclasses import Field
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from rerank.core.ids import Array
from rerank.core.options import Option
from rerank.formats.corpora.document import Document

if TYPE_CHECKING:
    from rerank.corpus.graphs import CorpusGraphs
    from rerank.corpus.network import Network
    from rerank.signals.topic import Topic

NO_NODES = np.empty(0, np.int64)


class Declaration:
    """What signals and kinds of graph share: a name, and options.

    An attribute that is made with `rerank.option` becomes a flag and a keyword. The user's value replaces it.
    """

    name: str
    options: tuple[Option, ...] = ()

    def __init_subclass__(cls) -> None:
        for name, declared in list(vars(cls).items()):
            if isinstance(declared, Field):
                kind = str if declared.default is None else type(declared.default)
                cls.options = (*cls.options, Option(name, kind, declared.default, **declared.metadata))
                setattr(cls, name, declared.default)

    def __init__(self, **attributes: Any) -> None:
        vars(self).update(attributes)

    @property
    def reads_documents(self) -> bool:
        """Whether it keeps something of each document, so that a built folder must have been built with it."""
        return False


class Signal(Declaration):
    """A number for each of a topic's candidates, best from 0 to 1. The score is a weighted sum of signals.

    Subclass it, give it a `name`, and write `values`. docs/extending.md has an example.

    Attributes:
        weight: its weight without tuning.
        phrase: the reason for a document that it lifts. For more than fixed words, write `reason`.
        needs_query: it is left out where the queries' text is not known.
        needs_text: it uses the positions of the corpus's tokens, which are then indexed.
        reads_texts: it uses `topic.texts`, so the documents' text is kept, also in a built folder.
        boost: this much of its value is added to a hit's standing before the rewards are computed.
        late_boost: the same, but once the graphs have admitted their documents. The rewards are then computed again.
        graph: the kind of graph that it follows. It then counts as that graph's in the ablation.
    """

    weight: float = 1.0
    phrase: str = ""
    needs_query: bool = False
    needs_text: bool = False
    reads_texts: bool = False
    boost: float = 0.0
    late_boost: float = 0.0
    graph: str | None = None

    def read(self, document: Document) -> float | None:
        """The number to keep of one document, if any. `topic.numbers(self)` gives it back for the candidates."""
        return None

    def opened(self, corpus: "CorpusGraphs", queries: Mapping[str, str]) -> Self:
        """A copy with any data of its own loaded. `queries` has the topics' text, if there are any topics."""
        return self

    def after_a_change(self, network: "Network") -> Self:
        """A copy for a live corpus that has changed. The documents' nodes may be others now."""
        return self

    def signals(self) -> list["Signal"]:
        """Itself, and any further signals that are made from the same data."""
        return [self]

    def admits(self, topic: "Topic") -> Array:
        """The nodes of documents that should be candidates although the run missed them."""
        return NO_NODES

    def values(self, topic: "Topic") -> Array:
        """The signal of each candidate, in the order of `topic.nodes`."""
        raise NotImplementedError(f"the signal {self.name!r} has no method `values`")

    def reason(self, topic: "Topic", row: int) -> str:
        """Why this signal lifts the candidate in one row. If it is empty, the next best signal is asked."""
        return self.phrase or f"high {self.name}"

    def placebo(self, random: np.random.Generator) -> Self:
        """A copy with any evidence of its own dealt out at random. What `read` kept is shuffled anyway."""
        return self

    @property
    def label(self) -> str:
        """The column of `explain` to which it is added."""
        return self.graph or self.name

    @property
    def reads_documents(self) -> bool:
        return self.reads_texts or type(self).read is not Signal.read


class TopicSignal(Signal):
    """A signal that is made of what is known of other topics, such as their judgments. It could leak, so:

    - it must use nothing of the topics in `topic.barred`, which are the topic itself and those of its group;
    - a sweep asks for it anew for each fold, `without` that fold's topics.

    To make that quick, it comes after all other signals and cannot boost. What it admits gets no other signal.
    `caveat` is added to a sweep's verdict.
    """

    needs_query = True
    caveat = ""

    def without(self, topics: Set[str]) -> Self:
        """A copy as if nothing had ever been known of some topics."""
        raise NotImplementedError(f"the signal {self.name!r} has no method `without`")

    def repeated(self, queries: Mapping[str, str]) -> set[str]:
        """The topics that it knows under another id. A sweep also gives its result without those."""
        return set()

    def nearly_repeated(self, queries: Mapping[str, str]) -> set[str]:
        """The same for the topics of which it knows a close variant."""
        return set()
