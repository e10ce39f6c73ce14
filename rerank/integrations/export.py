"""A tuned static model as files for a search engine."""

import json
import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any, get_args

import numpy as np

from rerank.core.candidates import Candidates
from rerank.core.errors import InputError, check_choice
from rerank.core.ids import Strings, as_strings, joined
from rerank.core.notices import flag_of, note, warn
from rerank.core.types import PathLike
from rerank.formats.output.files import open_output, write_text
from rerank.formats.output.folders import claim_folder, output_folder, write_record
from rerank.formats.output.guard import check_outputs
from rerank.formats.output.rows import check_writable_ids, write_rows
from rerank.integrations.export_options import Bm25, Bm25Scale, Engine
from rerank.ranking.config import Config, resolve
from rerank.ranking.inputs.features import FeaturesLike, as_features
from rerank.ranking.inputs.inputs import Inputs
from rerank.ranking.models.feature import Feature, Terms
from rerank.ranking.models.model import Model, Term
from rerank.ranking.models.transforms import find_transform

_SMALLEST, _LARGEST = 1e-37, 1e37  # a rank_feature is a positive, normal float32
_KEPT_BITS = 9
_ABSENT = "\t"  # an id that no file can hold, standing for every document without a value
_REQUEST_BYTES = 100_000_000  # just under Elasticsearch's http.max_content_length
_SCALE_ADVICE = {
    "elasticsearch": "Elasticsearch's BM25 is k1 + 1 times that: give --bm25-scale elasticsearch",
    "opensearch": "Before 3.0, OpenSearch's BM25 is k1 + 1 times that: give --bm25-scale opensearch2 or opensearch3",
    "terrier": "Terrier's BM25 is (k1 + 1)/ln 2 times that: give --bm25-scale terrier",
}


def _clause(term: Term, field: str, engine: str) -> dict[str, Any]:
    try:
        if term.w < 0:
            raise InputError("a boost cannot be negative", "Tune with w of 0 or more and --decreasing")
        function = find_transform(term.transform).clause(term.decreasing, dict(term.shape))
    except InputError as refusal:
        raise InputError(f"{engine} cannot express {term}: {refusal}") from None
    return {"rank_feature": {"field": field, "boost": term.w, **function}}


def _check(model: Model, inputs: Inputs, engine: str) -> None:
    if not model.terms:
        raise InputError("the model's best setting is w = 0, so there is nothing to export", "Keep the baseline")
    for term in model.terms:
        spec = inputs.variant_of(term).spec
        if (spec and spec.method.per_topic) or term.feature in inputs.other_runs:
            cause = f"{term.feature} depends on the query, and {engine} stores one value for each document"
            raise InputError(cause, "Export a query-independent model, or rerank the engine's hits with `rerank apply`")
        if engine != "terrier":
            _clause(term, "", engine)
    for name in ("depth", "normalise", "admit", "lower_is_better"):
        if getattr(model.policy, name):
            cause = f"{engine} adds a static score to its own at every depth, and the model has {name}"
            raise InputError(cause, f"Tune without {flag_of(name)}")
    if inputs.features.passage_separator:
        cause = "the model gives passages their document's value, which an engine cannot look up"
        raise InputError(cause, "Tune on scores by passage id")


def _all_documents(model: Model, inputs: Inputs) -> tuple[Strings, Terms]:
    """Every id with any value, and the features on those rows plus one last row without a value."""
    ids = joined(part for term in model.terms for part in inputs.ids_of(term)).unique()
    rows = joined([ids, as_strings([_ABSENT])])
    run = Candidates(as_strings(["all"]), np.array([0, len(rows)]), rows, np.arange(len(rows)), np.zeros(len(rows)))
    if model.policy.missing == "error":
        model = replace(model, policy=replace(model.policy, missing="worst"))
    return ids, inputs.terms_of(model, run)


def _write_terrier(ids: Strings, terms: Terms, output: PathLike, bm25: Bm25) -> None:
    """Write the static scores for Terrier.

    Terrier gives an unlisted document 0, so all scores are shifted to make that right.
    """
    totals = np.sum([term.w * feature.curve(term) for term, feature in terms], axis=0)
    scores = totals[:-1] - totals[-1]
    check_writable_ids(ids, spaces_allowed=False)
    with open_output(output) as file:
        write_rows(file, len(ids), lambda rows: [ids[rows], scores[rows]], " ")
    note(
        "Terrier properties:\n  matching.dsms=SimpleStaticScoreModifier\n  ssa.input.type=docno2score\n"
        f"  ssa.input.file={'FILE' if output == '-' else output}\n  ssa.w=1\n  ssa.modified.length=0\n"
        f"  bm25.k_1={bm25.k1:g}\nSet the control bm25.b={bm25.b:g}. The index needs docno among its reverse meta keys."
    )


def _stored_values(term: Term, feature: Feature, engine: str) -> list[float | None]:
    """The values that an engine stores for a term. None leaves the field out, which adds nothing to the score."""
    values, curve = feature.scaled(term).values[:-1], feature.curve(term)
    if values.min() < 0:
        raise InputError(f"{engine} cannot store the negative values of {term.feature}", "Shift them, and tune again")
    if curve[-1]:
        warn(
            f"A document that is not in the bulk file gets no {term.feature} term from {engine}, where `apply` gives "
            f"it {term.w * curve[-1]:.3g}. Score every indexed document, with --nodes, to make the two agree."
        )
    stored = np.clip(1 / np.maximum(values, _SMALLEST) if term.decreasing else values, _SMALLEST, _LARGEST)
    return [value if adds else None for value, adds in zip(stored.tolist(), (curve[:-1] != 0).tolist(), strict=True)]


