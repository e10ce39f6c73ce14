"""Every kind of graph and every signal that rerank ships.

`graph --all` builds what they need, and a plug-in may not take their names. A recipe uses only those that it lists.
"""

from rerank.corpus.kinds import Links, Mentions, Names, Sequence, Similar
from rerank.corpus.signal import Declaration
from rerank.corpus.signals.title_match import TitleMatch
from rerank.corpus.text.along_graphs import Context, Contrast, Hop, ParentWords, SimilarWords
from rerank.corpus.text.proximity import Phrase, WideWindow, Window
from rerank.corpus.text.titles import Opening, SpecificTitle, TitleWords
from rerank.corpus.text.trust import Lead
from rerank.corpus.text.words import Cosine, Length, RareWords, Words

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
