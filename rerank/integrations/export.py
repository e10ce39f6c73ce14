"""A tuned static model as files for a search engine."""

import json
import re
from dataclasses import replace
from typing import Any

import numpy as np

from rerank.core.candidates import Candidates
from rerank.core.errors import InputError, check_choice
from rerank.core.ids import Strings, as_strings, joined
from rerank.core.notices import note, warn
from rerank.core.types import PathLike
from rerank.formats.output.files import open_output, write_text
from rerank.formats.output.folders import output_folder
from rerank.formats.output.rows import check_writable_ids, write_rows
from rerank.fusion.evidence import Shaper, prefers_low
from rerank.fusion.features import FeatureStore, RunFeatures
from rerank.fusion.model import Model, Term
from rerank.fusion.replay import open_saved
from rerank.graph.spec import MethodSpec

ENGINES = ("elasticsearch", "opensearch", "terrier")
_SMALLEST, _LARGEST = 1e-37, 1e37  # a rank_feature is a positive, normal float32
_ABSENT = "\t"  # an id that no file can hold, standing for every document without a value


def _refusal(term: Term, engine: str) -> tuple[str, str] | None:
    """Why rank_feature cannot express a term, and the cure."""
    if term.w < 0:
        return "a boost cannot be negative", "Tune with w of 0 or more and --decreasing"
    if term.k is None and term.decreasing:
        return f"its {term.transform} function cannot decrease", "Tune with sigm or satu"
    if term.offset is not None and term.offset < 1:
        return "its log function needs an offset of at least 1", "Tune with --offset 1"
    if term.transform == "linear" and engine == "opensearch":
        return "its rank_feature query documents no linear function", "Tune with sigm, satu or log"
    return None


def _check(model: Model, store: FeatureStore, engine: str) -> None:
    if not model.terms:
        raise InputError("the model's best setting is w = 0, so there is nothing to export", "Keep the baseline")
    if model.policy.depth is not None:
        raise InputError(
            f"{engine} adds a static score at every depth, and the model has a depth", "Tune without --depth"
        )
    for term in model.terms:
        if isinstance(feature := store.resolve(term.feature), MethodSpec) and feature.method.per_topic:
            cause = f"{feature.method.name} depends on the query, and {engine} stores one value for each document"
            raise InputError(cause, "Export a query-independent model, or rerank the engine's hits with `rerank apply`")
        if engine != "terrier" and (refusal := _refusal(term, engine)):
            raise InputError(f"{engine} cannot express {term}: {refusal[0]}", refusal[1])


def _all_documents(model: Model, store: FeatureStore) -> tuple[Strings, list[Shaper]]:
    """Every id with any value, and the features on those rows plus one last row without a value."""
    ids = joined(store.ids_of(term.feature) for term in model.terms).unique()
    rows = joined([ids, as_strings([_ABSENT])])
    run = Candidates(as_strings(["all"]), np.array([0, len(rows)]), rows, np.arange(len(rows)), np.zeros(len(rows)))
    features = RunFeatures(store, run, checked=False)
    policy = replace(model.policy, missing="worst") if model.policy.missing == "error" else model.policy
    return ids, [Shaper(features.evidence(store.resolve(term.feature)), policy) for term in model.terms]


def _write_terrier(model: Model, ids: Strings, shapers: list[Shaper], output: PathLike) -> None:
    """Terrier gives an unlisted document 0, so all scores are shifted to make that right."""
    totals = np.sum([term.w * shaper.curve(term) for term, shaper in zip(model.terms, shapers, strict=True)], axis=0)
    scores = totals[:-1] - totals[-1]
    check_writable_ids(ids, spaces_allowed=False)
    with open_output(output) as file:
        write_rows(file, len(ids), lambda rows: [ids[rows], scores[rows]], " ")
    note(
        "Terrier properties:\n  matching.dsms=SimpleStaticScoreModifier\n  ssa.input.type=docno2score\n"
        f"  ssa.input.file={'FILE' if output == '-' else output}\n  ssa.w=1\n  ssa.modified.length=0\n"
        "The index needs docno among its reverse meta keys."
    )


