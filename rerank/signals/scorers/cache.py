"""Scores on disk, by model, query and text. Only a hash of those three is stored, so the file holds no text."""

import hashlib
import os
import sqlite3
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import NamedTuple

from rerank.core.notices import warn

_MOST_SCORES = 10_000_000  # some 700 MB; beyond that, the oldest go
_DROP_THE_OLDEST = "DELETE FROM scores WHERE rowid <= (SELECT max(rowid) FROM scores) - ?"
_WAIT = 60  # seconds, for another process to finish its write


class Entry(NamedTuple):
    score: float
    is_cut: bool


def default_folder() -> Path:
    if chosen := os.environ.get("RERANK_CACHE"):
        return Path(chosen)
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "rerank"


def key_of(model: str, query: str, text: str) -> bytes:
    joined = f"{len(model)} {len(query)} {model}{query}{text}"
    return hashlib.blake2b(joined.encode(errors="surrogatepass"), digest_size=16).digest()


class ScoreCache:
    """One SQLite file, which several threads and processes may share. If it fails, the work goes on without it."""

    def __init__(self, folder: Path) -> None:
        self._file = folder / "scores.sqlite"

    @contextmanager
    def _transaction(self) -> Iterator[sqlite3.Connection]:
        """Each gets a connection of its own, since one cannot cross threads or a fork."""
        self._file.parent.mkdir(parents=True, exist_ok=True, mode=0o700)
        with closing(sqlite3.connect(self._file, timeout=_WAIT)) as connection, connection:
            connection.execute("CREATE TABLE IF NOT EXISTS scores (key BLOB UNIQUE, score REAL, is_cut INTEGER)")
            yield connection

    def _warn(self, error: Exception) -> None:
        warn(f"{self._file} cannot be used ({error}), so scores are not kept. Delete it, or give --scorer-cache.")

    def get(self, keys: Sequence[bytes]) -> dict[bytes, Entry]:
        """The scores of those keys that are known."""
        found = {}
        try:
            with self._transaction() as connection:
                for key in keys:
                    for score, is_cut in connection.execute("SELECT score, is_cut FROM scores WHERE key = ?", (key,)):
                        found[key] = Entry(score, bool(is_cut))
        except (sqlite3.Error, OSError) as error:
            self._warn(error)
        return found

    def put(self, scores: Mapping[bytes, Entry]) -> None:
        rows = [(key, *scored) for key, scored in scores.items()]
        try:
            with self._transaction() as connection:
                connection.executemany("INSERT OR IGNORE INTO scores VALUES (?, ?, ?)", rows)
                connection.execute(_DROP_THE_OLDEST, (_MOST_SCORES,))
        except (sqlite3.Error, OSError) as error:
            self._warn(error)
