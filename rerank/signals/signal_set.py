"""Which graphs and signals a job uses: those that its recipe lists, with the user's own, less those turned off."""

import copy
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from rerank.core.errors import InputError, check_choice
from rerank.core.notices import flag_of, unused
from rerank.core.options import check_keywords, options_of
from rerank.core.types import as_list
from rerank.corpus.graphs import CorpusGraphs
from rerank.corpus.options import CHOICE_OPTIONS, SCORER_OPTIONS, BuildOptions
from rerank.signals.built_in import BUILT_IN
from rerank.signals.graphs.kind import GraphKind, GraphSignal
from rerank.signals.history import History
from rerank.signals.plugins import plugin_classes
from rerank.signals.run_scores import REWARD, RUN
from rerank.signals.signal import Declaration, Signal

CORPUS_OPTIONS = [*options_of(BuildOptions), *CHOICE_OPTIONS]
# The names that models, built folders and the columns of `explain` give to other things.
_RESERVED = re.compile(
    r"(graph|other run)( \d+)?( flow| lift| hop)?|column .*|all graphs|run|reward|titles|terms|numbers|text|control.*"
    r"|scorer|relevance|rank|old_rank|doc_id|title|text_score|score|reason|history.*"
)


def _names_of(declaration: Declaration) -> list[str]:
    """A declaration's own name, and those of its signals."""
    signals = declaration.signals() if isinstance(declaration, GraphKind | Signal) else []
    return list(dict.fromkeys([declaration.name, *(signal.name for signal in signals)]))


def _check_plugins(plugins: Iterable[Declaration]) -> None:
    """Refuse a name or an option that is taken, and a weight for a signal that does not exist."""
    built_in = SignalSet.chosen(BUILT_IN, {})
    taken = {each.name for each in (*built_in.kinds, *built_in.all_signals)}
    options = {each.name for each in CORPUS_OPTIONS}
    for plugin in plugins:
        for name in _names_of(plugin):
            if name in taken or _RESERVED.fullmatch(name):
                raise InputError(f"the name {name!r} is taken", f"Give {type(plugin).__name__} another")
            taken.add(name)
        for option in plugin.options:
            if option.name in options:
                raise InputError(f"the option {flag_of(option.name)} is taken", f"Rename it in {type(plugin).__name__}")
            options.add(option.name)
        if isinstance(plugin, GraphKind):
            words = [signal.name.removeprefix(f"{plugin.name} ") for signal in plugin.signals()]
            for word in plugin.weights:
                check_choice(f"signal of {plugin.name}", word, words)


