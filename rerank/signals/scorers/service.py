"""Ask a reranking service that speaks Cohere's protocol or that of Text Embeddings Inference (TEI)."""

import json
import os
import re
import time
import urllib.request
from collections.abc import Sequence
from http.client import HTTPException
from typing import Any
from urllib.error import HTTPError
from urllib.parse import urlsplit

from rerank.core.errors import InputError, shown
from rerank.signals.scorers.source import Answer, ScorerError, Source

KEY_VARIABLE = "RERANK_SCORER_KEY"
_BATCH = 32  # texts; TEI takes no more by default
_PAUSES = (0.5, 1.0, 2.0, 4.0)  # seconds before each further try
_LONGEST_PAUSE = 30.0
_LARGEST_ANSWER = 64 << 20  # bytes
_LOOPBACK = ("localhost", "127.0.0.1", "::1")
# The fields that hold the texts. Where the path does not tell the protocol, the first request has both.
_COHERE, _TEI, _BOTH = ("documents",), ("texts",), ("documents", "texts")


class _Rejected(ScorerError):
    """The service does not understand the request."""


class _NoRedirects(urllib.request.HTTPRedirectHandler):
    """A redirect could take the key and the texts to another host."""

    def redirect_request(self, *_: Any, **__: Any) -> None:
        return None


def _pause_asked(error: HTTPError) -> float:
    asked = error.headers.get("Retry-After", "")
    return min(float(asked), _LONGEST_PAUSE) if re.fullmatch(r"\d+(\.\d+)?", asked) else 0.0


class Service(Source):
    def __init__(self, url: str, model: str | None, timeout: float) -> None:
        try:
            parts = urlsplit(url)
        except ValueError as error:
            raise InputError("the scorer's URL is malformed", "Give one such as http://localhost:8080") from error
        if parts.username is not None:
            raise InputError("the scorer's URL holds a password, which reports would keep", f"Set {KEY_VARIABLE}")
        parts = parts._replace(path=parts.path.rstrip("/") or "/rerank", fragment="")
        self.name = parts._replace(query="").geturl()
        self.identity = f"{parts.geturl()} {model}"
        self._url = parts.geturl()
        self._model = model
        self._timeout = timeout
        self._protocols: list[tuple[str, ...]] = [_BOTH, _TEI, _COHERE]
        if re.search(r"/v\d+/rerank$", parts.path):
            self._protocols = [_COHERE]
        proxies = urllib.request.ProxyHandler({} if parts.hostname in _LOOPBACK else None)
        self._opener = urllib.request.build_opener(_NoRedirects, proxies)

    def _refusal(self, error: HTTPError, key: str) -> ScorerError:
        with error:
            said = error.read(2000).decode(errors="replace")
        cause = f"the service answers {error.code}: {shown(said.replace(key, '...') if key else said, 200)}"
        if error.code in (401, 403):
            return ScorerError(cause, f"Put its key into the environment variable {KEY_VARIABLE}", self.name)
        if error.code in (400, 422):
            return _Rejected(cause, "Check --scorer-model", self.name)
        return ScorerError(cause, "Check the URL and the service", self.name)

    def _post(self, body: dict[str, Any]) -> bytes:
        """Send one request. A busy or failing service gets a few more tries."""
        key = os.environ.get(KEY_VARIABLE, "").strip()
        if not (key.isascii() and key.isprintable()):
            raise InputError(f"{KEY_VARIABLE} has characters that no key has", "Set it again")
        headers = {"Content-Type": "application/json", **({"Authorization": f"Bearer {key}"} if key else {})}
        request = urllib.request.Request(self._url, json.dumps(body).encode(), headers)
        pauses = list(_PAUSES)
        while True:
            try:
                with self._opener.open(request, timeout=self._timeout) as response:
                    return bytes(response.read(_LARGEST_ANSWER))
            except HTTPError as error:
                if not pauses or (error.code != 429 and error.code < 500):
                    raise self._refusal(error, key) from None
                error.close()
                time.sleep(max(pauses.pop(0), _pause_asked(error)))
            except (OSError, HTTPException) as error:
                reason = getattr(error, "reason", error)
                if isinstance(reason, TimeoutError):
                    cause = f"the service gave no answer in {self._timeout:g} s"
                    raise ScorerError(cause, "Raise --scorer-timeout", self.name) from None
                if not pauses or not isinstance(reason, ConnectionResetError | HTTPException):
                    raise ScorerError(f"the service cannot be reached ({reason})", "Check the URL", self.name) from None
                time.sleep(pauses.pop(0))

    def _body(self, fields: tuple[str, ...], query: str, texts: Sequence[str]) -> dict[str, Any]:
        body: dict[str, Any] = {"query": query, **dict.fromkeys(fields, texts)}
        if fields != _COHERE:
            body["truncate"] = True
        if fields != _TEI:
            body["top_n"] = len(texts)
        return body | ({"model": self._model} if self._model else {})

    def _scores_in(self, answer: bytes, count: int) -> list[Any]:
        """The scores in the order of the texts. The answer's form also tells which protocol the service speaks."""
        try:
            data = json.loads(answer)
            results = data if isinstance(data, list) else data.get("results", data.get("data"))
            scores = {each["index"]: each.get("relevance_score", each.get("score")) for each in results}
        except (ValueError, TypeError, KeyError, AttributeError, RecursionError):
            cause = "the answer is no list of results with an index and a score"
            raise ScorerError(cause, "Give the URL of a Cohere-style or TEI service", self.name) from None
        if len(results) != count or set(scores) != set(range(count)):
            cause = f"the answer has {len(results)} results, but not one for each of the {count} texts"
            raise ScorerError(cause, "Check the service", self.name)
        if self._protocols[0] == _BOTH:
            self._protocols = [_TEI if isinstance(data, list) else _COHERE]
        return [scores[index] for index in range(count)]

    def _batch(self, query: str, texts: Sequence[str]) -> list[Any]:
        *earlier, last = self._protocols
        for fields in earlier:
            try:
                return self._ask(fields, query, texts)
            except _Rejected:
                continue
        return self._ask(last, query, texts)

    def _ask(self, fields: tuple[str, ...], query: str, texts: Sequence[str]) -> list[Any]:
        answer = self._post(self._body(fields, query, texts))
        self._protocols = [fields]
        return self._scores_in(answer, len(texts))

    def answer(self, query: str, texts: Sequence[str]) -> Answer:
        batches = (texts[first : first + _BATCH] for first in range(0, len(texts), _BATCH))
        return Answer([score for batch in batches for score in self._batch(query, batch)])
