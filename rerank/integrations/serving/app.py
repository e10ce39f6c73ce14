"""The HTTP side: the routes, the key and the limits."""

import asyncio
import hmac
import json
import logging
import traceback
from collections.abc import Callable
from concurrent.futures import Executor
from functools import partial
from typing import Any

from starlette.applications import Starlette
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect, Request
from starlette.responses import Response
from starlette.routing import Route

from rerank.core.errors import InputError
from rerank.integrations.serving import native, protocols
from rerank.integrations.serving.options import ServerOptions
from rerank.integrations.serving.requests import Fields, Refusal
from rerank.integrations.serving.service import Service
from rerank.signals.scorers.source import ScorerError

Handler = Callable[[Service, Fields], Any]
_ROUTES: dict[str, Handler] = {
    "/v2/rerank": protocols.cohere,
    "/v1/rerank": protocols.cohere,
    "/rerank": protocols.either,
    "/hits": native.hits,
    "/pages/replace": native.replace,
    "/pages/remove": native.remove,
    "/clicks": native.click,
}
_BODY_SECONDS = 30  # a client that sends slowly holds a place in the queue
_HEADERS = {401: {"WWW-Authenticate": "Bearer"}, 429: {"Retry-After": "1"}}

logger = logging.getLogger("rerank")


def _json(content: Any, status: int = 200) -> Response:
    return Response(json.dumps(content, allow_nan=False), status, _HEADERS.get(status), "application/json")


def _error(message: str, status: int) -> Response:
    """Cohere's clients read `message`, and TEI's read `error`."""
    return _json({"message": message, "error": message}, status)


def _log_failure(error: Exception) -> None:
    """Only its kind and its place, since its message may quote a request."""
    frames = traceback.extract_tb(error.__traceback__)[-3:]
    logger.error(
        "A request failed: %s in %s", type(error).__name__, ", ".join(f"{each.name}:{each.lineno}" for each in frames)
    )


class _Door:
    """Lets a request in, and hands it to a thread. The event loop stays free to answer others at once."""

    def __init__(self, service: Service, options: ServerOptions, key: str | None, threads: Executor) -> None:
        self._service = service
        self._options = options
        self._key = key
        self._threads = threads
        self._inside = 0

    def _check_access(self, request: Request) -> None:
        if self._key is None:
            if "origin" in request.headers:  # any web page that the user visits could reach loopback
                raise Refusal("Requests from a browser need a server with a key.", 403)
            return
        scheme, _, sent = request.headers.get("authorization", "").partition(" ")
        is_right = hmac.compare_digest(sent.strip().encode("latin-1"), self._key.encode())
        if not is_right or scheme.lower() != "bearer":
            raise Refusal("The key is missing or wrong. Send it as Authorization: Bearer KEY.", 401)

    async def _body(self, request: Request) -> bytes:
        most = self._options.max_megabytes << 20
        too_large = Refusal(f"The body is larger than {self._options.max_megabytes} MB.", 413)
        if int(request.headers.get("content-length", 0)) > most:
            raise too_large
        body = bytearray()
        try:
            async with asyncio.timeout(_BODY_SECONDS):
                async for part in request.stream():
                    body += part
                    if len(body) > most:
                        raise too_large
        except (TimeoutError, ClientDisconnect):
            raise Refusal("The body did not arrive.", 408) from None
        return bytes(body)

    def _work(self, handler: Handler, body: bytes) -> Response:
        try:
            return _json(handler(self._service, Fields(body, self._options.max_documents)))
        except Refusal:
            raise
        except ScorerError as error:  # its message may quote the scorer's service, which is not the client's business
            _log_failure(error)
            return _error("The scorer failed.", 502)
        except InputError as error:
            return _error(str(error), 400)
        except Exception as error:
            _log_failure(error)
            return _error("The server failed.", 500)

    async def enter(self, handler: Handler, request: Request) -> Response:
        try:
            self._check_access(request)
            if self._inside >= self._options.max_queue:
                raise Refusal("The server is busy. Try again shortly.", 429)
            self._inside += 1
            try:
                body = await self._body(request)
                return await asyncio.get_running_loop().run_in_executor(self._threads, self._work, handler, body)
            finally:
                self._inside -= 1
        except Refusal as refusal:
            return _error(str(refusal), refusal.status)


async def _health(request: Request) -> Response:
    return _json({"status": "ok"})


async def _no_such_route(request: Request, error: Any) -> Response:
    return _error(f"{error.detail}. The routes are GET /health, and POST {', '.join(_ROUTES)}.", error.status_code)


def make_app(service: Service, options: ServerOptions, key: str | None, threads: Executor) -> Starlette:
    door = _Door(service, options, key, threads)
    routes = [Route(path, partial(door.enter, handler), methods=["POST"]) for path, handler in _ROUTES.items()]
    return Starlette(routes=[Route("/health", _health), *routes], exception_handlers={HTTPException: _no_such_route})
