"""Sentences that say which of their parts tell of people, so that a record can be masked.

A sentence that is recorded (a warning, a note, or what was matched) gives each count of people,
and each value from a patient's cell, as a `Private` part:

    Sentence(counted(3, "trial row"), f" had {name} = ", held("'positive'", by=3), ".")

It is an ordinary string too. `+` and `joined` keep its parts, and an f-string loses them.
"""

from collections.abc import Collection, Iterable
from dataclasses import dataclass
from typing import Self

WITHHELD = "(withheld)"


@dataclass(frozen=True)
class Private:
    """Words that may be shown only if they tell of enough people."""

    text: str
    people: int
    """The fewest people of whom the words tell."""
    instead: str
    """What stands in their place if that is too few."""
    count: int | None = None
    """A count that can be read from the words, and so could give another away by subtraction."""
    vague: str = ""
    """What stands in their place if it would."""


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

    def masked(self, min_cell: int, secret: Collection[int] = ()) -> "Sentence":
        """Without the words that tell of 1 to under `min_cell` people.

        One count may be the sum of the others, so the counts of a sentence go together. They also
        go if one of them is close to a `secret` count, which the record withholds elsewhere.
        """
        counts = [(p.count, p.people) for p in self.parts if isinstance(p, Private) and p.count]
        no_counts = any(
            0 < people < min_cell or any(abs(count - each) < min_cell for each in secret)
            for count, people in counts
        )

        def shown(part: str | Private) -> str | Private:
            if isinstance(part, str):
                return part
            if 0 < part.people < min_cell:
                return part.instead
            return part.vague if part.count and no_counts else part

        parts = list(map(shown, self.parts))
        if parts and parts[0] != self.parts[0] and self[:1].isdigit():
            parts[0] = str(parts[0]).capitalize()
        return Sentence(*parts)


def counted(number: int, noun: str = "row", *, of: int | None = None) -> Sentence:
    """A count of people or events: "3 rows", or with a total `of` them, "3 rows (0.2%)"."""
    number = int(number)
    text = f"{number:,} {noun}{'' if number == 1 else 's'}"
    people, few = number, f"a few {noun}s"
    if of is not None and 0 < of - number < number:
        people, few = int(of) - number, f"all but a few {noun}s"
    count = Private(text, people, few, count=number, vague=f"some {noun}s")
    if of is None:
        return Sentence(count)
    return Sentence(count, Private(f" ({number / of:.1%})", people, "", count=int(of)))


def held(value: str, *, by: int) -> Sentence:
    """A value from the data, as it is to be printed, and the number of people who hold it."""
    return Sentence(Private(value, max(int(by), 1), WITHHELD))


def joined(separator: str, sentences: Iterable[str]) -> Sentence:
    """As `separator.join`, but keeping the parts."""
    parts = [part for sentence in sentences for part in (separator, sentence)]
    return Sentence(*parts[1:])
