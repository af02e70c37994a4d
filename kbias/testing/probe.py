"""What `check_tolerance` asks of a tolerance's bounds."""

import dataclasses
import functools
import itertools
from collections.abc import Callable
from typing import ClassVar

import numpy as np

from kbias.components.tolerances.base import AbstractTolerance, Bounds, Estimates
from kbias.estimation.scales.ratio import Ratio
from kbias.numerics.arrays import Floats
from kbias.testing.contract import as_array, check_class, require


@dataclasses.dataclass(frozen=True, kw_only=True)
class Probe(AbstractTolerance):
    """Checks a tolerance inside a real analysis, the only place where its estimates exist."""

    name: ClassVar[str] = "probe"
    strength_name: ClassVar[str] = "delta"
    tolerance: AbstractTolerance
    delta: float | None = None
    failures: list[Exception] = dataclasses.field(default_factory=list)

    def columns(self) -> tuple[str, ...]:
        return self.tolerance.columns()

    def fit(self, estimates: Estimates) -> Callable[[float], Bounds]:
        try:
            _check_tolerance(self.tolerance, estimates)
        except Exception as failure:  # The analysis would blame the probe, and hide the traceback.
            self.failures.append(failure)
        return lambda delta: Bounds.around(estimates, delta)


def _check_tolerance(tolerance: AbstractTolerance, estimates: Estimates) -> None:
    centre = estimates.effect, estimates.pseudo_outcome
    _check_bounds(tolerance, estimates, tolerance.fit(estimates), *centre)
    strength = _strengths(tolerance, estimates)[-1]
    if (width := tolerance.fixed_width(strength)) is not None:
        bounds = tolerance.fit(estimates)(strength)
        require(
            np.allclose([bounds.upper - centre[0], centre[0] - bounds.lower], width),
            "fixed_width is not the distance of both bounds from the estimate",
        )
    on_ratios = tolerance.on_ratios()
    if on_ratios is None or estimates.outcome_range[0] < 0:
        return
    check_class(on_ratios, "tolerance")
    arms = [dataclasses.replace(a, mean=Ratio().usable(a.mean)) for a in estimates.arms]
    estimates = dataclasses.replace(estimates, arms=tuple(arms))
    try:
        bounds_at = functools.cache(on_ratios.fit_arms(estimates))
        for k, arm in enumerate(arms):
            require(len(bounds_at(on_ratios.null_strength)) == len(arms), "an arm has no bounds")
            centre = arm.mean, arm.pseudo_outcome(estimates.outcome)
            of_arm = functools.partial(lambda k, strength: bounds_at(strength)[k], k)
            # One arm's bounds may stay put, if the other's move.
            _check_bounds(on_ratios, estimates, of_arm, *centre, widen=False)
        widest = bounds_at(_strengths(on_ratios, estimates)[-1])
        require(any((each.upper > each.lower).any() for each in widest), "the bounds do not widen")
    except (AssertionError, NotImplementedError) as failure:
        raise AssertionError(f"on ratios, in fit_arms: {failure}") from failure


def _strengths(tolerance: AbstractTolerance, estimates: Estimates) -> list[float]:
    null, step = tolerance.null_strength, tolerance.step(estimates)
    require(0 < step < np.inf, f"step is {step}, not a positive number")
    return [min(null + k * step, tolerance.max_strength) for k in (0, 0.1, 0.5, 1, 2, 8)]


def _check_bounds(
    tolerance: AbstractTolerance,
    estimates: Estimates,
    bounds_at: Callable[[float], Bounds],
    centre: Floats,
    pseudo_outcome: Floats,
    *,
    widen: bool = True,
) -> None:
    slack, observed = 1e-6 * estimates.outcome_sd, ~estimates.in_trial
    strengths = _strengths(tolerance, estimates)
    found = [bounds_at(strength) for strength in strengths]
    for strength, bounds in zip(strengths, found, strict=True):
        for name, values in vars(bounds).items():
            as_array(values, centre.shape, f"{name}, at the strength {strength:.3g},")
        require(
            (bounds.lower <= centre + slack).all() and (centre - slack <= bounds.upper).all(),
            f"the bounds do not contain the estimate at the strength {strength:.3g}",
        )
    require(
        (found[0].upper - found[0].lower).max() <= slack,
        "the bounds do not equal the estimate at the null strength",
    )
    for pseudo in (found[0].lower_pseudo_outcome, found[0].upper_pseudo_outcome):
        require(
            np.abs(pseudo - pseudo_outcome)[observed].max() <= 100 * slack,
            "the pseudo-outcomes do not equal the effect's at the null strength",
        )
    for inner, outer in itertools.pairwise(found):
        require(
            (outer.lower <= inner.lower + slack).all()
            and (outer.upper >= inner.upper - slack).all(),
            "the bounds do not widen with the strength",
        )
    wider = (found[-1].upper > found[-1].lower).any()
    require(wider or not widen, "the bounds do not widen with the strength")
    for strength, bounds in zip(strengths, found, strict=True):
        for side in ("lower", "upper"):
            moved = (getattr(bounds, side) - centre)[observed]
            followed = (getattr(bounds, f"{side}_pseudo_outcome") - pseudo_outcome)[observed]
            require(
                _follows(moved, followed, slack),
                f"{side}_pseudo_outcome does not follow {side}: at the strength {strength:.3g} "
                f"the bound moves by {moved.mean():.3g} on average, and it by "
                f"{followed.mean():.3g}. The two must move alike on the observational rows",
            )


def _follows(moved: Floats, followed: Floats, slack: float) -> bool:
    """Whether they agree, overall and where the bound moves most or least, but for the noise of a
    correction and the error of the fit that it corrects."""
    size = np.abs(moved)
    for rows in (size >= 0, size > np.median(size), size <= np.median(size)):
        gap = (followed - moved)[rows]
        if len(gap) > 1:
            noise = 4 * gap.std() / np.sqrt(len(gap))
            if abs(gap.mean()) > noise + 0.25 * size[rows].mean() + slack:
                return False
    return True
