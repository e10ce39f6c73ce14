"""A PyTerrier transformer: `bm25 >> LinkPrior(...)`."""

import copy
import inspect
import os
import re
from collections.abc import Hashable, Iterable
from dataclasses import asdict, replace
from functools import lru_cache
from typing import Any, Unpack

import numpy as np
import pandas as pd

from rerank.core.errors import require, unknown
from rerank.core.ids import all_alike, as_strings
from rerank.core.types import PathLike, as_list, one_or_several
from rerank.corpus.opening import CorpusLike
from rerank.formats.text.source import is_path
from rerank.graph.spec import MethodSpec, method
from rerank.ranking.inputs.features import Features, FeaturesLike, GraphsLike, as_features
from rerank.ranking.live.model import LiveModel
from rerank.ranking.models.feature import Variant
from rerank.ranking.models.model import Model, make_term
from rerank.ranking.models.options import NUMBERS, TERM_OPTIONS, ApplySettings, Policy
from rerank.ranking.models.transforms import find_transform

pt = require("pyterrier", "pyterrier")
_FEATURE_UNION = require("pyterrier._ops", "pyterrier").FeatureUnion.transform.__code__


@lru_cache(maxsize=16)
def _header(names: tuple[Hashable, ...]) -> pd.Index:
    return pd.Index(names)


def _frame_of(columns: dict[Hashable, Any]) -> pd.DataFrame:
    """Half of pandas' time for a small frame goes to its header, which is the same for every query."""
    frame = pd.DataFrame(dict(enumerate(columns.values())), copy=False)
    frame.columns = _header(tuple(columns)).view()
    return frame


def _names_of(features: Features) -> list[str]:
    """A name for each source. Data in memory has no name, so it is told apart by its identity."""
    graphs = [part for graph in features.all_graphs for part in one_or_several(graph)]
    names = []
    for source in (*(features.corpus or ()), *graphs, *as_list(features.runs), features.scores, features.id_map):
        if is_path(source):
            names.append(os.fspath(source))
        elif source is not None:
            names.append(f"<{type(source).__name__} {id(source):x}>")
    options = {**features.corpus_options, **features.graph_options}
    return [*names, *(f"{name}={value}" for name, value in options.items() if isinstance(value, str | bool | list))]


def _is_in_a_feature_union() -> bool:
    """Whether `a ** b` is running this stage. It drops the rows that a stage does not return, and tells no stage so."""
    frame = inspect.currentframe()
    while frame and frame.f_code is not _FEATURE_UNION:
        frame = frame.f_back
    return frame is not None


def _original_query(columns: Iterable[Hashable]) -> str:
    """The name of the column with the queries as they were before any rewriting.

    Each rewriting moves `query` to `query_0`, and that to `query_1`. So the user's own has the highest number.
    """
    numbers = [int(found[1]) for name in columns if (found := re.fullmatch(r"query_(\d+)", str(name)))]
    return f"query_{max(numbers)}" if numbers else "query"


