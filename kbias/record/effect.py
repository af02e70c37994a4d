"""The unit of every result: an estimate with its interval."""

from msgspec import Struct

Number = float | None
"""Any measured number may be null, because that is how NaN and infinity are stored."""


class Effect(Struct, frozen=True, kw_only=True):
    """An estimate. For a ratio, `se` is that of its log."""

    estimate: Number
    se: Number
    df: Number
    interval: tuple[Number, Number] | None = None
