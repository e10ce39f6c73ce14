"""The stored graph: named arrays in one file, mapped into memory instead of read.

Layout: the magic bytes, the header's length (8 bytes, little-endian), a JSON header, then the arrays,
each at a multiple of 64 bytes. The header gives the version and each array's type, place and CRC-32s,
one for each 64 MiB.
"""

import hashlib
import json
import mmap
import sys
import zlib
from collections.abc import Mapping
from contextlib import suppress

import numpy as np
import pyarrow as pa

from rerank.core.errors import InputError
from rerank.core.hashing import buffers_of
from rerank.core.ids import Array, Strings
from rerank.core.notices import progress
from rerank.core.spill_files import unload
from rerank.core.threads import ordered_map
from rerank.core.types import PathLike
from rerank.formats.output.files import open_output
from rerank.formats.text.source import Source

MAGIC = b"\x89rerank-graph\r\n\x00"
SUFFIX = ".graph"
VERSION = 1
_ALIGNMENT = 64
_PIECE = 64 << 20
_HEADER_START = len(MAGIC) + 8


def _aligned(size: int) -> int:
    return -(-size // _ALIGNMENT) * _ALIGNMENT


def _checksums(values: Array) -> list[int]:
    """In pieces, so that threads can share the work."""
    data = values.view(np.uint8).data
    return list(ordered_map(zlib.crc32, (data[at : at + _PIECE] for at in range(0, len(data), _PIECE))))


def write_stored(ids: Strings, arrays: Mapping[str, Array], path: PathLike) -> None:
    data, offsets = buffers_of(ids)
    arrays = {"id_offsets": offsets, "id_bytes": data[: offsets[-1]], **arrays}
    arrays = {name: np.ascontiguousarray(values) for name, values in arrays.items()}
    entries, position = {}, 0
    for name, values in arrays.items():
        entries[name] = {
            "type": values.dtype.str,
            "at": position,
            "count": len(values),
            "crc": _checksums(values),
        }
        position += _aligned(values.nbytes)
        unload(values)
    header = json.dumps({"version": VERSION, "arrays": entries}).encode()
    header = header.ljust(_aligned(_HEADER_START + len(header)) - _HEADER_START)
    with open_output(path) as file, progress("Writing megabytes", position >> 20) as advance:
        file.write(MAGIC + len(header).to_bytes(8, "little") + header)
        for values in arrays.values():
            file.write(values.data)
            file.write(bytes(_aligned(values.nbytes) - values.nbytes))
            unload(values)
            advance(values.nbytes >> 20)


class StoredArrays:
    """The arrays of a stored file.

    An array is checked when it is first asked for, so that opening costs almost nothing.
    """

    def __init__(self, source: Source, cure: str) -> None:
        self.name = source.name
        self._cure = cure
        self._data: mmap.mmap | bytes
        can_map = sys.platform != "win32"  # there a mapped file cannot be replaced
        if can_map and source.plain_file and source.head:
            with open(source.plain_file, "rb") as file:
                self._data = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
            with suppress(AttributeError, OSError):  # rows are read at random; only Linux offers larger pages
                self._data.madvise(mmap.MADV_HUGEPAGE)
        else:
            self._data = source.stream.read()
        self._start = _HEADER_START + int.from_bytes(self._data[len(MAGIC) : _HEADER_START], "little")
        try:
            header = json.loads(self._data[_HEADER_START : min(self._start, 1 << 20)])
            if header["version"] != VERSION:
                cause = f"the stored graph has format version {header['version']}, and this release reads {VERSION}"
                raise source.error(cause, "Upgrade rerank")
            self._entries = header["arrays"]
            self._views = {
                name: np.frombuffer(self._data, np.dtype(entry["type"]), entry["count"], self._start + entry["at"])
                for name, entry in self._entries.items()
            }
        except InputError:
            raise
        except (ValueError, KeyError, TypeError, AttributeError, OverflowError, SyntaxError) as error:
            raise self.damaged() from error

    def damaged(self) -> InputError:
        return InputError("the stored graph is truncated or damaged", self._cure, self.name)

    @property
    def digest(self) -> str:
        """A hash of the content, made from the arrays' own checksums."""
        return hashlib.sha256(json.dumps(self._entries).encode()).hexdigest()

    @property
    def names(self) -> list[str]:
        return list(self._views)

    def has(self, name: str) -> bool:
        return name in self._views

    def array(self, name: str, dtype: type | None = None) -> Array:
        values = self._views.get(name)
        if values is None or (dtype and values.dtype != dtype) or _checksums(values) != self._entries[name].get("crc"):
            raise self.damaged()
        return values

    def strings(self, name: str) -> Strings:
        offsets, data = self.array(f"{name}_offsets", np.int64), self.array(f"{name}_bytes", np.uint8)
        try:
            strings = pa.LargeStringArray.from_buffers(len(offsets) - 1, pa.py_buffer(offsets), pa.py_buffer(data))
            strings.validate(full=True)
        except pa.ArrowException as error:
            raise self.damaged() from error
        return strings

    def ids(self) -> Strings:
        return self.strings("id")


class StoredGraph(StoredArrays):
    def __init__(self, source: Source) -> None:
        super().__init__(source, "Write it again with `rerank graph`")
        if self.has("parents"):
            raise source.error("this holds several graphs of a corpus", "Give its folder to --corpus")
        if len(self._views) != (8 if self.has("out_weights") else 6):
            raise self.damaged()
