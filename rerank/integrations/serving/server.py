"""Start the server, safely, and stop it without losing what is in flight."""

import ipaddress
import logging
import os
import socket
import warnings
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

from rerank.core import notices
from rerank.core.errors import InputError, RerankWarning, require
from rerank.core.notices import note, unused
from rerank.corpus.options import is_url
from rerank.integrations.serving.journal import open_journal
from rerank.integrations.serving.options import KEY_VARIABLE, ServerOptions
from rerank.integrations.serving.service import Service
from rerank.ranking.reranker import Reranker

_THREADS_FOR_A_SERVICE = 8  # they mostly wait. Any other work is fastest on one, since it holds Python's lock
_KEEP_ALIVE = 75  # seconds; longer than most clients keep a connection, so they do not find it closed


def _key(options: ServerOptions) -> str | None:
    if options.key_file is None and KEY_VARIABLE not in os.environ:
        return None
    if options.key_file is not None and KEY_VARIABLE in os.environ:
        raise InputError(f"both --key-file and {KEY_VARIABLE} give a key", "Keep one")
    key = os.environ[KEY_VARIABLE] if options.key_file is None else Path(options.key_file).read_text(errors="replace")
    key = key.strip()
    if not key or not key.isascii() or not key.isprintable():
        raise InputError("the key is empty, or is not one line of ASCII", f"Set {KEY_VARIABLE} or --key-file again")
    return key


def _bound(options: ServerOptions, has_key: bool) -> socket.socket:
    """A socket that does not listen yet. So a port that is taken is reported before the corpus is read."""
    try:
        family, kind, protocol, _, address = socket.getaddrinfo(options.host, options.port, type=socket.SOCK_STREAM)[0]
    except (OSError, UnicodeError) as error:
        raise InputError(f"--host {options.host!r} is no address ({error})", "Give one such as 127.0.0.1") from error
    if not has_key and not ipaddress.ip_address(address[0]).is_loopback:
        raise InputError(f"other machines could reach {options.host}", f"Set a key in {KEY_VARIABLE} or --key-file")
    listener = socket.socket(family, kind, protocol)
    if os.name == "posix":
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    try:
        listener.bind(address)
    except OSError as error:
        listener.close()
        raise InputError(f"port {options.port} cannot be used ({error.strerror})", "Give another --port") from error
    return listener


def _reranker(corpus: Any, options: ServerOptions, ranking: Mapping[str, Any]) -> Reranker:
    has_a_model = ranking.get("model") is not None
    if corpus is None and not has_a_model and "scorer" not in ranking and not options.learn:
        cause = "with no corpus and no scorer, only one request's texts are known, and those rank worse than as sent"
        raise InputError(cause, "Give a corpus, --scorer or --learn")
    unused({"min_score"} & set(ranking), "on a server, which must return every text", "Send min_score to /hits")
    if corpus is None and not has_a_model:
        corpus = []
    if not has_a_model and "scorer" not in ranking:
        ranking = {**ranking, "text_match": True}
    return Reranker(corpus, store_text=True, **ranking)


def _keep_requests_out_of_the_log() -> None:
    """Notes and warnings about a query may quote it."""
    warnings.simplefilter("ignore", RerankWarning)
    notices.logger.setLevel(logging.ERROR)
    notices.show_progress_with(None)


def serve(corpus: Any, options: ServerOptions, ranking: Mapping[str, Any]) -> None:
    """Serve until SIGTERM or Ctrl-C. `ranking` has the options of `Reranker`."""
    uvicorn = require("uvicorn", "serve")
    require("starlette", "serve")
    from rerank.integrations.serving.app import make_app

    key = _key(options)
    with ExitStack() as stack:
        listener = stack.enter_context(_bound(options, key is not None))
        reranker = _reranker(corpus, options, ranking)
        journal = options.changes and stack.enter_context(open_journal(options.changes, reranker.fingerprint))
        service = Service(reranker, options.learn_limit if options.learn else None, journal)
        threads = ThreadPoolExecutor(_THREADS_FOR_A_SERVICE if is_url(ranking.get("scorer")) else 1)
        app = make_app(service, options, key, stack.enter_context(threads))
        settings = {"log_level": "critical", "access_log": False, "lifespan": "off", "timeout_keep_alive": _KEEP_ALIVE}
        server = uvicorn.Server(uvicorn.Config(app, server_header=False, **settings))
        listener.listen()
        host, port = listener.getsockname()[:2]
        note(f"Listening on http://{f'[{host}]' if ':' in host else host}:{port}")
        _keep_requests_out_of_the_log()
        with suppress(KeyboardInterrupt):  # uvicorn passes the signal on once it has finished
            server.run([listener])
