"""Get named files from a URL, an archive or a folder. Nothing is ever extracted to disk."""

import io
import lzma
import tarfile
import urllib.request
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from http.client import HTTPException
from pathlib import Path, PurePosixPath
from typing import IO

from rerank.core import limits
from rerank.core.errors import InputError
from rerank.core.notices import note

_TIMEOUT_SECONDS = 30
_TOO_LARGE = f"the content is over the limit of {limits.ARCHIVE_BYTES >> 20} MiB"


def _bounded(file: IO[bytes], origin: str) -> bytes:
    data = file.read(limits.ARCHIVE_BYTES + 1)
    if len(data) > limits.ARCHIVE_BYTES:
        raise InputError(_TOO_LARGE, "Check that it is the right file", origin)
    return data


def _download(url: str) -> bytes:
    note(f"Downloading {url}")
    try:
        with urllib.request.urlopen(url, timeout=_TIMEOUT_SECONDS) as response:
            return _bounded(response, url)
    except (OSError, HTTPException) as error:
        cure = "Fetch the archive some other way, and give it or its unpacked folder with --from"
        raise InputError(f"the download failed ({getattr(error, 'reason', error)})", cure, url) from error


def _members(data: bytes, origin: str) -> Iterator[tuple[str, IO[bytes]]]:
    """Regular files only: links and devices are passed over."""
    if data.startswith(b"PK"):
        with zipfile.ZipFile(io.BytesIO(data)) as zipped:
            yield from ((entry.filename, zipped.open(entry)) for entry in zipped.infolist() if not entry.is_dir())
        return
    with tarfile.open(fileobj=io.BytesIO(data)) as archive:
        for member in archive:
            if member.offset_data + member.size > limits.ARCHIVE_BYTES:
                raise InputError(_TOO_LARGE, "Check that it is the right file", origin)
            if member.isfile() and (file := archive.extractfile(member)):
                yield member.name, file


def fetch_files(origin: str, names: Sequence[str]) -> dict[str, bytes]:
    """The files of these names, in any case and at any depth."""
    wanted, found = {name.lower(): name for name in names}, {}
    if Path(origin).is_dir():
        for path in sorted(Path(origin).rglob("*"), key=lambda each: -len(each.parts)):
            if path.name.lower() in wanted and path.is_file():
                with open(path, "rb") as file:
                    found[wanted[path.name.lower()]] = _bounded(file, str(path))
    else:
        if origin.startswith(("http://", "https://")):
            data = _download(origin)
        elif Path(origin).is_file():
            with open(origin, "rb") as file:
                data = _bounded(file, origin)
        else:
            raise InputError("there is no such archive or folder", "Check --from", origin)
        try:
            for path_in_archive, member in _members(data, origin):
                if name := wanted.get(PurePosixPath(path_in_archive).name.lower()):
                    found[name] = _bounded(member, origin)
        except (tarfile.TarError, zipfile.BadZipFile, EOFError, OSError, zlib.error, lzma.LZMAError) as error:
            cure = "Fetch it again, and give it with --from"
            raise InputError("this is not a whole tar or zip archive", cure, origin) from error
    if missing := [name for name in names if name not in found]:
        raise InputError(f"{', '.join(missing)} not found", "Give --from the original archive or its folder", origin)
    return found
