"""What was measured in one case. The verdict reads nothing else, and imputed copies pool here."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import polars as pl

from kbias.components.tolerances.checked import Reach
from kbias.errors import Notice
from kbias.estimation.account import Account
from kbias.estimation.effects.claim import Claim
from kbias.estimation.effects.forest import Forest
from kbias.estimation.effects.people import Named
from kbias.estimation.types import Effect
from kbias.inference.types import Corrected, NamedSubgroup, Region, Test, WitnessSummary
from kbias.numerics.arrays import Floats


@dataclass(frozen=True, kw_only=True)
class Tested:
    """The tests' part of the answer."""

    rejected: bool | None
    p_value: float
    lower_bound: float | None
    """Infinite when no strength is accepted, and `None` if it was not asked for."""
    found: bool
    """Whether any bias was shown, within the given strength or beyond it."""
    tests: dict[str, Test]
    subgroups: list[NamedSubgroup]
    named: Sequence[Named]
    """The same subgroups, to be measured again."""
    best: Sequence[Named] = ()
    """Each search's most biased rule, significant or not."""
    monte_carlo_error: float = 0.0
    """The lower bound's sd over seeds, given the scores."""
    witness: WitnessSummary | None = None
    witness_rows: pl.DataFrame | None = None
    notices: tuple[Notice, ...] = ()

    @classmethod
    def nothing(cls) -> "Tested":
        """With no trial."""
        return cls(
            rejected=None,
            p_value=1.0,
            lower_bound=None,
            found=False,
            tests={},
            subgroups=[],
            named=[],
        )


@dataclass(frozen=True, kw_only=True)
class Carried:
    """The trial's effect in the claim's people, and in each region. Nothing is judged yet."""

    corrected: Corrected | None
    regions: list[Region]
    outside_weight: float = 0.0
    """The part of the claim that is due to people outside the trial. For a ratio, by their risk."""
    shared: Mapping[str, Floats] = field(default_factory=dict)
    """The trial's influence on the `claim` and on the `corrected` effect, which studies share."""


@dataclass(frozen=True, kw_only=True)
class Findings:
    forest: Forest
    searched: Forest
    """The named subgroups and the best rules, once bias is found. The upper bound covers them."""
    tested: Tested
    claim: Claim
    trial_effect: Effect | None
    carried: Carried
    reach: Reach
    account: Account
    settings: dict[str, Any]
    """As they are recorded."""
    splits: int
    relative_error: float | None
