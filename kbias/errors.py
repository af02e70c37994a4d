"""The errors and warnings that kbias gives on purpose."""

import difflib
from collections.abc import Iterable
from dataclasses import dataclass, field


class KbiasError(Exception):
    """The base of every error that kbias raises. Its message is written for the user."""


class DataError(KbiasError):
    """A file, or the data in it, cannot be analysed as asked."""

    doubts: tuple["Notice", ...]
    """If the run stopped because the input is probably misread, every such doubt."""
    followed: str | None = None
    """An error that came after those doubts, and may be due to them."""
    result: object = None
    """If the analysis was finished and could not be saved, its result."""

    def __init__(self, message: str = "", *, doubts: Iterable["Notice"] = ()) -> None:
        super().__init__(message)
        self.doubts = tuple(doubts)


class UsageError(KbiasError):
    """A setting is unknown, missing, out of range, or at odds with another."""


class PluginError(KbiasError):
    """A component failed or broke its contract."""


class KbiasWarning(UserWarning):
    """Something that qualifies a result. `result.warnings` holds the same messages."""


@dataclass(frozen=True)
class Notice:
    """A doubt or a warning: a stable code for scripts, and a message for people."""

    code: str
    message: str
    column: str | None = field(default=None, kw_only=True)
    """The column, study or line that it is about, if any: what follows the code in `--accept`."""
    decisive: bool = field(default=False, compare=False, kw_only=True)
    """Whether it could change the verdict, and so is printed with it."""


def did_you_mean(name: str, known: Iterable[str]) -> str:
    """A sentence, with a leading space, that suggests the nearest known name; or nothing."""
    folded = {candidate.casefold(): candidate for candidate in known}
    near = difflib.get_close_matches(name.casefold(), folded, n=1)
    return f" Did you mean '{folded[near[0]]}'?" if near else ""
