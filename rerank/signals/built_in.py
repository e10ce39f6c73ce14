"""Every kind of graph and every signal that rerank ships.

`graph --all` builds what they need, and a plug-in may not take their names. A recipe uses only those that it lists.
"""

from rerank.signals.graphs import Links, Mentions, Names, Sequence, Similar
from rerank.signals.signal import Declaration
from rerank.signals.text.along_graphs import Context, Contrast, Hop, ParentWords, SimilarWords
from rerank.signals.text.proximity import Phrase, WideWindow, Window
from rerank.signals.text.titles import Opening, SpecificTitle, TitleMatch, TitleWords
from rerank.signals.text.trust import Lead
from rerank.signals.text.words import Cosine, Length, RareWords, Words

BUILT_IN: tuple[type[Declaration], ...] = (
    *(Mentions, Names, Sequence, Similar, Links),
    *(
        TitleMatch,
        SpecificTitle,
        TitleWords,
        Opening,
        Words,
        RareWords,
        Cosine,
        Length,
        Window,
        WideWindow,
        Phrase,
        Lead,
    ),
    *(Context, ParentWords, Contrast, SimilarWords, Hop),
)
