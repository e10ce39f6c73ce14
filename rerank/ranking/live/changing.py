"""Work out a change to a live corpus: what was added, and which documents the user's ids and parents mean."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import count
from typing import Any

import numpy as np

from rerank.core.errors import InputError, shown
from rerank.core.ids import Array, as_id
from rerank.core.ragged import places_in
from rerank.corpus.building import read_whole, reading_options
from rerank.corpus.changes.live import LiveCorpus
from rerank.corpus.keys import hashes_of
from rerank.corpus.opening import CorpusLike, as_corpora
from rerank.corpus.read import ReadCorpus
from rerank.formats.corpora.records import ID_KEYS, as_records
from rerank.formats.text.source import is_path


def as_ids(given: Any, what: str = "ids") -> list[str]:
    """One id or several, as a list. To take anything else for an id would remove nothing."""
    cure = f"Give {what}, as strings or whole numbers"
    if given is None:
        return []
    is_a_record = isinstance(given, Mapping) and not given.keys().isdisjoint(ID_KEYS)
    has_flags = isinstance(given, Mapping) and any(isinstance(value, bool) for value in given.values())
    is_one = isinstance(given, str | bytes | bytearray) or not isinstance(given, Iterable)
    if is_one or is_a_record or has_flags or hasattr(given, "columns"):
        return [as_id(given, cure)]
    return list(dict.fromkeys(as_id(each, cure) for each in given))


def check_could_be_ids(ids: Sequence[str]) -> None:
    for each in ids:
        if each.split() != [each]:
            raise InputError(f"{shown(each)} is no id, since it is empty or holds white space", "Give the ids")


def _free_ids(live: LiveCorpus) -> Iterator[str]:
    """The numbers that no document has or had, for those that come without an id."""
    for each in map(str, count(live.corpus.size)):
        if live.table.find([each])[0] < 0 and places_in(live.corpus.removed, hashes_of([each]))[0] < 0:
            yield each


def read_added(live: LiveCorpus, documents: CorpusLike, parent: str | None = None) -> ReadCorpus:
    """Read more documents as the corpus's first ones were read. They may be said to be the chunks of one `parent`."""
    if isinstance(documents, Mapping) and isinstance(documents.get("id"), str | int):
        raise InputError("this takes several records", "Put the one record in a list")
    corpus = live.corpus
    parts = [each if is_path(each) else as_records(each, _free_ids(live)) for each in as_corpora(documents)]
    added = read_whole(
        parts,
        reading_options({**corpus.options, "language": corpus.language}),
        live.contents.with_options(corpus.options),
        may_change=True,
        is_an_addition=True,
        may_be_empty=not any(map(is_path, parts)),
        has_quoted_titles=corpus.has_quoted_titles if corpus.size else None,
        parent=parent,
        analysis=corpus.analysis,
    )
    _check_first_partitions(live, added)
    return added


def _check_first_partitions(live: LiveCorpus, added: ReadCorpus) -> None:
    """A corpus that began empty could not check its `partition_field`, so its first documents must."""
    partitions = added.access.partitions
    is_new = not live.corpus.size and live.corpus.is_rewritten is None and not len(live.corpus.removed)
    if is_new and partitions is not None and len(partitions) and not partitions.any():
        raise InputError(f"no record has the field {shown(added.access.partition_field)}", "Check partition_field")


def chunk_ids(live: LiveCorpus, parent: str, partition: str | None, added: ReadCorpus | None = None) -> list[str]:
    """The ids of one tenant's chunks of a parent. Two tenants may well have files of one name.

    The tenant is the `partition`, or that of the `added` documents, or else the only one that has such a parent.
    """
    access = live.corpus.access
    if partition is not None and not access.owners and live.corpus.size:
        raise InputError("a partition is given, and the documents have none", "Leave it out, or give partition_field")
    nodes = live.chunks_of(parent)
    tenants = access.tenants(nodes)
    if added is not None and len(added.ids):
        is_meant = _are_of_the_added(live, parent, partition, tenants, added)
    elif partition is not None:
        is_meant = access.belong_to(nodes, partition)
    else:
        is_meant = np.ones(len(nodes), bool)
        if len(set(tenants.tolist())) > 1:
            raise InputError(f"several tenants have a parent {shown(parent)}", "Say whose is meant, with partition=")
    return live.corpus.ids.take(nodes[is_meant]).to_pylist()


def _are_of_the_added(live: LiveCorpus, parent: str, partition: str | None, tenants: Array, added: ReadCorpus) -> Array:
    """Marks the `tenants` of a parent's old chunks that the new ones have too."""
    new_nodes = np.arange(len(added.ids))
    if partition is not None and not added.access.belong_to(new_nodes, partition).all():
        raise InputError(f"some of the records are not of the partition {shown(partition)}", "Give them that value")
    is_meant = np.isin(tenants, added.access.tenants(new_nodes))
    if len(tenants) and not is_meant.any() and live.corpus.access.partition_field is None:
        cause = f"the chunks of {shown(parent)} have other owners than the new ones, so they may be another tenant's"
        raise InputError(cause, "Remove them first, or give the reranker a partition_field")
    return is_meant
