"""Sentences that say which of their parts tell of people, so that a record can be masked.

A sentence that is recorded (a warning, a note, or what was matched) gives each count of people,
and each value from a patient's cell, as a `Private` part:

    Sentence(counted(3, "trial row"), f" had {name} = ", held("'positive'", by=3), ".")

It is an ordinary string too. `+` and `joined` keep its parts, and an f-string loses them.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self


@dataclass(frozen=True)
class Private:
    """Words that may be shown only if they tell of enough people."""

    text: str
    people: int
    """The fewest people of whom the words tell."""
    instead: str
    """What stands in their place if that is too few."""


class Sentence(str):
    """The text with nothing masked, and the `parts` from which it was made."""

    parts: tuple[str | Private, ...]

    def __new__(cls, *parts: str | Private) -> Self:
        flat = [
            piece
            for part in parts
            for piece in (part.parts if isinstance(part, Sentence) else [part])
        ]
        text = "".join(part.text if isinstance(part, Private) else part for part in flat)
        sentence = super().__new__(cls, text)
        sentence.parts = tuple(flat)
        return sentence

    def __add__(self, other: str) -> "Sentence":
        return Sentence(self, other)

    def __radd__(self, other: str) -> "Sentence":
        return Sentence(other, self)


def counted(number: int, noun: str = "row", *, of: int | None = None) -> Sentence:
    """A count of people or events: "3 rows", or with a total `of` them, "3 rows (0.2%)"."""
    number = int(number)
    text = f"{number:,} {noun}{'' if number == 1 else 's'}"
    if of is None:
        return Sentence(Private(text, number, f"a few {noun}s"))
    text += f" ({number / of:.1%})"
    if 0 < of - number < number:
        return Sentence(Private(text, int(of) - number, f"all but a few {noun}s"))
    return Sentence(Private(text, number, f"a few {noun}s"))


def held(value: str, *, by: int) -> Sentence:
    """A value from the data, as it is to be printed, and the number of people who hold it."""
    return Sentence(Private(value, int(by), "(withheld)"))


def joined(separator: str, sentences: Iterable[str]) -> Sentence:
    """As `separator.join`, but keeping the parts."""
    parts = [part for sentence in sentences for part in (separator, sentence)]
    return Sentence(*parts[1:])
