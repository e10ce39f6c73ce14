"""Multi-hop questions as a retrieval collection: HotpotQA, 2WikiMultiHopQA and MuSiQue.

The documents are all the questions' paragraphs, pooled, or those of HippoRAG's corpus file. The relevant ones are
those that support the answer.
"""

import hashlib
import json
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from rerank.core.errors import InputError, shown
from rerank.core.notices import counted, note, warn
from rerank.core.types import PathLike
from rerank.datasets.collection import Collection
from rerank.formats.corpora.jsonl import json_records
from rerank.formats.corpora.tabular import parquet_records
from rerank.formats.text.source import open_source

NAMES = ("hotpotqa", "2wikimultihopqa", "twowiki", "musique", "hipporag")
_CORPUS = "_corpus"
_LAYOUT = "Give a question file of HotpotQA, 2WikiMultiHopQA or MuSiQue, or a corpus file of HippoRAG"


class _Paragraph(NamedTuple):
    title: str
    text: str

    @property
    def id(self) -> str:
        """A hash, since ids in the files' order would tell which paragraphs belong to one question.

        Copies differ in the spaces between their sentences.
        """
        content = "".join(f"{self.title}|{self.text}".split())
        return hashlib.sha256(content.encode(errors="replace")).hexdigest()[:14]


def _paragraph(title: Any, text: Any) -> _Paragraph:
    sentences = [text] if isinstance(text, str) else text
    if not isinstance(title, str):
        raise TypeError("a title is not text")
    return _Paragraph(title, " ".join(" ".join(sentences).split()))


def _rows(table: Any, *columns: str) -> Any:
    """A field of a question as a list of rows.

    The original files have a list of rows. Hugging Face's copies have a list for each column, or JSON as text.
    """
    if isinstance(table, str):
        table = json.loads(table)
    if not isinstance(table, Mapping):
        return table
    return zip(*(table[name] for name in columns if name in table), strict=True)


def _objects(table: Any) -> Any:
    """Like `_rows`, for a list of objects."""
    if isinstance(table, str):
        table = json.loads(table)
    if not isinstance(table, Mapping):
        return table
    return [dict(zip(table, row, strict=True)) for row in _rows(table, *table)]


def _paragraphs_of(question: Mapping[str, Any]) -> tuple[list[_Paragraph], list[_Paragraph]]:
    """All of them, and those that support the answer. One that the file names but lacks has no text."""
    if "context" in question:
        paragraphs = [_paragraph(*row) for row in _rows(question["context"], "title", "sentences", "content")]
        titles = dict.fromkeys(row[0] for row in _rows(question.get("supporting_facts") or [], "title"))
        present = {each.title for each in paragraphs}
        absent = [_Paragraph(title, "") for title in titles if title not in present]
        return paragraphs, [*(each for each in paragraphs if each.title in titles), *absent]
    listed = _objects(question["paragraphs"] if "paragraphs" in question else question["contexts"])
    paragraphs = [_paragraph(each["title"], each.get("paragraph_text", each.get("text"))) for each in listed]
    return paragraphs, [own for own, each in zip(paragraphs, listed, strict=True) if each.get("is_supporting")]


def _records(file: Path) -> Iterator[tuple[int | None, Any]]:
    with open_source(file) as source:
        yield from parquet_records(source) if source.is_parquet else json_records(source)


def _wrong_layout(file: Path, line: int | None, error: Exception) -> InputError:
    detail = f"it has no {error}" if isinstance(error, KeyError) else error
    return InputError(f"a record has another layout ({detail})", _LAYOUT, str(file), line)


def _corpus_paragraphs(file: Path) -> Iterator[_Paragraph]:
    """A list of titles with their texts, or one object from each title to its sentences."""
    for line, record in _records(file):
        try:
            if isinstance(record.get("title"), str):
                yield _paragraph(record["title"], record["text"])
            else:
                yield from (_paragraph(*pair) for pair in record.items())
        except (KeyError, TypeError, AttributeError) as error:
            raise _wrong_layout(file, line, error) from error


class _Questions:
    def __init__(self) -> None:
        self.topics: dict[str, str] = {}
        self.supporting: dict[str, list[_Paragraph]] = {}
        self.paragraphs: dict[str, _Paragraph] = {}

    def read(self, file: Path) -> None:
        unanswerable = 0
        for number, (line, question) in enumerate(_records(file), 1):
            try:
                if question.get("answerable") is False:  # MuSiQue-Full repeats each question without its evidence
                    unanswerable += 1
                    continue
                topic = "_".join(str(question.get("_id", question.get("id", number))).split())
                text = " ".join(question["question"].split())
                paragraphs, supporting = _paragraphs_of(question)
            except (KeyError, IndexError, TypeError, ValueError, AttributeError) as error:
                raise _wrong_layout(file, line, error) from error
            if topic in self.topics:
                raise InputError(f"two questions have the id {shown(topic)}", "Keep one", str(file), line)
            self.topics[topic] = text
            self.supporting[topic] = supporting
            self.paragraphs |= {each.id: each for each in paragraphs}
        if unanswerable:
            note(f"Left out {counted(unanswerable, 'unanswerable question')}.")


def _files(name: str, source: PathLike | None) -> tuple[Path | None, Path | None]:
    """The question file and the corpus file. HippoRAG keeps NAME_corpus.json beside NAME.json."""
    if source is None:
        raise InputError(f"{name} is not downloaded for you", f"{_LAYOUT}, with --from")
    given = Path(source)
    if given.is_dir():
        given /= f"{name.replace('twowiki', '2wikimultihopqa')}.json"
    stem, dot, ending = given.name.partition(".")
    if stem.endswith(_CORPUS) or stem == "corpus":
        questions = given.with_name(f"{stem.removesuffix(_CORPUS)}{dot}{ending}")
        return (questions if questions.is_file() and questions != given else None), given
    corpus = given.with_name(f"{stem}{_CORPUS}{dot}{ending}")
    return given, (corpus if corpus.is_file() else None)


def write_multihop(name: str, output: PathLike, source: PathLike | None) -> Path:
    question_file, corpus_file = _files(name, source)
    questions = _Questions()
    if question_file:
        questions.read(question_file)
    paragraphs = questions.paragraphs
    if corpus_file:
        note(f"The documents are those of {corpus_file}.")
        paragraphs = {each.id: each for each in _corpus_paragraphs(corpus_file)}
    if not paragraphs:
        raise InputError("there are no paragraphs", _LAYOUT, str(corpus_file or question_file))
    pairs = dict.fromkeys((topic, each.id) for topic, own in questions.supporting.items() for each in own)
    if absent := sum(doc not in paragraphs for _, doc in pairs):
        warn(f"{absent:,} of the {len(pairs):,} supporting paragraphs are not among the documents. They stay relevant.")
    if not pairs:
        warn("There are no judgments: that needs the questions, with their supporting paragraphs marked.")
    note(f"{name}: {len(paragraphs):,} documents, {len(questions.topics):,} topics and {len(pairs):,} judgments.")
    documents = {doc: paragraphs[doc]._asdict() for doc in sorted(paragraphs)}
    collection = Collection(documents, questions.topics, [(*pair, 1) for pair in pairs], links=None)
    return collection.write(output, [question_file, corpus_file])
