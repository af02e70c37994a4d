"""What loading has to tell the user."""

from dataclasses import dataclass, field

from kbias.errors import Notice


@dataclass
class Log:
    matched: list[str] = field(default_factory=list)
    notices: list[Notice] = field(default_factory=list)

    def say(self, sentence: str) -> None:
        """Record something that was matched or converted."""
        sentence = _capitalised(sentence)
        if sentence not in self.matched:
            self.matched.append(sentence)

    def warn(self, code: str, message: str, *, decisive: bool = False) -> None:
        """Record a warning. A `decisive` one could change the verdict, and is printed with it."""
        notice = Notice(code, _capitalised(message), decisive=decisive)
        if notice not in self.notices:
            self.notices.append(notice)


def _capitalised(sentence: str) -> str:
    # Only our own opening word: a sentence may also start with a file's name.
    return "The " + sentence[4:] if sentence.startswith("the ") else sentence
