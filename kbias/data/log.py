"""What loading has to tell the user."""

from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field

from kbias.checks.codes import codes
from kbias.errors import DataError, Notice


@dataclass
class Log:
    matched: list[str] = field(default_factory=list)
    notices: list[Notice] = field(default_factory=list)

    def copy(self, *later: "Log") -> "Log":
        """A new log, of this one's entries and then the others'."""
        logs = (self, *later)
        return Log(
            [s for log in logs for s in log.matched], [n for log in logs for n in log.notices]
        )

    def say(self, sentence: str) -> None:
        """Record something that was matched or converted."""
        sentence = _capitalised(sentence)
        if sentence not in self.matched:
            self.matched.append(sentence)

    def warn(self, code: str, message: str, *, decisive: bool | None = None) -> None:
        """Record a warning. The table of codes says if it is `decisive`, unless that varies."""
        if decisive is None:
            decisive = code in codes() and codes()[code].decisive == "yes"
        notice = Notice(code, _capitalised(message), decisive=decisive)
        if notice not in self.notices:
            self.notices.append(notice)


@contextmanager
def citing(notices: Sequence[Notice], causes: Collection[str]) -> Iterator[None]:
    """An error loses the warnings before it, so it cites the first that may be its cause."""
    try:
        yield
    except DataError as error:
        for notice in notices:
            if notice.code in causes:
                raise DataError(f"{error} But see to this first: {notice.message}") from None
        raise


def _capitalised(sentence: str) -> str:
    # Only our own opening word: a sentence may also start with a file's name.
    return "The " + sentence[4:] if sentence.startswith("the ") else sentence
