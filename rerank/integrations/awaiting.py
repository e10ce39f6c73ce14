"""Reranking is synchronous, and a store's client may not be."""

import asyncio
import inspect
import threading
from collections.abc import Callable
from contextvars import ContextVar
from functools import cache
from typing import Any, TypeVar

Result = TypeVar("Result")
_callers_loop: ContextVar[asyncio.AbstractEventLoop | None] = ContextVar("callers_loop", default=None)


async def in_a_thread(work: Callable[[], Result]) -> Result:
    """Do some work beside the event loop. What it needs `awaited` runs on that loop, where the client's sockets are."""
    token = _callers_loop.set(asyncio.get_running_loop())
    try:
        return await asyncio.to_thread(work)
    finally:
        _callers_loop.reset(token)


@cache
def _own_loop() -> asyncio.AbstractEventLoop:
    loop = asyncio.new_event_loop()
    threading.Thread(target=loop.run_forever, daemon=True).start()
    return loop


def awaited(answer: Any) -> Any:
    """A store's answer, whether its client is asynchronous or not."""
    if not inspect.iscoroutine(answer):
        return answer
    return asyncio.run_coroutine_threadsafe(answer, _callers_loop.get() or _own_loop()).result()
