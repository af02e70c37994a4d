"""The file of `summarise --out`. Unless forced, it replaces only a summary as kbias wrote it."""

import os
from dataclasses import dataclass
from pathlib import Path

from kbias.data.sql.conditions import columns_of
from kbias.errors import DataError, KbiasError, UsageError
from kbias.record.atomic import ensure_writable, write_text
from kbias.record.ownership import check_force
from kbias.settings.fields import is_summary
from kbias.settings.file import NAME
from kbias.summaries import comments
from kbias.summaries.reading import parse_summary, text_of
from kbias.summaries.writing import to_toml


@dataclass(frozen=True, kw_only=True)
class Target:
    """Where a summary is to be saved. `name` and `eligible` are that summary's."""

    path: Path
    force: bool
    name: str | None
    eligible: str | None

    @classmethod
    def checked(
        cls,
        out: str | os.PathLike[str] | None,
        config: str | os.PathLike[str] | None,
        *,
        force: bool,
        name: str | None,
        eligible: str | None,
    ) -> "Target | None":
        """Refuse, before any work, a file that could not or must not be written."""
        check_force(force, out)
        if out is None:
            return None
        path = Path(out).expanduser()
        if not is_summary(str(path)):
            raise UsageError(f"--out must name a .toml file, such as trial.toml, not '{path}'.")
        if path.name == NAME or (config and path.resolve() == Path(config).expanduser().resolve()):
            raise UsageError(f"--out {path} is the name of the settings file. Choose another.")
        if path.is_dir():
            raise DataError(f"Cannot write '{path}': a folder has that name.")
        ensure_writable(path.parent)
        if not force:
            _refuse_to_replace(path, name, eligible)
        return cls(path=path, force=force, name=name, eligible=eligible)

    def save(self, text: str) -> None:
        """The file may have been made or edited while the rows were summarised."""
        if not self.force:
            _refuse_to_replace(self.path, self.name, self.eligible)
        write_text(self.path, text)


def _refuse_to_replace(path: Path, name: str | None, eligible: str | None) -> None:
    if not os.path.lexists(path):
        return
    try:
        text = text_of(path) if path.is_file() else ""
    except KbiasError:
        text = ""
    if not comments.has_mark(text):
        problem = f"kbias did not write '{path}'"
    elif comments.has_checksum(text):
        if comments.fits_its_checksum(text):
            return
        problem = f"'{path}' was edited after kbias wrote it"
    elif _looks_unedited(text, name, eligible):
        return
    else:
        problem = f"'{path}' seems to have been edited after kbias wrote it"
    raise DataError(
        f"{problem}, so it will not be replaced. Choose another name with --out, or add --force "
        "to replace it."
    )


def _looks_unedited(text: str, name: str | None, eligible: str | None) -> bool:
    """Earlier releases wrote no checksum, so go by whether they could have written every line."""
    try:
        summary = parse_summary(text, "")
        columns = [columns_of(line.name) for line in summary.baseline if line.mean is None]
    except KbiasError:
        return False
    return (
        to_toml(summary, comments.own_remarks(text)) == text
        and summary.name in (None, name)
        and summary.eligible in (None, eligible)
        and all(len(names) == 1 for names in columns)
    )
