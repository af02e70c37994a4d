"""What a comparison rested on: the rows that it used, their overlap, and its models' fit."""

from dataclasses import dataclass
from typing import Any

from kbias.errors import Notice
from kbias.estimation.types import Balance, Effect, Fit, Summarised


@dataclass(frozen=True, kw_only=True)
class Account:
    """The parts of a result that describe, and do not judge."""

    design: str
    inputs: dict[str, Any]
    data: dict[str, Any]
    summary: Summarised | None = None
    if_biased: tuple[str, ...] = ()
    """Further notes of `summary`: slips that would make a gap, and that look just like bias."""
    overlap: dict[str, Any] | None = None
    description: dict[str, Any] | None = None
    nuisances: tuple[Fit, ...] = ()
    balance: tuple[Balance, ...] = ()
    uptake: Effect | None = None
    rct_effect: Effect | None = None
    """The trial's own effect, where the studies are compared on something else."""
    notices: tuple[Notice, ...] = ()