class LinkPrior(pt.Transformer):  # type: ignore[name-defined]
    """Takes the arguments of `rerank.apply`. In: qid, docno and score. Out: the same columns and rank, from 0.

    For `pt.GridSearch`, the parameters are those arguments and the method's own, such as gamma. They act on the
    model's first term. With a corpus they are the signals' weights instead, such as mentions_lift.
    """

    def __init__(
        self,
        features: FeaturesLike | None = None,
        *,
        corpus: CorpusLike | None = None,
        graph: GraphsLike | None = None,
        model: Model | PathLike | None = None,
        **settings: Unpack[ApplySettings],
    ) -> None:
        self._features = as_features(features, graph, corpus)
        self._arguments = model, settings
        self._changes: dict[str, Any] = {}
        self._live = LiveModel(self._features, model, settings)
        term = self._live.model.terms[0]
        # A number stays here while the transform has no use for it, so a grid's order changes nothing.
        self._term: dict[str, Any] = {each.name: getattr(term, each.name) for each in TERM_OPTIONS}
        self._term |= {name: value for name, value in settings.items() if name in NUMBERS and value is not None}

    def _variant(self) -> Variant:
        recipe = self._live.recipe
        term = self._live.model.terms[0]
        return recipe.inputs.variant_of(term) if recipe.has_features else Variant(term.feature)

    def _weights(self) -> dict[str, float]:
        return {term.feature.replace(" ", "_"): term.w for term in self._live.model.terms}

    def _parameters(self) -> dict[str, Any]:
        policy = self._live.model.policy
        if not self._live.recipe.has_features:
            return {
                **self._weights(),
                **{name: getattr(policy, name) for name in ("admit", "admit_self", "depth", "lower_is_better")},
            }
        spec = self._variant().spec
        own = {**spec.method.defaults, **spec.arguments} if spec else {}
        return {**self._term, **asdict(policy), **own}

    def _call_with(self, name: str) -> MethodSpec | None:
        """The first term's method, if it has that parameter. `spread` also has those of `propagate`, its wider form."""
        spec = self._variant().spec
        if spec and spec.method.name == "spread" and name not in spec.method.parameters:
            spec = method("propagate", reward="gap", **{**spec.method.defaults, **spec.arguments})
        return spec if spec and name in spec.method.parameters else None

    def get_parameter(self, name: str) -> Any:
        spec = self._call_with(name)
        parameters = {**spec.method.defaults, **spec.arguments} if spec else self._parameters()
        if name not in parameters:
            raise unknown("parameter", name, parameters)
        return parameters[name]

    def _with_argument(self, spec: MethodSpec, name: str, value: Any) -> Variant:
        variant = self._variant()
        if name not in spec.arguments and value is spec.method.defaults[name]:
            return variant
        call = method(spec.method.name, **{**spec.arguments, name: value}).single()
        changed = Variant(call.key, call, variant.shares)
        self._live.recipe.inputs.variants[changed.name, changed.shares] = changed  # its arguments may be data
        return changed

    def set_parameter(self, name: str, value: Any) -> None:
        if value is self.get_parameter(name) and name not in self._term:
            return
        if self._live.recipe.has_features:
            self._set_on_the_first_term(name, value)
        else:
            self._set_on_the_weights(name, value)
        self._changes = {**self._changes, name: value}

    def _set_on_the_weights(self, name: str, value: Any) -> None:
        model = self._live.model
        if name in self._weights():
            weights = (self._weights() | {name: float(value)}).values()
            model = replace(
                model, terms=tuple(replace(term, w=w) for term, w in zip(model.terms, weights, strict=True))
            )
        else:
            model = replace(model, policy=replace(model.policy, **{name: value}))
        self._live = self._live.with_model(model)

    def _set_on_the_first_term(self, name: str, value: Any) -> None:
        model = self._live.model
        variant = self._variant()
        settings = dict(self._term)
        if spec := self._call_with(name):
            variant = self._with_argument(spec, name, value)
        elif name in settings:
            settings[name] = value
        else:
            model = replace(model, policy=replace(model.policy, **{name: value}))
        transform = find_transform(settings["transform"])
        used = {key: each for key, each in settings.items() if key not in NUMBERS[1:] or key in transform.parameters}
        term = replace(make_term(variant.name, **used), shares=variant.shares)
        self._live = self._live.with_model(replace(model, terms=(term, *model.terms[1:])))
        self._term = settings

    def attributes(self) -> list[Any]:
        """For `pt.inspect`."""
        values = {"features": self._features, **self._parameters()}
        return [pt.inspect.TransformerAttribute(name, value) for name, value in values.items()]

    def apply_attributes(self, **values: Any) -> "LinkPrior":
        changed = copy.copy(self)
        features = values.pop("features", self._features)
        if features is not self._features:
            model, settings = self._arguments
            changed = LinkPrior(features, model=model, **settings)
            values = self._changes | values
        for name, value in values.items():
            changed.set_parameter(name, value)
        return changed

    def transform_iter(self, inp: Iterable[dict[str, Any]]) -> Iterable[dict[str, Any]]:
        rows = list(inp)
        return super().transform_iter(rows) if rows else []

    def transform(self, inp: pd.DataFrame) -> pd.DataFrame:
        given = dict(inp.items())
        if not {"qid", "docno", "score"} <= given.keys() or inp.empty:
            pt.validate.result_frame(inp, extra_columns=["score"])
            return inp.assign(rank=pd.Series(dtype="int64"))
        topics, texts = as_strings(given["qid"], "topics"), None
        if "query" in given and self._live.recipe.reads_queries:
            texts = dict(zip(topics.to_pylist(), given[_original_query(given)], strict=True))
        if all_alike(topics):
            topics = topics[:1]
        live = self._live
        if live.model.policy.admit != 0 and _is_in_a_feature_union():
            live = live.with_model(replace(live.model, policy=replace(live.model.policy, admit=0)))
        result = live.rerank(topics, as_strings(given["docno"]), given["score"].to_numpy(np.float64), texts)
        ready = {"score": result.scores, "rank": result.ranks + pt.model.FIRST_RANK}
        if result.relevance is not None:  # PyTerrier takes a column "relevance" for judgments
            ready["rerank_relevance"] = np.where(result.relevance > 0, result.relevance, np.nan)
        if len(topics) == 1:
            ready["qid"] = given["qid"].array[: len(result.rows)].copy()
        moved = {name: column.array.take(result.rows) for name, column in given.items() if name not in ready}
        frame = _frame_of(given | moved | ready)
        if result.admitted:  # nothing is known of an admitted neighbour but its id
            is_new = frame.index.isin(result.admitted)
            for name in set(frame.columns) - {*pt.model.query_columns(inp), *ready}:
                frame[name] = frame[name].mask(is_new)
            frame["docno"] = frame["docno"].astype(object)
            frame.loc[is_new, "docno"] = list(result.admitted.values())
        return frame

    def __repr__(self) -> str:
        """PyTerrier names an experiment's rows by this, so it has all that decides the ranking."""
        recipe = self._live.recipe
        model = self._live.model
        usual = asdict(Policy(**recipe.default_policy))
        policy = [f"{name}={value}" for name, value in asdict(model.policy).items() if value != usual[name]]
        terms = str(model) if model.weights else " + ".join(map(str, model.terms))
        return f"LinkPrior({', '.join([terms, *policy])} on {' and '.join(_names_of(recipe.inputs.features))})"
