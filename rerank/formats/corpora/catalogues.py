"""Records of things, such as products, whose fields have none of the usual names: `product_id, name, description`."""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any

from rerank.formats.corpora.fields import holders_of, name_in
from rerank.formats.tables.names import ID_WORDS, column_key, has_word

_TITLE_WORDS = ("title", "name", "headline")
_BODY_WORDS = ("description", "text", "body", "content", "summary", "abstract")
_OF_SOMETHING_ELSE = (*ID_WORDS, "file", "author", "user", "brand", "category", "type", "url", "length", "collection")
_THINGS = ("product", "item", "article", "page", "document", "doc", "post", "paper", "movie", "book", "ticket")


@lru_cache(maxsize=256)
def _worded(keys: tuple[Any, ...], words: tuple[str, ...]) -> list[str]:
    names = (key for key in keys if isinstance(key, str) and len(key) < 40)
    return [key for key in names if has_word(key, words) and not has_word(key, _OF_SOMETHING_ELSE)]


def _with_words(record: Mapping[str, Any], words: tuple[str, ...]) -> list[str]:
    for path, holder in holders_of(record):
        if found := [key for key in _worded(tuple(holder), words) if isinstance(holder[key], str | list | None)]:
            return [path + key for key in found]
    return []


def catalogue_title(record: Mapping[str, Any]) -> str | None:
    return next(iter(_with_words(record, _TITLE_WORDS)), None)


def catalogue_texts(record: Mapping[str, Any]) -> list[str]:
    """The fields with a thing's name and its description."""
    return list(dict.fromkeys([*_with_words(record, _TITLE_WORDS)[:1], *_with_words(record, _BODY_WORDS)]))


@lru_cache(maxsize=256)
def id_among(keys: tuple[Any, ...]) -> str | None:
    """The one field that is named like the id of the thing itself. `category_id` is that of something else."""
    names = [key for key in keys if isinstance(key, str) and len(key) < 40]
    texts = [column_key(key) for key in _worded(keys, _TITLE_WORDS + _BODY_WORDS)]
    owners = {key: column_key(key).removesuffix("id") for key in names if column_key(key).endswith("id")}
    found = [key for key, owner in owners.items() if owner and any(text.startswith(owner) for text in texts)]
    found = found or [key for key, owner in owners.items() if owner in _THINGS]
    found = found or [key for key in names if column_key(key) in ("sku", "asin", "uid", "uuid", "pmid")]
    return found[0] if len(found) == 1 and texts else None


def catalogue_id(record: Mapping[str, Any]) -> str | None:
    key = id_among(tuple(record)) if len(record) < 1000 else None
    return key if key and name_in(record[key]) else None
