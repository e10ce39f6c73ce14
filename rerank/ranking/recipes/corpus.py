"""What `--corpus` does: every graph gives a few signals, and the score is their weighted sum.

    score = run + 3·reward + 3·title match + Σ weight·signal

`run` is the run's score, normalised to 0 at the top and −1 at rank 100. `reward` is 1 for the best hit, and fades with
the rank. For each graph, `flow` is what a document receives from the best hits, and `lift` is how far that exceeds its
own reward. `rerank/signals/` computes them, and docs/methods.md has a worked example.

The untuned weights follow two rules. Each graph's weights add up to about the reward's, so that one graph can bring
a document near the best hit but seldom past it. And a mention or a shared name counts for more than similar text.

These rankings are released, so no number here may change.
"""

from typing import ClassVar

from rerank.ranking.models.options import Policy
from rerank.ranking.recipes.weighted_sum import WeightedSum
from rerank.signals.graphs import Links, Mentions, Names, Sequence, Similar
from rerank.signals.text.titles import TitleMatch


class Corpus(WeightedSum):
    uses: ClassVar = (TitleMatch, Mentions, Names, Sequence, Similar, Links)
    weights: ClassVar = {
        "reward": 3,
        "title match": 3,
        "mentions flow": 1,
        "mentions lift": 2.5,
        "names flow": 0,
        "names lift": 0,
        "names bridge": 4,
        "sequence flow": 1,
        "sequence lift": 0.5,
        "sequence parent": 1,
        "similar flow": 0.5,
        "similar lift": 2,
        "links flow": 0,
        "links lift": 1.5,
    }

    @classmethod
    def is_default_for(cls, kinds: set[str], policy: Policy) -> bool:
        if "corpus" in kinds:
            return "text_match" not in kinds
        return "graph" in kinds and kinds != {"graph"} and kinds <= cls.takes and not policy.admit
