"""The SHA-256 by which a result identifies its inputs."""

import hashlib
from collections.abc import Mapping
from pathlib import Path

import polars as pl

from kbias.data.files.folders import parts_of


def hash_path(path: Path) -> str:
    """A file's own hash; for a folder, the hash of its parts' names and hashes."""
    if path.is_dir():
        lines = [
            f"{hash_path(part)}  {part.relative_to(path).as_posix()}\n" for part in parts_of(path)
        ]
        return hashlib.sha256("".join(lines).encode()).hexdigest()
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def hash_columns(columns: Mapping[str, pl.Series]) -> str:
    """A hash of names and values. Polars' own hashes change between its versions."""
    digest = hashlib.sha256()
    for name, column in sorted(columns.items()):
        digest.update(f"{len(name)}:{name}:{len(column)}:".encode(errors="replace"))
        if column.dtype.is_numeric() or column.dtype == pl.Boolean:
            digest.update(column.cast(pl.Float64).to_numpy().astype("<f8", copy=False).tobytes())
        elif column.dtype.is_temporal():
            digest.update(column.to_physical().cast(pl.Float64).to_numpy().tobytes())
        elif column.dtype in (pl.String, pl.Categorical, pl.Enum):
            digest.update(column.cast(pl.String).fill_null("\1").str.join("\0").item().encode())
    return digest.hexdigest()
