"""Where the modules of earlier releases are now. Programs import them, and pickles name them."""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

# A package takes its modules along, unless they are listed too.
_MODULES = {
    "errors": "core.errors",
    "analysis": "core.analysis",
    "spark": "graph.spark",
    "corpus.kinds": "signals.graphs",
    "corpus.signals": "signals",
    "corpus.signal": "signals.signal",
    "corpus.candidates": "signals.topic",
    "corpus.text": "signals.text",
    "corpus.text.index": "corpus.text_index",
    "applying": "ranking",
    "applying.applying": "ranking.apply",
    "applying.job": "ranking.config",
    "models": "ranking.models",
    "recipes": "ranking.recipes",
    "sources": "ranking.inputs",
    "sweeping": "experiments.sweeping",
    "report": "experiments.report",
    "experiment": "experiments.pipeline",
    "integrations.library": "integrations.known_documents",
    "integrations.live": "ranking.live.model",
    "integrations.reranker": "ranking.reranker",
}
_CLASSES = {"Job": "Config", "Library": "KnownDocuments", "Choice": "FoldFit"}


def _new_name(name: str) -> str | None:
    for old in sorted(_MODULES, key=len, reverse=True):
        if f"{name}.".startswith(f"rerank.{old}."):
            return name.replace(f"rerank.{old}", f"rerank.{_MODULES[old]}", 1)
    return None


class _OldNames:
    """An import hook. It gives an old name an empty module that looks everything up in the new one."""

    def find_spec(self, name: str, *_: Any) -> ModuleSpec | None:
        new_name = _new_name(name)
        if new_name is None:
            return None
        return ModuleSpec(name, self, is_package=True, loader_state=import_module(new_name))  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        assert module.__spec__ is not None
        new = module.__spec__.loader_state

        def look_up(name: str) -> Any:
            return getattr(new, _CLASSES.get(name, name))

        vars(module)["__getattr__"] = look_up


sys.meta_path.insert(0, _OldNames())  # first, since an upgrade in place may leave the old, empty folders behind
