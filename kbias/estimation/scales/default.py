"""The scale of an analysis that names none, which depends on its outcome."""

from collections.abc import Sequence

from kbias.components.tolerances.base import AbstractTolerance
from kbias.errors import UsageError
from kbias.settings.fields import Settings, flag

_RISKS = ("binary", "risk")
"""The kinds of outcome whose effects are ratios by default. A risk difference shrinks with the
risk, so on differences a healthier trial looks like bias."""


def default_scale(
    outcome_kinds: Sequence[str],
    settings: Settings,
    tolerance: AbstractTolerance,
    figures: Sequence[str] = (),
) -> str:
    """`ratio` for risks, and otherwise `difference`. `figures` are further flags that were given,
    whose meaning depends on the scale."""
    risks = {kind in _RISKS for kind in outcome_kinds}
    if True not in risks or settings.preset is not None or tolerance.on_ratios() is None:
        return "difference"
    if False in risks:
        raise UsageError(
            "Some outcomes are risks, which are compared as ratios by default, and others are "
            "numbers, which are compared as differences. Give --scale for all, or run them apart."
        )
    if given := [*_on_the_scale(settings, tolerance), *figures]:
        raise UsageError(
            f"{given[0]} could be a risk ratio or a risk difference. Say which, with --scale ratio "
            "or --scale difference."
        )
    return "ratio"


def _on_the_scale(settings: Settings, tolerance: AbstractTolerance) -> list[str]:
    """The flags that were given whose figures mean one thing on ratios and another on differences.

    A strength that has the same null on both, as Gamma does, is not among them.
    """
    on_ratios = tolerance.on_ratios()
    assert on_ratios is not None
    given: dict[str, object] = {"claim": settings.claim}
    if on_ratios.null_strength != tolerance.null_strength:
        given[tolerance.strength_name] = tolerance.strength
        given["critical_value"] = settings.critical_value
    return [flag(key) for key, value in given.items() if value is not None]
