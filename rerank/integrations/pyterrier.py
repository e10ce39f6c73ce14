"""A PyTerrier transformer: `bm25 >> LinkPrior(...)`."""

from dataclasses import replace
from typing import Any

import pandas as pd

from rerank.core.errors import require, unknown
from rerank.fusion.model import PARAMETERS, POLICY_KEYS, make_term
from rerank.fusion.replay import open_model
from rerank.fusion.transforms import find_transform
from rerank.graph.spec import MethodSpec
from rerank.integrations.live import rerank_rows

pt = require("pyterrier", "pyterrier")


class LinkPrior(pt.Transformer):  # type: ignore[name-defined]
    """Takes the arguments of `rerank.apply`. In: qid, docno and score. Out: the same columns and rank, from 0.

    For `pt.GridSearch`, the parameters are transform, w, k, a, offset, decreasing, scale, missing, depth,
    and the method's own, such as gamma. They act on the model's first term.
    """

    def __init__(self, features: Any = None, *, model: Any = None, **settings: Any) -> None:
        self._model, self._store = open_model(features, model, settings)
        self._feature = self._store.resolve(self._model.terms[0].feature)

    def _names(self) -> list[str]:
        own = self._feature.method.parameters if isinstance(self._feature, MethodSpec) else ()
        return ["transform", *PARAMETERS, "decreasing", *POLICY_KEYS, *own]

    def get_parameter(self, name: str) -> Any:
        if name not in self._names():
            raise unknown("parameter", name, self._names())
        if isinstance(self._feature, MethodSpec) and name in self._feature.method.parameters:
            return self._feature.arguments.get(name, self._feature.method.parameters[name].default)
        return getattr(self._model.policy if name in POLICY_KEYS else self._model.terms[0], name)

    def set_parameter(self, name: str, value: Any) -> None:
        if value is self.get_parameter(name):  # PyTerrier restores values after a scan, None among them
            return
        (term, *others), policy = self._model.terms, self._model.policy
        if isinstance(self._feature, MethodSpec) and name in self._feature.method.parameters:
            self._feature = MethodSpec(self._feature.method, {**self._feature.arguments, name: value}).single()
            self._store.specs = [self._feature, *self._store.specs[1:]]
            term = replace(term, feature=str(self._feature))
        elif name in POLICY_KEYS:
            policy = replace(policy, **{name: value})
        elif name == "transform":
            kept = {key: each for key, each in term.parameters.items() if key in find_transform(value).defaults}
            term = make_term(term.feature, value, term.decreasing, **kept)
        elif name in PARAMETERS:
            term = make_term(term.feature, term.transform, term.decreasing, **{**term.parameters, name: value})
        else:
            term = replace(term, decreasing=bool(value))
        self._model = replace(self._model, terms=(term, *others), policy=policy)

    def transform(self, inp: pd.DataFrame) -> pd.DataFrame:
        pt.validate.result_frame(inp, extra_columns=["score"])
        if inp.empty:
            return inp.assign(rank=pd.Series(dtype="int64"))
        texts = dict(zip(inp["qid"].astype(str), inp["query"], strict=True)) if "query" in inp else None
        rows = inp[["qid", "docno", "score"]].set_axis(["query_id", "doc_id", "score"], axis=1)
        order, scores = rerank_rows(self._model, self._store, rows, texts)
        result = inp.iloc[order].reset_index(drop=True).assign(score=scores)
        return result.assign(rank=result.groupby("qid", sort=False).cumcount() + pt.model.FIRST_RANK)

    def __repr__(self) -> str:
        return f"LinkPrior({' + '.join(map(str, self._model.terms))})"
