"""A document from named fields: those of test collections, of the RAG frameworks and of vector stores."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from itertools import count
from typing import Any

from rerank.core.errors import InputError, shown
from rerank.formats.corpora.catalogues import catalogue_id, catalogue_texts
from rerank.formats.corpora.containers import keyed_records, records_in, with_node
from rerank.formats.corpora.document import ANSERINI, CorpusOptions, Document, Reading
from rerank.formats.corpora.fields import HOLDER_KEYS, all_fields, field_of, holders_of, is_text, name_in
from rerank.formats.corpora.frameworks import is_a_frameworks, record_of
from rerank.formats.corpora.pages import content_type_in, decode_page, page_documents
from rerank.formats.corpora.washington_post import post_article, post_page
from rerank.formats.tables.lists import listed_in_cell

CHUNK_ID_KEYS = ("chunk_id", "passage_id", "pid", "id_", "node_id", "element_id")
DOCUMENT_ID_KEYS = ("doc_id", "docid", "docno", "paper_id", "paperId", "wikipedia_id")
ID_KEYS = ("id", "_id", *CHUNK_ID_KEYS, *DOCUMENT_ID_KEYS)
TEXT_KEYS = ("contents", "title", "text", "body", "abstract", "segment", "passage")
# LangChain's; Haystack's and LightRAG's; Chroma's; and those that people choose for a store's payload.
OTHER_TEXT_KEYS = ("page_content", "content", "document", "chunk_text")
_HEADINGS = frozenset(["title", "headings"])
MS_MARCO_FIELDS = ("url", "title", "headings", "body", "segment")  # what Anserini indexes of its documents
_NOT_TEXT = (*ID_KEYS, "url", "links", "spans", "relationships")
# Ours; SciDocs' and Semantic Scholar's; OpenAlex's; and the Semantic Scholar corpus's.
LINK_KEYS = ("links", "references", "referenced_works", "outCitations")
INCOMING_LINK_KEYS = ("cited_by", "inCitations")
_MAY_HOLD_LINKS = {*LINK_KEYS, *INCOMING_LINK_KEYS, *HOLDER_KEYS}
_HOLDERS = frozenset(HOLDER_KEYS)


def _strings_in(value: Any, depth: int = 4) -> Iterator[str]:
    if is_text(value):
        yield value
    elif depth and isinstance(value, Mapping | list | tuple):
        for inner in value.values() if isinstance(value, Mapping) else value:
            yield from _strings_in(inner, depth - 1)


def _haystacks_id_field(record: Mapping[str, Any]) -> str | None:
    """Qdrant and Weaviate take only UUIDs. So Haystack makes one up, and keeps the document's own id inside."""
    for holder, key in (("payload", "id"), ("properties", "_original_id")):
        inner = record.get(holder)
        if isinstance(inner, Mapping) and "content" in inner and name_in(inner.get(key)):
            return f"{holder}.{key}"
    return None


def id_field_of(record: Mapping[str, Any], options: CorpusOptions) -> str | None:
    """The field with a record's id. A chunk's own id comes before that of its document."""
    if options.id_field:
        return options.id_field if name_in(field_of(record, options.id_field)) is not None else None
    if not _HOLDERS.isdisjoint(record) and (of_haystack := _haystacks_id_field(record)):
        return of_haystack
    for key in ID_KEYS:
        if key in record and (record[key] == "" or name_in(record[key])):
            return key
    inner = (
        (path + key, own)
        for path, own in holders_of(record)[1:]
        for key in ("id", *CHUNK_ID_KEYS)
        if name_in(own.get(key))
    )
    return next((name for name, _ in inner), None) or catalogue_id(record)


def _no_id(record: Mapping[str, Any], options: CorpusOptions, file: str, line: int | None) -> InputError:
    cure = f"Name the field with --id-field; the record has {shown(', '.join(map(str, record)))}"
    return InputError(f"the record has no id in {options.id_field or ', '.join(ID_KEYS)}", cure, file, line)


def _holds_text(value: Any) -> bool:
    """Whether a value is a text, or a list of paragraphs."""
    return isinstance(value, str) or (isinstance(value, list | tuple) and any(map(is_text, value)))


def _own_text_keys(holder: Mapping[str, Any]) -> list[str]:
    if isinstance(holder.get("contents"), str | list):
        return ["contents"]
    keys: tuple[str, ...] = TEXT_KEYS[1:]
    if "segment" in holder or "passage" in holder:  # a whole body has its headings already
        keys = ("title", "headings", *keys[1:])
    found = [key for key in keys if key in holder and _holds_text(holder[key])]
    if _HEADINGS.issuperset(found):
        found += [key for key in OTHER_TEXT_KEYS if _holds_text(holder.get(key))][:1]
    return found