def _clause(term: Term, field: str) -> dict[str, Any]:
    """A decreasing curve is the increasing one of 1/S with the pivot 1/k."""
    pivot = term.k and (1 / term.k if term.decreasing else term.k)
    functions: dict[str, dict[str, Any]] = {
        "sigm": {"sigmoid": {"pivot": pivot, "exponent": term.a}},
        "satu": {"saturation": {"pivot": pivot}},
        "log": {"log": {"scaling_factor": term.offset}},
        "linear": {"linear": {}},
    }
    return {"rank_feature": {"field": field, "boost": term.w, **functions[term.transform]}}


def _stored_values(term: Term, shaper: Shaper, engine: str) -> list[float | None]:
    """None leaves the field out, which adds nothing to the score."""
    values, curve = shaper.scaled(prefers_low(term))[:-1], shaper.curve(term)
    if values.min() < 0:
        raise InputError(f"{engine} cannot store the negative values of {term.feature}", "Shift them, and tune again")
    if curve[-1]:
        warn(
            f"A document that is not in bulk.ndjson gets no {term.feature} term from {engine}, where `apply` gives it "
            f"{term.w * curve[-1]:.3g}. Score every indexed document, with --nodes, to make the two agree."
        )
    stored = np.clip(1 / np.maximum(values, _SMALLEST) if term.decreasing else values, _SMALLEST, _LARGEST)
    return [value if adds else None for value, adds in zip(stored.tolist(), (curve[:-1] != 0).tolist(), strict=True)]


def _write_rank_features(model: Model, ids: Strings, shapers: list[Shaper], output: PathLike, engine: str) -> None:
    fields = [
        f"rerank_{number}_{re.sub(r'[^a-z0-9]+', '_', term.feature.lower())[:40]}".rstrip("_")
        for number, term in enumerate(model.terms, 1)
    ]
    columns = [_stored_values(term, shaper, engine) for term, shaper in zip(model.terms, shapers, strict=True)]
    clauses = [_clause(term, field) for term, field in zip(model.terms, fields, strict=True)]
    files = {
        "mapping.json": {"properties": {field: {"type": "rank_feature"} for field in fields}},
        "query.json": {"query": {"bool": {"must": [{"match": {"contents": "YOUR QUERY"}}], "should": clauses}}},
    }
    with output_folder(output) as folder:
        for name, content in files.items():
            write_text(json.dumps(content, indent=2) + "\n", folder / name)
        with open_output(folder / "bulk.ndjson") as file:
            for identifier, *values in zip(ids.to_pylist(), *columns, strict=True):
                action, update = (
                    {"update": {"_id": identifier}},
                    {"doc": dict(zip(fields, values, strict=True))},
                )
                file.write(f"{json.dumps(action)}\n{json.dumps(update)}\n".encode())
    note(
        f"In {output}: PUT mapping.json to INDEX/_mapping, POST bulk.ndjson to INDEX/_bulk, and search with query.json."
    )


def export(model: Model | PathLike, to: str, output: PathLike | None = None, features: Any = None) -> None:
    """Write a model for elasticsearch or opensearch (a folder, by default named after the engine) or terrier (a file).

    `features` defaults to those that the model was tuned on.
    """
    check_choice("engine", to, ENGINES)
    opened, store = open_saved(model, features)
    opened = replace(opened, terms=tuple(term for term in opened.terms if term.w))
    _check(opened, store, to)
    if store.features.passage_separator:
        raise InputError(
            "the model gives passages their document's value, which an engine cannot look up",
            "Tune on scores by passage id",
        )
    ids, shapers = _all_documents(opened, store)
    if to == "terrier":
        _write_terrier(opened, ids, shapers, output or "-")
    else:
        _write_rank_features(opened, ids, shapers, output or f"{to}-export", to)
