"""Find the filter with which a LangChain retriever searches in one call, however it was given."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from rerank.core.errors import require
from rerank.core.types import as_list
from rerank.integrations.langchain_stores import filter_in
from rerank.integrations.limits import Filter, callers, unusable

_base = require("langchain_core.runnables.base", "langchain")
_config = require("langchain_core.runnables.config", "langchain")
_DynamicRunnable = require("langchain_core.runnables.configurable", "langchain").DynamicRunnable
_HIDE_NOTHING = {"k", "fetch_k", "lambda_mult", "score_threshold", "search_params", "offset", "consistency", "verbose"}
_PARTS = ("base_retriever", "retriever", "retrievers", "steps", "runnable", "fallbacks")
_PLAIN_RETRIEVERS = ("VectorStoreRetriever", "MultiVectorRetriever")
_CURE = "Give the filter or allow in each call, or use as_retriever; filter={} says that there is none"
UNSEEN = unusable(f"the retriever's filter cannot be seen. {_CURE}")


class Search(NamedTuple):
    """One call of a retriever, with its config and its keywords."""

    retriever: Any
    config: Any = None
    keywords: Mapping[str, Any] = {}

    def unwrapped(self) -> "Search":
        """The same call, without the wrappers that `bind`, `with_config` and `configurable_fields` make."""
        retriever, config, keywords = self
        if isinstance(retriever, _DynamicRunnable):
            prepared, config = retriever.prepare(config)
            return Search(prepared, config, keywords).unwrapped()
        if isinstance(retriever, _base.RunnableBindingBase):
            config = _config.merge_configs(retriever.config, config)
            return Search(retriever.bound, config, {**retriever.kwargs, **keywords}).unwrapped()
        return self

    @property
    def arguments(self) -> dict[str, Any]:
        """What the store is searched with."""
        return {**getattr(self.retriever, "search_kwargs", {}), **self.keywords}

    @property
    def other_limits(self) -> list[str]:
        """The arguments besides the filter that may hide documents."""
        names = self.arguments.keys() - _HIDE_NOTHING - {"filter"}
        return sorted(name for name in names if self.arguments[name] is not None)

    @property
    def is_plain(self) -> bool:
        """Whether the retriever is one of LangChain's that hand their arguments to a store, and add none."""
        method = getattr(type(self.retriever), "_get_relevant_documents", None)
        return getattr(method, "__qualname__", "").partition(".")[0] in _PLAIN_RETRIEVERS

    def innermost(self) -> Iterator["Search"]:
        """The searches that this one is made of, as an ensemble is."""
        own = self.unwrapped()
        parts = [part for name in _PARTS for part in as_list(getattr(own.retriever, name, None))]
        if not parts:
            yield own
        for part in parts:
            yield from own._replace(retriever=part).innermost()


def has_conditions(conditions: Any) -> bool:
    return conditions is not None and conditions != {}


def parent_key_of(retriever: Any) -> str | None:
    """The field in which a store's chunks name their parents, if a retriever returns those."""
    return retriever.id_key if hasattr(retriever, "docstore") and hasattr(retriever, "id_key") else None


def filters_of(search: Search, store: Any, trusts_any_code: bool) -> list[Filter]:
    """The filters of one search. `store` serves a retriever without its own.

    A retriever of the user's own making may filter in its code. Unless we `trusts_any_code`, that is not taken to be
    free of filters.
    """
    searches = list(search.innermost())
    retrievers = [each for each in searches if hasattr(each.retriever, "_get_relevant_documents")]
    filters = []
    for each in retrievers or searches:
        makes_its_own = hasattr(each.retriever, "query_constructor")
        if each.other_limits or makes_its_own or not (each.is_plain or trusts_any_code):
            return [UNSEEN]
        if has_conditions(conditions := each.arguments.get("filter")):
            own_store = getattr(each.retriever, "vectorstore", store)
            filters.append(filter_in(own_store, conditions, parent_key_of(each.retriever)))
    return filters


def is_set_by_each_call(retriever: Any) -> bool:
    """Whether a retriever has configurable fields, and neither it nor the running chain sets any."""
    fields = {each.id for each in retriever.config_specs}
    config = _config.merge_configs(getattr(retriever, "config", None), _config.ensure_config())
    return bool(fields) and fields.isdisjoint(config.get("configurable", ()))


def enclosing_search() -> Search | None:
    """The search of the ContextualCompressionRetriever that is running this compressor, if one is."""
    for variables in callers("_get_relevant_documents", "_aget_relevant_documents"):
        if hasattr(variables.get("self"), "base_compressor"):
            return Search(variables["self"].base_retriever, _config.ensure_config(), dict(variables.get("kwargs", {})))
    return None
