"""What every tolerance, kernel, G-class, learner and test has in common."""

from dataclasses import field
from typing import Any, ClassVar, TypeVar

T = TypeVar("T")


class Component:
    """A frozen dataclass whose fields are its options.

    Declare each field with `option`, and raise `ValueError` from `__post_init__` for a value that
    is out of range. The first line of the docstring is shown by `kbias plugins`.
    """

    name: ClassVar[str]
    preload: ClassVar[tuple[str, ...]] = ()
    """Slow modules that it imports when it runs. The command starts on them while it reads."""
    in_methods: ClassVar[str] = ""
    """What the report's methods paragraph calls it. `{option}` stands for an option's value."""

    def credited_class(self) -> type:
        """Not public. The class whose package is named: another's, if this one only adapts it."""
        return type(self)


def option(default: T, help: str) -> T:
    """A component's option: a dataclass field with a default and a line of help."""
    described: Any = field(default=default, metadata={"help": help})
    return described
