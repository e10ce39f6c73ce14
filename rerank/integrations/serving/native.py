"""The routes that give what the protocols cannot: hits by id, admitted documents, reasons, changes and clicks."""

from typing import Any

from rerank.integrations.serving.requests import Fields, Refusal, checked
from rerank.integrations.serving.service import Service


def _hit(given: Any, name: str) -> Any:
    if not isinstance(given, dict):
        return given
    if not given.keys() <= {"id", "score"}:
        raise Refusal(f"{name} may have only the fields id and score.")
    score = given.get("score")
    return checked(given.get("id"), f"{name}.id", str, int), score if score is None else checked(
        score, f"{name}.score", float
    )


def hits(service: Service, fields: Fields) -> dict[str, Any]:
    fields.only(("query", "hits", "allow", "top_n", "explain", "min_score"))
    query = fields.query()
    given = [_hit(each, f"hits[{place}]") for place, each in enumerate(fields.each("hits", str, int, dict))]
    allow = None
    if "allow" in fields.content:  # null could mean all or nothing, so it is refused
        listed = checked(fields.content["allow"], "allow", list)
        allow = {str(checked(each, "Each item of allow", str, int)) for each in listed}
    min_score = fields.get("min_score", float, default=0)
    if not 0 <= min_score <= 1 or (min_score and not service.reranker.has_a_scorer):
        raise Refusal("min_score must lie from 0 to 1, and needs a server with --scorer.")
    top_n, explain = fields.top_n(), fields.get("explain", bool, default=False)

    reranker = service.reranker
    found = reranker(query, given, explain=explain, allow=service.without_the_learnt(allow))
    found = [hit for hit in found if (hit.relevance or 0) >= min_score][:top_n]
    admitted = [hit.doc_id for hit in found if hit.place is None and hit.doc_id in reranker]
    titles, texts, _ = reranker.documents(admitted)
    contents = {each: {"title": title, "text": text} for each, title, text in zip(admitted, titles, texts, strict=True)}
    results = []
    for hit in found:
        result = {"id": hit.doc_id, "score": hit.score, "place": hit.place, "relevance": hit.relevance}
        results.append(result | ({"reason": hit.reason} if explain else {}) | contents.get(hit.doc_id, {}))
    return {"hits": results}


def replace(service: Service, fields: Fields) -> dict[str, Any]:
    fields.only(("parent", "chunks", "partition"))
    parent, chunks = fields.get("parent", str), fields.each("chunks", dict)  # a string would be taken for a file
    return {"removed": service.change("replace", parent=parent, records=chunks, partition=_partition(fields))}


def remove(service: Service, fields: Fields) -> dict[str, Any]:
    fields.only(("ids", "parents", "partition"))
    ids, parents = fields.each("ids", str, int, default=[]), fields.each("parents", str, default=[])
    if not ids and not parents:
        raise Refusal("ids or parents must name something.")
    return {"removed": service.change("remove", ids=ids or None, parents=parents or None, partition=_partition(fields))}


def _partition(fields: Fields) -> str | None:
    partition = fields.get("partition", str, int, default=None)
    return None if partition is None else str(partition)


def click(service: Service, fields: Fields) -> dict[str, Any]:
    fields.only(("query", "id"))
    service.change("record", query=fields.query(), doc_id=fields.get("id", str, int))
    return {}