def _lost_part(value: float | None) -> float | None:
    """What Lucene loses of a value, of which it keeps the first 9 bits."""
    if value is None:
        return None
    fraction, exponent = math.frexp(np.float32(value))
    lost = value - math.ldexp(math.floor(fraction * 2**_KEPT_BITS), exponent - _KEPT_BITS)
    return lost if lost >= _SMALLEST else None


def _requests(ids: Strings, columns: Mapping[str, list[float | None]]) -> Iterator[bytearray]:
    """The bodies of bulk requests, each within the size that a server accepts."""
    body = bytearray()
    for identifier, *values in zip(ids.to_pylist(), *columns.values(), strict=True):
        action, update = {"update": {"_id": identifier}}, {"doc": dict(zip(columns, values, strict=True))}
        lines = f"{json.dumps(action)}\n{json.dumps(update)}\n".encode()
        if body and len(body) + len(lines) > _REQUEST_BYTES:
            yield body
            body = bytearray()
        body += lines
    yield body


def _write_rank_features(ids: Strings, terms: Terms, folder: Path, engine: str, bm25: Bm25) -> int:
    """Return the number of bulk files."""
    columns, clauses = {}, []
    for number, (term, feature) in enumerate(terms, 1):
        field = f"rerank_{number}_{re.sub(r'[^a-z0-9]+', '_', term.feature.lower())[:40]}".rstrip("_")
        columns[field] = _stored_values(term, feature, engine)
        clauses.append(_clause(term, field, engine))
        if term.transform == "linear":  # the other curves flatten, so the lost bits matter little
            columns[f"{field}_rest"] = list(map(_lost_part, columns[field]))
            clauses.append(_clause(term, f"{field}_rest", engine))
    similarity = {"type": "BM25", "k1": bm25.k1, "b": bm25.b}
    files = {
        "settings.json": {"settings": {"index": {"similarity": {"default": similarity}}}},
        "mapping.json": {"properties": {field: {"type": "rank_feature"} for field in columns}},
        "query.json": {"query": {"bool": {"must": [{"match": {"contents": "YOUR QUERY"}}], "should": clauses}}},
    }
    for name, content in files.items():
        write_text(json.dumps(content, indent=2) + "\n", folder / name)
    count = 0
    for count, body in enumerate(_requests(ids, columns), 1):
        with open_output(folder / ("bulk.ndjson" if count == 1 else f"bulk-{count:04}.ndjson")) as file:
            file.write(body)
    write_record({"engine": engine, **asdict(bm25), "factor": bm25.factor}, folder / "export.json")
    return count


def _prepared(config: Config, engine: str, bm25: Bm25) -> tuple[Strings, Terms]:
    recipe, model = config.open(live=True)
    inputs = recipe.inputs
    terms = tuple(replace(term, w=term.w * bm25.factor) for term in model.terms if term.w)
    model = replace(model, terms=terms)
    _check(model, inputs, engine)
    if bm25.bm25_scale is None:
        warn(f"The weights are on the scale of the run that they were tuned on. {_SCALE_ADVICE[engine]}.")
    else:
        note(f"The weights are multiplied by {bm25.factor:.4g}, for BM25 with k1 {bm25.k1:g} and b {bm25.b:g}.")
    return _all_documents(model, inputs)


def export(
    model: Model | PathLike,
    to: Engine,
    output: PathLike | None = None,
    features: FeaturesLike | None = None,
    *,
    bm25_scale: Bm25Scale | None = None,
    k1: float = 0.9,
    b: float = 0.4,
) -> None:
    """Write a query-independent model for a search engine.

    Args:
        output: a folder, by default named after the engine; for terrier a file, by default standard output.
        features: by default, those that the model was tuned on.
        bm25_scale: carry the weights from Anserini's scale of BM25 to this one.
        k1, b: those of the run that the model was tuned on. The engine must use the same.

    Example:
        rerank.export("out/model.json", "elasticsearch", bm25_scale="elasticsearch")
    """
    check_choice("engine", to, get_args(Engine))
    bm25 = Bm25(bm25_scale, k1, b)
    config = resolve(as_features(features), model, {})
    if not config.recipe.has_features:
        cure = "Rerank the engine's hits with rerank.Reranker; see docs/integrations.md"
        raise InputError(
            f"a model of the recipe {config.recipe.name} depends on the query, so no engine can hold it", cure
        )
    if to == "terrier":
        check_outputs([output or "-"], config.files())
        _write_terrier(*_prepared(config, to, bm25), output or "-", bm25)
        return
    folder, names = output or f"{to}-export", ("settings.json", "mapping.json", "query.json", "bulk.ndjson")
    with claim_folder(folder, names, config.files()), output_folder(folder, config.files(), "export.json") as scratch:
        count = _write_rank_features(*_prepared(config, to, bm25), scratch, to, bm25)
    bulk = "bulk.ndjson" if count == 1 else f"each of the {count} bulk*.ndjson files"
    note(
        f"In {folder}: create the index with settings.json, PUT mapping.json to INDEX/_mapping, "
        f"POST {bulk} to INDEX/_bulk, and search with query.json."
    )
