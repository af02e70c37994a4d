"""A file's contents, whether on disk or packed in a gzip, bzip2, xz or zip file."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import IO, Any

from kbias.data import limits
from kbias.data.cells.spelling import listing
from kbias.errors import DataError

_PACKERS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9]1AY&SY": bz2.open,
    rb"\xfd7zXZ\0": lzma.open,
}
_PACKED = re.compile(r"(?i)\.(gz|gzip|bz2|xz)$")
_CHUNK = 2**22
_ALWAYS_UNPACKED = 2**28
_MOST_LAYERS = 3


@dataclass(frozen=True)
class File:
    path: Path
    ending: str
    """That of the innermost name, in lower case."""
    data: bytes | None = None
    """The contents, if they are not simply those on disk."""

    @property
    def name(self) -> str:
        return self.path.name

    @property
    def size(self) -> int:
        return self.path.stat().st_size if self.data is None else len(self.data)

    def open(self) -> IO[bytes]:
        return self.path.open("rb") if self.data is None else io.BytesIO(self.data)

    def read(self, size: int = -1) -> bytes:
        with self.open() as stream:
            return stream.read(size)

    def source(self) -> str | io.BytesIO:
        """For a library that takes either."""
        return str(self.path) if self.data is None else io.BytesIO(self.data)


def unpack(path: Path) -> File:
    """Unpacked in memory, so that no copy of patients' rows is left on a disk."""
    file, inner = File(path, path.suffix.lower()), path.name
    for _ in range(_MOST_LAYERS):
        start = file.read(16)
        if packer := next((_PACKERS[mark] for mark in _PACKERS if re.match(mark, start)), None):
            inner = _PACKED.sub("", inner)
        elif start.startswith(b"PK\x03\x04") and (member := _only_member(file)):
            inner, packer = member, _member_opener(member)
        else:
            break
        file = File(path, PurePosixPath(inner).suffix.lower(), _inflate(file, packer))
    return file


def _only_member(file: File) -> str | None:
    """The name of the file that a zip holds, or None if the zip is a workbook."""
    with file.open() as stream, zipfile.ZipFile(stream) as archive:
        members = archive.infolist()
    _check_size(file, sum(member.file_size for member in members))
    names = [member.filename for member in members if not member.is_dir()]
    if "content.xml" in names or any(name.lower().startswith("xl/") for name in names):
        return None
    # macOS adds hidden files of its own.
    names = [name for name in names if not PurePosixPath(name).name.startswith(".")]
    if len(names) != 1:
        raise DataError(
            f"{file.name} holds {len(names):,} files ({listing(names)}), and kbias reads a zip "
            "only if it holds one. Unpack it first."
        )
    return names[0]


def _member_opener(name: str) -> Callable[[IO[bytes]], Any]:
    return lambda stream: zipfile.ZipFile(stream).open(name)


def _inflate(file: File, packer: Callable[[IO[bytes]], Any]) -> bytes:
    held = io.BytesIO()
    with file.open() as stream, packer(stream) as contents:
        while chunk := contents.read(_CHUNK):
            held.write(chunk)
            _check_size(file, held.tell())
    return held.getvalue()


def _check_size(file: File, size: int) -> None:
    if size > limits.MAX_TEXT_BYTES:
        raise DataError(
            f"{file.name} unpacks to more than {limits.MAX_TEXT_BYTES / 2**30:g} GB, which is the "
            "limit. Save it as Parquet."
        )
    if size > max(_ALWAYS_UNPACKED, limits.MAX_PACKING * file.path.stat().st_size):
        raise DataError(
            f"{file.name} unpacks to more than {limits.MAX_PACKING} times its size, which is the "
            "limit. If it really is a table, unpack it first."
        )
