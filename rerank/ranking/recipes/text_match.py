"""What `--text-match` does: the corpus recipe, after a closer look at how the query matches each candidate's text.

The text first improves the hits, so that rewards spread from better ones. Its signals then join the weighted sum.
`rerank/signals/text/` computes them, and docs/methods.md has a worked example.

The untuned weights follow three rules. The text acts mostly through the rewards, so its own weights are small. Words
that travel along a graph count for more, since the run cannot know of them. And the graphs keep about the weights of
the corpus recipe, except that a mention needs more to be heard beside the text, since the next hop seldom has
the query's words.
"""

from typing import ClassVar

from rerank.core.errors import InputError
from rerank.ranking.models.options import Policy
from rerank.ranking.recipes.weighted_sum import WeightedSum
from rerank.signals.graphs import Links, Mentions, Names, Sequence, Similar
from rerank.signals.text.along_graphs import Context, Contrast, Hop, ParentWords, SimilarWords
from rerank.signals.text.proximity import Phrase, WideWindow, Window
from rerank.signals.text.titles import Opening, SpecificTitle, TitleWords
from rerank.signals.text.trust import Lead
from rerank.signals.text.words import Cosine, Length, RareWords, Words


class TextMatch(WeightedSum):
    name: ClassVar = "text-match"
    takes: ClassVar = {*WeightedSum.takes, "text_match"}
    text_evidence: ClassVar = "the text alone"
    uses: ClassVar = (
        *(Lead, SpecificTitle, TitleWords, Opening, Words, RareWords, Cosine, Length, Window, WideWindow, Phrase),
        *(Mentions, Names, Sequence, Similar, Links),
        *(Context, ParentWords, Contrast, SimilarWords, Hop),
    )
    weights: ClassVar = {
        "reward": 3,
        "lead": 4,
        "specific title": 3,
        "title words": 0.5,
        "opening": 0.5,
        "words": 0,
        "rare words": 0.5,
        "cosine": 0,
        "length": 0,
        "window": 0.5,
        "wide window": 0,
        "phrase": 1.5,
        "mentions flow": 1,
        "mentions lift": 4,
        "mentions hop": 0,
        "names flow": 0,
        "names lift": 0,
        "names bridge": 4,
        "names hop": 0,
        "sequence flow": 1,
        "sequence lift": 0,
        "sequence parent": 1,
        "sequence context": 2,
        "sequence words": 0.5,
        "sequence contrast": 1.5,
        "sequence hop": 0,
        "similar flow": 0.5,
        "similar lift": 2,
        "similar words": 0,
        "similar hop": 2,
        "links flow": 0,
        "links lift": 1.5,
        "links hop": 3,
    }

    @classmethod
    def is_default_for(cls, kinds: set[str], policy: Policy) -> bool:
        return "text_match" in kinds

    def check_settings(self) -> None:
        features = self.inputs.features
        if not features.corpus:
            raise InputError("--text-match reads the documents", "Give them with --corpus")
        if features.topics is None and not self.inputs.live:
            raise InputError("--text-match reads the queries", "Give them with --topics")
        super().check_settings()
