"""Passages to measure on: real ones, and seeded ones for larger sizes."""

import html
import json
import re
import subprocess
from collections.abc import Iterable, Iterator
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from measuring import Places

from rerank.formats.corpora.reading import read_corpus
from rerank.formats.output.files import open_output

REAL = 400_000
MARCO = 8_800_000  # as many passages as MS MARCO has
_SHARED = ("arguana", "chroma", "dl19", "musique", "nfcorpus", "obliqa", "qmsum", "twowiki")
_PACKAGES = (
    "debian-handbook", "linux-doc-6.1", "postgresql-doc-15", "python3.11-doc",
    *(f"libreoffice-help-{code}" for code in ("en-us", "de", "es", "fr", "it", "ja", "pl", "ru", "zh-cn")),
)  # fmt: skip
_LENGTH = 56  # words, as in MS MARCO
_NOT_TEXT = re.compile(r"<(script|style|nav|head|aside)\b.*?</\1>|<[^>]*>", re.DOTALL)


def write_records(records: Iterable[dict[str, Any]], path: Path) -> Path:
    with open_output(path) as file:
        for record in records:
            file.write(f"{json.dumps(record, ensure_ascii=False)}\n".encode())
    return path


def _debian_pages(folder: Path) -> Iterator[tuple[str, str]]:
    """Each page's title and text. The packages are unpacked, not installed."""
    if not folder.exists():
        folder.mkdir()
        subprocess.run(["apt-get", "download", "-qq", *_PACKAGES], cwd=folder, check=True)
        for package in folder.glob("*.deb"):
            subprocess.run(["dpkg", "-x", package, folder], check=True)
    for file in sorted(folder.rglob("*.html")):
        if not file.is_symlink():
            page = file.read_text("utf-8", "replace")
            title = re.search(r"<title[^>]*>(.*?)(?: &#8212;| —|</title>)", page, re.DOTALL)
            yield html.unescape(title[1]).strip() if title else "", html.unescape(_NOT_TEXT.sub(" ", page))


def _real_records(places: Places) -> Iterator[dict[str, str]]:
    """Whole pages in a seeded order, so that the first tenth is a fair sample."""
    pages = list(_debian_pages(places.work / "debian"))
    for name in _SHARED:
        for document in read_corpus([places.data / name / "docs.jsonl"]):
            title = document.record.get("title", "")
            pages.append((title, document.text.removeprefix(title)))
    for number in np.random.default_rng(0).permutation(len(pages)).tolist():
        title, text = pages[number]
        words = text.split()
        for place, first in enumerate(range(0, len(words), _LENGTH)):
            yield {"id": f"d{number}#{place}", "title": title, "text": " ".join(words[first : first + _LENGTH])}


def real_passages(places: Places, count: int = REAL) -> Path:
    """Cut from the shared corpora and from Debian's documentation, with its translations."""
    whole = places.work / "real.jsonl"
    if not whole.exists():
        write_records(_real_records(places), whole)
    path = places.work / f"real-{count}.jsonl"
    if not path.exists():
        with whole.open(encoding="utf-8") as file:
            records = list(map(json.loads, islice(file, count)))
        assert len(records) == count, f"there are only {len(records):,} real passages"
        write_records(records, path)
    return path


def _made_up_words(count: int, random: np.random.Generator) -> np.ndarray:
    syllables = np.array([start + vowel for start in "bcdfgklmnprstvz" for vowel in "aeiou" * 5 + "éü"], object)
    return syllables[random.integers(len(syllables), size=(count, 3))].sum(axis=1)


def _seeded_lines(count: int) -> Iterator[bytes]:
    """Four passages make a titled document. Each has words of its subject, a name, and another document's title."""
    random = np.random.default_rng(0)
    words = _made_up_words(500_000, random)
    names = np.array([word.capitalize() for word in _made_up_words(5000, random)], object)
    frequencies = np.cumsum(1 / np.arange(20, len(words) + 20))

    def language(shape: tuple[int, int]) -> np.ndarray:
        return np.searchsorted(frequencies, random.random(shape) * frequencies[-1])

    def named(numbers: np.ndarray) -> np.ndarray:
        return names[numbers % len(names)] + " " + names[numbers // len(names) % len(names)]

    subjects = language((count // 200 + 1, 100))
    for first in range(0, count, 10_000):
        numbers = np.arange(first, min(first + 10_000, count))
        shape = (len(numbers), _LENGTH - 4)
        own = subjects[numbers[:, None] // 200, (100 ** random.random(shape)).astype(int) - 1]
        rows = words[np.where(random.random(shape) < 0.4, own, language(shape))]
        rows[:, 10] = named(random.integers(count // 4, size=len(numbers)))
        rows[:, 30] = named(random.integers(count // 4, count // 2, size=len(numbers)))
        lines = (
            f'{{"id": "d{number // 4}#{number % 4}", "title": "{title}", "text": "{" ".join(row)}."}}\n'
            for number, title, row in zip(numbers.tolist(), named(numbers // 4), rows.tolist(), strict=True)
        )
        yield "".join(lines).encode()


def seeded_passages(places: Places, count: int) -> Path:
    """Made-up words with accents, titles and names."""
    path = places.work / f"seeded-{count}.jsonl"
    if not path.exists():
        with open_output(path) as file:
            for lines in _seeded_lines(count):
                file.write(lines)
    return path
