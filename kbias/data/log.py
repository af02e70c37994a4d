"""What loading has to tell the user."""

from dataclasses import dataclass, field

from kbias.data.sentences import Sentence
from kbias.errors import Notice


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

    def extend(self, other: "Log") -> None:
        """Record what another log holds, unless this one has it."""
        for sentence in other.matched:
            self.say(sentence)
        for notice in other.notices:
            self._add(notice)

    def say(self, sentence: str) -> None:
        """Record something that was matched or converted."""
        sentence = _capitalised(sentence)
        if sentence not in self.matched:
            self.matched.append(sentence)

    def doubt(self, code: str, column: str | None, message: str) -> None:
        """Record a sign that the input is misread, with its remedy. It will stop the run."""
        self._add(Notice(code, _capitalised(message), column=column))

    def warn(
        self, code: str, message: str, *, column: str | None = None, decisive: bool = False
    ) -> None:
        """Record something that qualifies a right answer."""
        self._add(Notice(code, _capitalised(message), column=column, decisive=decisive))

    def _add(self, notice: Notice) -> None:
        if notice not in self.notices:
            self.notices.append(notice)


def _capitalised(sentence: str) -> str:
    """Only our own opening word: a sentence may also start with a file's name."""
    first, *rest = sentence.parts if isinstance(sentence, Sentence) else [sentence]
    if not isinstance(first, str) or not first.startswith("the "):
        return sentence
    return Sentence("The " + first[4:], *rest) if rest else "The " + first[4:]