@dataclass(frozen=True, eq=False)
class SignalSet:
    """Kinds of graph, and signals beside the kinds' own. `plugins` names those that the user added.

    of_each_graph: signals that every graph gets, whatever its kind. turned_off: the names that `without` was given.
    stores_text: the documents' text is kept even if no signal reads it.
    """

    kinds: tuple[GraphKind, ...]
    signals: tuple[Signal, ...]
    plugins: tuple[str, ...] = ()
    of_each_graph: tuple[type[GraphSignal], ...] = ()
    turned_off: frozenset[str] = frozenset()
    stores_text: bool = False

    @classmethod
    def chosen(cls, listed: Sequence[type[Declaration]], options: Mapping[str, Any]) -> "SignalSet":
        """The `listed` declarations, as the user's options for a corpus change them."""

        def configured(declared: type[Declaration]) -> Declaration:
            return declared(**{each.name: options[each.name] for each in declared.options if each.name in options})

        plugins = list(map(configured, plugin_classes(options.get("plugins"))))
        if plugins:
            _check_plugins(plugins)
        if options.get("history") is not None:
            listed = [*listed, History]
        else:
            unused([each.name for each in History.options if each.name in options], "without --history")
        if options.get("scorer") is None:
            unused([each.name for each in SCORER_OPTIONS if each.name in options], "without --scorer")
        of_each_graph = tuple(each for each in listed if issubclass(each, GraphSignal))
        everything = [*(configured(each) for each in listed if each not in of_each_graph), *plugins]
        keywords = [name for name in options if name != "store_text"]
        check_keywords("corpus_graphs", keywords, [*CORPUS_OPTIONS, *(o for each in everything for o in each.options)])
        signal_set = cls(
            tuple(each for each in everything if isinstance(each, GraphKind)),
            tuple(each for each in everything if isinstance(each, Signal)),
            tuple(each.name for each in plugins),
            of_each_graph,
            stores_text=bool(options.get("store_text")),
        )
        graphs = [kind.name for kind in signal_set.kinds]
        for signal in signal_set.signals:
            if signal.graph:
                check_choice(f"graph of {signal.name}", signal.graph, graphs)
        turned_off = as_list(options.get("without"))
        signals = [RUN, REWARD, *(each.name for each in signal_set.all_signals)]
        for name in turned_off:
            check_choice("kind of graph or signal", name, dict.fromkeys([*graphs, *signal_set.plugins, *signals]))
        return signal_set.without(turned_off)

    @classmethod
    def built_in(cls, options: Mapping[str, Any]) -> "SignalSet":
        """All that a built folder holds."""
        return cls.chosen(BUILT_IN, options)

    def opened(self, corpus: CorpusGraphs, queries: Mapping[str, str]) -> "SignalSet":
        """A copy with the signals' own data loaded."""
        return replace(self, signals=tuple(signal.opened(corpus, queries) for signal in self.signals))

    def without(self, names: Collection[str]) -> "SignalSet":
        """A copy without some graphs or signals. A graph takes along the signals that follow it."""
        return replace(
            self,
            kinds=tuple(kind for kind in self.kinds if kind.name not in names),
            signals=tuple(each for each in self.signals if each.name not in names and each.graph not in names),
            plugins=tuple(name for name in self.plugins if name not in names),
            turned_off=self.turned_off.union(names),
        )

    def with_the_unused(self, options: Mapping[str, Any]) -> "SignalSet":
        """A copy with all that a built folder may hold, also if `options` turn it off. A change must keep that up."""
        everything = SignalSet.built_in({name: own for name, own in options.items() if name != "without"})
        names = {each.name for each in everything.declarations}
        return SignalSet(
            (*everything.kinds, *(kind for kind in self.kinds if kind.name not in names)),
            (*everything.signals, *(signal for signal in self.signals if signal.name not in names)),
            everything.plugins,
        )

    def with_options(self, options: Mapping[str, Any]) -> "SignalSet":
        """A copy with some of its declarations' own options set."""

        def configured(old: Any) -> Any:
            new = copy.copy(old)
            vars(new).update({each.name: options[each.name] for each in old.options if each.name in options})
            return new

        return replace(self, kinds=tuple(map(configured, self.kinds)), signals=tuple(map(configured, self.signals)))

    @property
    def needs_text(self) -> bool:
        return any(signal.needs_text for signal in self.signals)

    @property
    def keeps_texts(self) -> bool:
        return self.stores_text or any(signal.reads_texts for signal in self.signals)

    def only(self, name: str) -> "SignalSet":
        """One kind of graph by itself."""
        check_choice("kind of graph", name, [kind.name for kind in self.kinds])
        return self.without([each.name for each in self.declarations if each.name != name])

    @property
    def declarations(self) -> list[Declaration]:
        return [*self.kinds, *self.signals]

    @cached_property
    def all_signals(self) -> list[Signal]:
        """Every signal: those that need no graph, and then each graph's."""
        signals = [each for signal in self.signals if signal.graph is None for each in signal.signals()]
        for kind in self.kinds:
            signals += kind.signals()
            signals += [each for signal in self.signals if signal.graph == kind.name for each in signal.signals()]
            signals += [declared(kind) for declared in self.of_each_graph]
        return [each for each in signals if each.name not in self.turned_off]
