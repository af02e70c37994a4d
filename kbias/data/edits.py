"""The changes that the user asks for with `--rename` and `--na`."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from kbias.data.cells.spelling import fold, tidy
from kbias.errors import DataError, UsageError, did_you_mean

# The sign that divides, as opposed to the one in a level such as ">=65".
_EQUALS = re.compile(r"(?<![<>])=")


@dataclass
class LevelRename:
    text: str
    roles: tuple[str, ...]
    column: str
    old: str
    new: str
    tried: bool = False
    used: bool = False


@dataclass
class Edits:
    columns: dict[tuple[str, str], str] = field(default_factory=dict)
    """The new name of a column, by the role of its study and its folded name in the file."""
    levels: list[LevelRename] = field(default_factory=list)
    codes: list[tuple[str | None, str]] = field(default_factory=list)
    """Missing-value codes, each with its folded column, or None for all columns."""

    def renamed(self, role: str, names: Sequence[str]) -> list[str]:
        """What a table's columns are called after renaming."""
        return [self.columns.get((role, fold(name))) or tidy(name) for name in names]

    def renames_for(self, role: str, name: str) -> list[LevelRename]:
        return [edit for edit in self.levels if role in edit.roles and edit.column == fold(name)]

    def codes_for(self, name: str) -> list[str]:
        return [code for column, code in self.codes if column in (None, fold(name))]

    def unused(self) -> list[LevelRename]:
        """The renamings of a level that no column read so far has had."""
        return [edit for edit in self.levels if edit.tried and not edit.used]


def old_names(renames: Sequence[str]) -> list[str]:
    """What the renamed columns may be called in the files."""
    return [re.sub("^(rct|obs):", "", _EQUALS.split(text)[0]) for text in renames]


def parse_edits(
    renames: Sequence[str], codes: Sequence[str], columns: Mapping[str, Sequence[str]]
) -> Edits:
    """`columns` has, by role, the names in all the files of that role."""
    edits, of_levels = Edits(), []
    known = {role: set(map(fold, names)) for role, names in columns.items()}
    for text in renames:
        old, *rest = _EQUALS.split(text, maxsplit=1)
        if not rest or not old.strip() or not rest[0].strip():
            raise UsageError(
                f"--rename {text!r} must be OLD=NEW, or COLUMN:OLD=NEW for a level. A comma starts "
                "another renaming, so write numbers with a decimal point."
            )
        roles = tuple(columns)
        if old[:4] in ("rct:", "obs:") and not {fold(old), old[:3]} & set().union(*known.values()):
            roles, old = (old[:3],), old[4:]
            if roles[0] not in columns:
                continue  # That study is not read.
        holders = [role for role in roles if fold(old) in known[role]]
        edits.columns |= {(role, fold(old)): tidy(rest[0]) for role in holders}
        if not holders:
            of_levels.append((text, roles, old, tidy(rest[0])))

    names = [name for role in columns for name in edits.renamed(role, columns[role]) if name]
    current = {old: fold(new) for (_, old), new in edits.columns.items()}
    current |= {fold(name): fold(name) for name in names}
    for text, roles, left, new in of_levels:
        cuts = [at for at, sign in enumerate(left) if sign == ":" and fold(left[:at]) in current]
        if not cuts:
            name = left.partition(":")[0]
            raise DataError(
                f"--rename {text!r}: there is no column {name!r}.{did_you_mean(name, names)}"
            )
        column, old = current[fold(left[: cuts[-1]])], tidy(left[cuts[-1] + 1 :])
        edits.levels.append(LevelRename(text, roles, column, old, new))
    for text in codes:
        name, *rest = _EQUALS.split(text, maxsplit=1)
        if not rest or not name:
            edits.codes.append((None, tidy(text)))
        elif fold(name) in current:
            edits.codes.append((current[fold(name)], tidy(rest[0])))
        else:
            raise DataError(
                f"--na {text!r}: there is no column {name!r}.{did_you_mean(name, names)}"
            )
    return edits
