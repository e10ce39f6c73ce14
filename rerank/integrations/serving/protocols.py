"""The two protocols that applications speak. They send bare texts, and take no other document in the answer.

Jina's and vLLM's are Cohere's with a few more fields. `model` and the hints on cutting long texts are accepted, and
change nothing: the server has one way to rank, and a request never chooses what it loads.
"""

import uuid
from typing import Any

from rerank.integrations.serving.requests import Fields, Refusal, checked
from rerank.integrations.serving.service import Service


def _text_of(document: Any, name: str, rank_fields: list[str]) -> str:
    """A document's text. Of an object, the `rank_fields` count, in their order."""
    if isinstance(document, str):
        return document
    parts = [
        checked(document[key], f"{name}.{key}", str, float) for key in rank_fields if document.get(key) is not None
    ]
    if not parts:
        raise Refusal(f"{name} has no field {' or '.join(rank_fields)}.")
    return "\n".join(map(str, parts))


def cohere(service: Service, fields: Fields) -> dict[str, Any]:
    query, documents = fields.query(), fields.each("documents", str, dict)
    rank_fields = fields.each("rank_fields", str, default=[]) or ["text"]
    texts = [_text_of(each, f"documents[{place}]", rank_fields) for place, each in enumerate(documents)]
    top_n, model = fields.top_n(), fields.get("model", str, default="rerank")
    returns_documents = fields.get("return_documents", bool, default=False)
    results = []
    for index, score in service.rank_texts(query, texts)[:top_n]:
        result: dict[str, Any] = {"index": index, "relevance_score": score}
        if returns_documents:
            given = documents[index] if isinstance(documents[index], dict) else {}
            result["document"] = {"text": texts[index], **given}
        results.append(result)
    meta = {"api_version": {"version": "2"}, "billed_units": {"search_units": 1}}
    return {"id": str(uuid.uuid4()), "model": model, "results": results, "meta": meta, "usage": {"total_tokens": 0}}


def tei(service: Service, fields: Fields) -> list[dict[str, Any]]:
    query, texts = fields.query(), fields.each("texts", str)
    if fields.get("raw_scores", bool, default=False):
        raise Refusal("raw_scores is not offered, since a ranking here is more than a model's logits.")
    top_n, returns_text = fields.top_n(), fields.get("return_text", bool, default=False)
    results = []
    for index, score in service.rank_texts(query, texts)[:top_n]:
        results.append({"index": index, "score": score} | ({"text": texts[index]} if returns_text else {}))
    return results


def either(service: Service, fields: Fields) -> Any:
    """Both use the path /rerank. The field with the texts tells them apart."""
    if "texts" not in fields.content:
        return cohere(service, fields)
    if fields.content.get("documents", fields.content["texts"]) != fields.content["texts"]:
        raise Refusal("documents and texts differ. Send one of them.")
    return tei(service, fields)
