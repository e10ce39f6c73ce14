"""The server's options. This file imports nothing heavy, since --help reads it."""

from dataclasses import dataclass
from typing import Any

from rerank.core.errors import check_range
from rerank.core.notices import unused
from rerank.core.options import changed, option

KEY_VARIABLE = "RERANK_API_KEY"


@dataclass(frozen=True)
class ServerOptions:
    host: str = option("127.0.0.1", "The address to listen on. Any but loopback needs a key.", "HOST")
    port: int = option(8000, "The port, or 0 for any that is free.", "PORT")
    key_file: Any = option(None, f"A file with the key that clients must send. Default: {KEY_VARIABLE}.", "FILE")
    learn: bool = option(False, "Keep the texts of requests in memory, as a corpus.")
    learn_limit: int = option(50_000, "How many texts --learn keeps. The longest unused go first.", "N")
    changes: Any = option(None, "Allow changes and clicks, and keep them in this file.", "FILE")
    max_megabytes: int = option(32, "The largest request.", "N")
    max_documents: int = option(2000, "The most documents in a request.", "N")
    max_queue: int = option(64, "The most requests that may be waiting or at work.", "N")

    def __post_init__(self) -> None:
        check_range("--port", self.port, 0, 65_535)
        for name in ("learn_limit", "max_megabytes", "max_documents", "max_queue"):
            check_range(name, getattr(self, name), 1)
        if not self.learn:
            unused(changed(self, "learn_limit"), "without --learn")
