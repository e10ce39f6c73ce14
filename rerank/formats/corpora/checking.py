"""Check a corpus's ids as its documents pass by, and then say what was skipped or left unread."""

import re
from collections.abc import Iterable, Iterator

from rerank.core.errors import InputError, shown
from rerank.core.notices import counted, note, warn
from rerank.formats.corpora.document import Document, Reading
from rerank.formats.corpora.fields import all_fields, owners_of
from rerank.formats.corpora.records import CHUNK_ID_KEYS, DOCUMENT_ID_KEYS, MS_MARCO_FIELDS, id_field_of

DUPLICATES = "records with a duplicate id (the first one counts)"
FORMATS = "Use JSON, TSV, CSV, Parquet, WARC, trecweb, TREC SGML, SMART or a folder of HTML, Markdown or text"
_NOT_IN_AN_ID = re.compile(r"[\s\x00\ud800-\udfff]")


def report_reading(reading: Reading, name: str, count: int) -> None:
    skips = [f"{reason}: {total:,}, first {reading.first_skipped[reason]}" for reason, total in reading.skipped.items()]
    if not count and reading.may_be_empty and not skips:
        return
    if not count:
        raise InputError("; skipped ".join(["the corpus has no documents", *skips]), FORMATS, name)
    absent = [field for field in reading.options.chosen_texts() if field not in reading.fields_seen]
    if reading.is_an_addition and len(absent) < len(reading.options.chosen_texts()):
        absent = []
    if absent and reading.need_text:
        raise InputError(f"no record has the field {shown(absent[0])}", "Check --text-fields", name)
    if reading.link_field and reading.link_field not in reading.fields_seen and not reading.is_an_addition:
        raise InputError(f"no record has the field {shown(reading.link_field)}", "Check --link-field", name)
    if reading.need_text and not reading.options.text_fields and set(MS_MARCO_FIELDS[:3]) <= reading.fields_seen:
        note(f"{name}: for MS MARCO's URLs and headings too, as in Anserini's baselines, give --text-fields anserini.")
    for skip in skips:
        warn(f"Skipped {skip}.")
    if reading.unread:
        fields = ", ".join(shown(field) for field, _ in reading.unread.most_common(3))
        warn(
            f"{name}: in {reading.unread.total():,} of {counted(count, 'record')}, most of the text is in fields "
            f"that were not indexed: {fields}. --text-fields chooses the fields."
        )


def _refuse_a_counter(document: Document, reading: Reading, name: str) -> None:
    """A chunk's id that repeats beside its document's id may only count the chunks. To skip them would lose most."""
    field = None if reading.options.id_field else id_field_of(document.record, reading.options)
    of_document = next((key for key in DOCUMENT_ID_KEYS if key in document.record), None)
    if field in CHUNK_ID_KEYS and of_document and document.id.isdecimal():
        cause = f"the {field} {document.id} comes twice, so it may only count the chunks of each {of_document}"
        cure = "Give each chunk an id of its own, such as doc#3, or name the field with --id-field"
        raise InputError(cause, cure, name, document.line)


def checked(parts: Iterable[tuple[str, Iterable[Document]]], reading: Reading) -> Iterator[Document]:
    """The documents of named parts, with ids that a run can carry. The first record of an id wins."""
    seen: set[str] = set()
    names = []
    for name, documents in parts:
        names.append(name)
        for document in documents:
            if not document.id or _NOT_IN_AN_ID.search(document.id):
                cause = f"the id {shown(document.id)} is empty or holds white space, which a TREC run cannot carry"
                raise InputError(cause, "Rename it", name, document.line)
            if document.id in seen:
                _refuse_a_counter(document, reading, name)
                reading.skip(DUPLICATES, repr(document.id))
                owners = owners_of(document.record, reading.partition_field, all_fields(document.record))
                reading.duplicates.append((document.id, owners))
            else:
                seen.add(document.id)
                yield document
    report_reading(reading, ", ".join(names[:3]), len(seen))
