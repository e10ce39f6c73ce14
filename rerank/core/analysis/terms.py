"""From words to terms: the stop words, and the stemmers."""

from collections.abc import Callable

from rerank.core.errors import unknown

_WORDS = """
about above according across after afterwards again against all almost alone along already also although always am
among an and another any anybody anyhow anyone anything anyway anywhere are around as at be became because become
becomes becoming been before behind being below beside besides between beyond both but by can cannot could did do does
doing done down due during each eg either else elsewhere enough especially etc even ever every everyone everything
everywhere except few first five for former formerly four from further furthermore get gets give given gives go goes
had has have having he hence her here hereby herein hers herself him himself his how however ie if in indeed into is it
its itself just last latter least less like made mainly make makes many may me meanwhile might mine more moreover most
mostly much must my myself namely neither never nevertheless next no nobody none nor not nothing now nowhere of off
often on once one only onto or other others otherwise our ours ourselves out over own per perhaps quite rather really
same see seem seemed seeming seems several shall she should since so some somehow someone something sometimes somewhat
somewhere still such take than that the their theirs them themselves then there thereafter thereby therefore therein
thereof these they this those though three through throughout thus to together too toward towards two under unless
until up upon us very via was we well were what whatever when whenever where whereas whereby wherein wherever whether
which while who whoever whole whom whose why will with within without would yet you your yours yourself yourselves
"""
STOP_WORDS = frozenset(_WORDS.split())

_OF_ANY_REQUEST = """
    able another anything ask asked click find get gets getting give go going got hello help hey hi just know let like
    look looking made make many may might much need needed needs others really see something take tell thank thanks
    thing things think try trying use used uses using want wanted wants way
"""
VAGUE_WORDS = STOP_WORDS | frozenset(_OF_ANY_REQUEST.split())  # they may count in a score, but explain nothing

# When a query is read against a text, most of the words above do count, such as "first" and "without". Those below do
# not. Search engines skip the first kind too, while the words that make a question do count in their scores.
_ARTICLES_AND_THE_LIKE = {
    "en": """
        a an and are as at be but by for if in into is it no not of on or s such that the their then there these they
        this to was will with
    """,
    "de": """
        als am an auf bei das dass dem den der des die ein eine einem einen einer es für im in ist mit oder sind und von
        werden wird zu
    """,
    "es": "a al con de del el en es la las los o para por que se son un una y",
    "fr": "a au d de des du en est et l la le les ou par pour qu que un une",
}
_OF_QUESTIONS = {
    "en": """
        about am been can could did do does from had has have how i m me my our please should t we were what when where
        which who whom whose why would you your
    """,
    "de": "ich kann man wann warum was welche welchem welchen welcher welches wer wie wo",
    "es": "como cual cuales cuando donde quien",
    "fr": "comment pourquoi quand quel quelle qui",
}
_CODES = {"english": "en", "german": "de", "spanish": "es", "french": "fr"}
_LONGEST_WORD = 64
ENGLISH = ("en", "english")
# Languages that `index` takes or that have no spaces, and for which Snowball has no stemmer.
_UNSTEMMED = ("none", "bn", "fa", "ja", "km", "ko", "lo", "my", "pl", "sw", "te", "th", "uk", "yo", "zh")


def unindexed_words(language: str) -> list[str]:
    """The words whose positions are not kept. For most languages there is no list, and their low idf must do."""
    return _ARTICLES_AND_THE_LIKE.get(_CODES.get(language, language), "").split()


def question_words(language: str) -> list[str]:
    """The words that make a question, such as "what". They are rare in documents, yet say nothing of the subject."""
    return _OF_QUESTIONS.get(_CODES.get(language, language), "").split()


def stemmer_of(language: str) -> Callable[[str], str]:
    import Stemmer

    try:
        return Stemmer.Stemmer("porter" if language in ENGLISH else language, 0).stemWord  # its cache only costs time
    except (KeyError, UnicodeError):
        if language in _UNSTEMMED:
            return str
        raise unknown("language", language, [*_UNSTEMMED, *Stemmer.algorithms()]) from None


def term_test(language: str) -> Callable[[str], bool]:
    """A test of whether a word in lower case says anything of a text's subject."""
    stop_words = STOP_WORDS if language in ENGLISH else frozenset()
    return lambda word: 2 <= len(word) <= _LONGEST_WORD and word not in stop_words
