"""The one way in which bytes become text. An encoding is never guessed."""

import codecs

_MARKS = (
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def encoding_of(start: bytes, given: str | None = None) -> str:
    """That of the byte-order mark, or else the `given` one, or else UTF-8."""
    marked = (name for mark, name in _MARKS if start.startswith(mark))
    return next(marked, codecs.lookup(given or "utf-8").name)


def decode(data: bytes, given: str | None = None) -> str:
    """The text, or a `UnicodeDecodeError`."""
    return data.decode(encoding_of(data, given))
