"""A file of finished runs, from which an interrupted job resumes."""

import hashlib
import json
import os
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any

from kbias.errors import DataError


def key_of(case: Mapping[str, Any]) -> str:
    """What identifies a run within a journal."""
    return json.dumps(case, sort_keys=True)


@cache
def _code_digest() -> str:
    # The version alone would let a checkout that was edited reuse the runs of the old method.
    package = Path(__file__).parents[1]
    digest = hashlib.sha256()
    for path in sorted(package.rglob("*.py")):
        if path.relative_to(package).parts[0] not in ("cli", "report"):
            digest.update(path.read_bytes())
    return digest.hexdigest()


class Journal:
    """One line of JSON for each finished run, appended as the run ends.

    The file is named after a fingerprint of `inputs` and of kbias's own code, so a run is never
    reused for other data, other settings or another version.
    """

    def __init__(self, directory: str | os.PathLike[str], name: str, inputs: Any) -> None:
        fingerprint = hashlib.sha256(key_of({"code": _code_digest(), "inputs": inputs}).encode())
        self.path = Path(directory) / f"{name}-{fingerprint.hexdigest()[:16]}.jsonl"

    def read(self) -> dict[str, dict[str, Any]]:
        """The value of each finished run, by its key. A line torn by a kill is passed over."""
        try:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            # Opening to append finds an unwritable journal now, before any run is spent.
            with self.path.open("a+b") as file:
                file.seek(0)
                content = file.read()
                if content and not content.endswith(b"\n"):
                    file.write(b"\n")
        except OSError as error:
            raise self._unwritable(error) from error
        finished = {}
        for line in content.splitlines():
            try:
                entry = json.loads(line)
                finished[key_of(entry["case"])] = dict(entry["value"])
            except (ValueError, KeyError, TypeError):
                continue
        return finished

    def append(self, case: Mapping[str, Any], value: Mapping[str, Any]) -> None:
        """Record a finished run."""
        try:
            with self.path.open("ab") as file:
                file.write(json.dumps({"case": case, "value": value}).encode() + b"\n")
        except OSError as error:
            raise self._unwritable(error) from error

    def _unwritable(self, error: OSError) -> DataError:
        return DataError(
            f"Finished runs cannot be kept in {self.path.parent}: {error.strerror}. "
            "Choose another folder with --out."
        )
