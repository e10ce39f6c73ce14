"""Vectors without ids: a .npy file or a flat Faiss index, whose numbers may be packed bits."""

import io
import struct
from tokenize import TokenError

import numpy as np

from rerank.core.errors import InputError
from rerank.core.ids import Array
from rerank.formats.text.source import Source

_NUMPY = b"\x93NUMPY"
_FLAT_FAISS = (b"IxFI", b"IxF2")  # for inner products, and for Euclidean distance
_FAISS_HEADER = struct.Struct("<4siq16x?iQ")  # kind, dimensions, rows, is trained, metric, number of floats
_EVENLY_SPREAD = 0.4  # of random bytes, half lie in the outer half of their range; of quantised numbers, few do
_ENOUGH_TO_TELL = 256  # values


def is_array_file(source: Source) -> bool:
    return source.head.startswith((_NUMPY, *_FLAT_FAISS))


def _of_faiss(source: Source) -> Array:
    data = source.stream.read()
    _, dimensions, rows, _, _, _ = _FAISS_HEADER.unpack_from(data)
    return np.frombuffer(data, "<f4", offset=_FAISS_HEADER.size).reshape(rows, dimensions)


def read_array(source: Source) -> Array:
    try:
        if source.head.startswith(_FLAT_FAISS):
            return _of_faiss(source)
        if source.plain_file:
            return np.load(source.plain_file, mmap_mode="r", allow_pickle=False)
        return np.load(io.BytesIO(source.stream.read()), allow_pickle=False)
    except (ValueError, EOFError, OSError, SyntaxError, TokenError, struct.error) as error:
        raise source.error(f"the array is truncated, or not of numbers ({error})", "Save it again") from error


def _are_bytes(values: Array) -> bool:
    low, high = values.min(initial=0), values.max(initial=0)
    fit = (low >= 0 and high <= 255) or (low >= -128 and high <= 127)
    return bool(fit and (values == values.round()).all())


def _may_be_packed(sample: Array) -> bool:
    """Unsigned bytes with the top bit set, or signed ones that are spread as evenly as random bits are."""
    if not _are_bytes(sample):
        return False
    if sample.max(initial=0) > 127:
        return True
    is_telling = sample.min(initial=0) == -128 or (sample.min(initial=0) < 0 and sample.size >= _ENOUGH_TO_TELL)
    return bool(is_telling and (np.abs(sample) >= 64).mean() > _EVENLY_SPREAD)


def as_coordinates(vectors: Array, packed_bits: bool | None, name: str) -> Array:
    """Packed bits become 1 and -1, whose cosine falls with the Hamming distance. Numbers stay as they are."""
    if packed_bits is None and _may_be_packed(vectors[:1000]):
        cause = "the embeddings are bytes, which may be quantised numbers or eight packed bits each"
        raise InputError(cause, "Give --packed-bits for binary embeddings, or else --no-packed-bits", name)
    if not packed_bits:
        return vectors
    if not _are_bytes(vectors):
        raise InputError("--packed-bits is given, but the embeddings are not bytes", "Leave it out", name)
    bits = np.unpackbits(vectors.astype(np.int16).astype(np.uint8), axis=1)
    return np.where(bits, np.float32(1), np.float32(-1))