def text_fields_of(record: Mapping[str, Any], options: CorpusOptions) -> list[str]:
    """The fields with a record's text. If it has no more than a title at the top, its holders are searched."""
    if options.text_fields and options.chosen_texts():
        return options.chosen_texts()
    if options.text_fields == ANSERINI and "url" in record and ("body" in record or "segment" in record):
        return [key for key in MS_MARCO_FIELDS if key in record]
    own = _own_text_keys(record)
    if not _HEADINGS.issuperset(own):
        return own
    for path, holder in holders_of(record)[1:]:
        inner = _own_text_keys(holder)
        if not _HEADINGS.issuperset(inner):
            return [*own, *(path + key for key in inner if key not in own)]
    return own or catalogue_texts(record)


def _note_unread(record: Mapping[str, Any], read: Collection[str], text: str, reading: Reading) -> None:
    """Count the record if most of its running text is in other fields. Metadata beside a text is ordinary."""
    sizes = {}
    tops = {*read, *(name.partition(".")[0] for name in read)}
    for key, value in record.items():
        if key in HOLDER_KEYS and not _HEADINGS.issuperset(read):
            continue
        if key not in tops and key not in _NOT_TEXT and key != reading.options.id_field:
            sizes[key] = sum(len(each) for each in _strings_in(value) if " " in each or not each.isascii())
    if sizes and sum(sizes.values()) > len(text):
        reading.unread[max(sizes, key=sizes.__getitem__)] += 1


def check_has_text(record: Mapping[str, Any], options: CorpusOptions, file: str, line: int | None) -> None:
    is_unknown = all_fields(record).keys().isdisjoint((*TEXT_KEYS, *OTHER_TEXT_KEYS)) and not catalogue_texts(record)
    if is_unknown and not options.chosen_texts():
        cure = f"Name its fields with --text-fields; the record has {shown(', '.join(map(str, record)))}"
        raise InputError("the record has no text", cure, file, line)


def _text(record: Mapping[str, Any], reading: Reading, file: str, line: int | None) -> str:
    keys = text_fields_of(record, reading.options)
    if not reading.may_lack_text and (not keys or keys[0] not in TEXT_KEYS):
        check_has_text(record, reading.options, file, line)
    parts: list[str] = []
    for key in keys:
        value = field_of(record, key)
        parts += [value] if isinstance(value, str) else _strings_in(value)
        if value is not None:
            reading.fields_seen.add(key)
    text = " ".join(parts)
    if len(record) > len(keys) + 1 or reading.options.text_fields:  # or else it has only its id and its text
        _note_unread(record, keys, text, reading)
    return text


def _linked_id(link: Any) -> Any:
    """The id that a link points to. A link is an id, or an object with one, as in Semantic Scholar's API."""
    if isinstance(link, Mapping):
        return next((link[key] for key in ID_KEYS if key in link), None)
    return link


def _listed_ids(value: Any) -> list[str]:
    if isinstance(value, str):
        return listed_in_cell(value)
    if not isinstance(value, list | tuple):
        return []
    return [str(each) for each in map(_linked_id, value) if isinstance(each, str | int)]


def _first_list(record: Mapping[str, Any], keys: Sequence[str]) -> list[str]:
    values = (field_of(record, key) for key in keys)
    return _listed_ids(next((value for value in values if isinstance(value, list | tuple)), None))


def _links(record: Mapping[str, Any], reading: Reading, file: str, line: int | None) -> tuple[list[str], list[str]]:
    """The documents that a record links to, and those that link to it."""
    if reading.link_field:
        value = field_of(record, reading.link_field)
        if value is not None:
            reading.fields_seen.add(reading.link_field)
        if reading.link_field in INCOMING_LINK_KEYS:
            return [], _listed_ids(value)
        return _listed_ids(value), []
    if _MAY_HOLD_LINKS.isdisjoint(record):
        return [], []
    if "links" not in record:
        return _first_list(record, LINK_KEYS[1:]), _first_list(record, INCOMING_LINK_KEYS)
    links = record["links"] or []
    if not isinstance(links, list) or not all(isinstance(link, str | int) for link in links):
        raise InputError("links has the wrong type", "Make it a list of ids or URLs", file, line)
    return list(map(str, links)), []


