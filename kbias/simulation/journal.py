"""A file of finished runs, from which an interrupted job resumes."""

import hashlib
import json
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

from kbias.errors import DataError


def key_of(case: Mapping[str, Any]) -> str:
    """What identifies a run within a journal."""
    return json.dumps(case, sort_keys=True)


class Journal:
    """One line of JSON for each finished run, appended as the run ends.

    The file is named after a fingerprint of `inputs` and of kbias's own code, so a run is never
    reused for other data, other settings or another version.
    """

    def __init__(self, directory: str | os.PathLike[str], name: str, inputs: Any) -> None:
        digest, package = (
            hashlib.sha256(key_of({"inputs": inputs}).encode()),
            Path(__file__).parents[1],
        )
        # The version alone would let a checkout that was edited reuse the runs of the old method.
        for path in sorted(package.rglob("*.py")):
            if path.relative_to(package).parts[0] not in ("cli", "report"):
                digest.update(path.read_bytes())
        self.path = Path(directory) / f"{name}-{digest.hexdigest()[:16]}.jsonl"

    def read(self) -> dict[str, dict[str, Any]]:
        """The value of each finished run, by its key. A line torn by a kill is passed over."""
        finished = {}
        # Opening to append finds an unwritable journal now, before any run is spent.
        with self._opened() as file:
            file.seek(0)
            for line in file.readlines():
                with suppress(ValueError, KeyError, TypeError):
                    entry = json.loads(line)
                    finished[key_of(entry["case"])] = dict(entry["value"])
                if not line.endswith(b"\n"):
                    file.write(b"\n")
        return finished

    def append(self, case: Mapping[str, Any], value: Mapping[str, Any]) -> None:
        """Record a finished run."""
        with self._opened() as file:
            file.write(json.dumps({"case": case, "value": value}).encode() + b"\n")

    @contextmanager
    def _opened(self) -> Iterator[BinaryIO]:
        try:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            with self.path.open("a+b") as file:
                yield file
        except OSError as error:
            raise DataError(
                f"Finished runs cannot be kept in {self.path.parent}: {error.strerror}. "
                "Choose another folder with --out."
            ) from error
