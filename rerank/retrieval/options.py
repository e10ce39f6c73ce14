"""How to index and how to search."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any, Literal, TypeAlias

from rerank.core.errors import InputError, check_range
from rerank.core.grids import check_size
from rerank.core.notices import unused
from rerank.core.options import changed, check_choices, option


@dataclass(frozen=True)
class Analysis:
    """How text becomes terms. None stands for what the index records, or else for Anserini's English."""

    language: str | None = option(None, "A code such as de, fr or zh; none only splits at spaces. Default: en.", "CODE")
    stemmer: Literal["porter", "krovetz", "none"] | None = option(None, "For English. Default: porter.")
    keep_stopwords: bool | None = option(None, "For English. Default: drop them.", None, "--keep-stopwords")

    def __post_init__(self) -> None:
        check_choices(self)
        if self.language not in (None, "en") and (self.stemmer or self.keep_stopwords):
            cause = f"the language {self.language} has its own stemmer and stop words"
            raise InputError(cause, "Leave out --stemmer and --keep-stopwords")

    def completed(self) -> "Analysis":
        if self.language not in (None, "en"):
            return Analysis(self.language)
        return Analysis("en", self.stemmer or "porter", bool(self.keep_stopwords))

    def describe(self) -> str:
        if self.language != "en":
            return f"language {self.language}"
        return f"English, stemmer {self.stemmer}, stop words {'kept' if self.keep_stopwords else 'dropped'}"


@dataclass(frozen=True)
class SearchSettings(Analysis):
    k1: float = option(0.9, "BM25's term saturation.", None, "--k1")
    b: float = option(0.4, "BM25's length normalisation.", None, "--b")
    hits: int = option(1000, "Documents for each topic.")
    similarity: Literal["bm25", "tfidf"] = option("bm25", "tfidf is Lucene's classic similarity.")
    rm3: bool = option(False, "Expand queries with RM3.")
    fb_terms: int = option(10, "RM3's expansion terms.")
    fb_docs: int = option(10, "RM3's feedback documents.")
    original_weight: float = option(0.5, "RM3's weight of the original query.")
    threads: int | None = option(None, "Default: the cores, up to 8.")

    def __post_init__(self) -> None:
        super().__post_init__()
        check_range("k1", self.k1, 0, 1e6)
        for name in ("b", "original_weight"):
            check_range(name, getattr(self, name), 0, 1)
        for name in ("hits", "fb_terms", "fb_docs"):
            check_range(name, getattr(self, name), 1, 2**31 - 1)
        if self.threads is not None:
            check_range("threads", self.threads, 1, 1024)

    def refuse_unused(self) -> None:
        if not self.rm3:
            unused(
                changed(self, "fb_terms", "fb_docs", "original_weight"), "without --rm3", "Add that, or leave it out"
            )
        if self.similarity != "bm25":
            unused([f"--{name}" for name in changed(self, "k1", "b")], f"with --similarity {self.similarity}")

    @property
    def analysis(self) -> Analysis:
        return Analysis(self.language, self.stemmer, self.keep_stopwords)

    @property
    def label(self) -> str:
        feedback = f"-rm3-{self.fb_terms}-{self.fb_docs}-{self.original_weight:g}" if self.rm3 else ""
        return f"k1-{self.k1:g}-b-{self.b:g}{feedback}"

    @property
    def tag(self) -> str:
        return f"{self.similarity}+rm3" if self.rm3 else self.similarity


Axes: TypeAlias = Mapping[str, Sequence[Any]]
_MOST_FIRST_STAGES = 1000
_BM25_GRID: Axes = {"k1": [0.9, 1.2, 2.0, 3.0], "b": [0.4, 0.75, 0.9]}
_RM3_GRID: Axes = {
    "rm3": [True],
    "k1": [0.9, 2.0],
    "b": [0.4, 0.75],
    "fb_terms": [10, 30],
    "original_weight": [0.3, 0.6],
}


def first_stage_grid(base: SearchSettings, axes: Axes) -> list[SearchSettings]:
    """Every combination of the axes. Without any: twelve settings of BM25, and sixteen of RM3."""
    grid = []
    for own in [axes] if axes else [_BM25_GRID, _RM3_GRID]:
        check_size(math.prod(map(len, own.values())), _MOST_FIRST_STAGES, "first stages")
        for point in product(*own.values()):
            values = dict(zip(own, point, strict=True))
            if not values.get("rm3", base.rm3):  # these would only repeat the same search
                values = {name: value for name, value in values.items() if name in ("k1", "b", "rm3")}
            grid.append(replace(base, **values))
    return list(dict.fromkeys(grid))