def _url(value: Any) -> str:
    """A record's address. Of a list, the first counts. Anything else that is no text, such as a number, is none."""
    if isinstance(value, list | tuple) and value:
        value = value[0]
    return value if is_text(value) else ""


def _held(record: Mapping[str, Any], reading: Reading, file: str, line: int | None) -> list[Any]:
    """The records inside one that has no id: those of a store's answer, or those that it keeps by their ids."""
    if (records := records_in(record)) is not None:
        return records
    are_records = all(isinstance(own, Mapping) and text_fields_of(own, reading.options) for own in record.values())
    if record and are_records and _HOLDERS.isdisjoint(record) and not reading.options.id_field:
        return keyed_records(record)
    raise _no_id(record, reading.options, file, line)


def record_documents(record: Any, reading: Reading, file: str, line: int | None) -> list[Document]:
    """The record as one document, or as none if it is past a limit."""
    if not isinstance(record, dict | Mapping):  # the first is much quicker to test
        raise InputError("the record is not a JSON object", 'Write {"id": ..., "contents": ...}', file, line)
    id_field = id_field_of(record, reading.options)
    if id_field is None:
        return [
            each
            for inner in _held(record, reading, file, line)
            for each in record_documents(inner, reading, file, line)
        ]
    reading.fields_seen.update(record)
    identifier = name_in(field_of(record, id_field)) or ""
    if not _HOLDERS.isdisjoint(record):
        record = with_node(record)
    contents = record.get("contents")
    has_blocks = isinstance(contents, list) and not any(map(is_text, contents))
    if (has_blocks or "article_url" in record) and not reading.options.chosen_texts():
        return post_article(identifier, record, reading, line)
    text = _text(record, reading, file, line) if reading.need_text else ""
    url = _url(all_fields(record).get("url"))
    cited, citing = _links(record, reading, file, line)
    return [Document(identifier, text, url, cited, links_may_be_ids=True, line=line, linked_from=citing, record=record)]


def _with_ids(items: Iterable[Any], free_ids: Iterator[str]) -> Iterator[Any]:
    """Some records, texts or frameworks' documents as records. Those of the latter two without an id get one."""
    for item in items:
        if isinstance(item, dict):
            yield item
        elif isinstance(item, str):
            yield {"id": next(free_ids), "text": item}
        elif is_a_frameworks(item):
            record = record_of(item)
            yield record if id_field_of(record, CorpusOptions()) else {**record, "id": next(free_ids)}
        else:
            yield item


def as_records(data: Any, free_ids: Iterator[str] | None = None) -> Iterable[Any]:
    """A corpus in memory: records, a data frame, `{id: text}`, or `{id: record}` as BEIR loads it.

    It may also be a list of texts, or of a framework's documents. Without ids, those are numbered from 0.
    """
    if hasattr(data, "to_pylist"):
        return data.to_pylist()
    if hasattr(data, "columns"):
        return data.astype(object).where(data.notna(), None).to_dict("records")
    if isinstance(data, Mapping):
        is_keyed = all(isinstance(own, str) for own in data.values())
        return (None if is_keyed else records_in(data)) or keyed_records(data)
    if not isinstance(data, Iterable) or is_a_frameworks(data):
        cure = "Give a path, or a list of records with an id and a text"
        raise InputError(f"the corpus is a {type(data).__name__}", cure)
    return _with_ids(data, free_ids or map(str, count()))


def dataset_documents(record: Any, reading: Reading, dataset_id: str) -> list[Document]:
    """One of ir_datasets' documents. Its text is the library's own default, and its links come from its markup."""
    fields = record._asdict()
    is_page = isinstance(fields.get("body"), bytes) and "url" in fields
    if not reading.need_text and "body_paras_html" in fields:
        return post_page(record.doc_id, list(record.body_paras_html), record.url, reading, None)
    if not reading.need_text and is_page:
        headers = fields.get("http_headers") or b""
        content_type = content_type_in(headers if isinstance(headers, bytes) else headers.encode(errors="replace"))
        return page_documents(record.doc_id, decode_page(record.body, content_type), record.url, reading)
    if reading.need_text and hasattr(record, "default_text") and not reading.options.text_fields:
        text = record.default_text()
        # The library's text is made of these fields, or for the Washington Post, repeated in them as markup.
        others = {key: value for key, value in fields.items() if not isinstance(value, str) or value not in text}
        fields = {**others, "doc_id": record.doc_id, "contents": text, "body_paras_html": None, "body_media": None}
    return record_documents(fields, reading, dataset_id, None)
