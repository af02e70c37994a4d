"""What the stages of an analysis find, typed. `Record` is the result's JSON, key for key.

A field with a default may be absent from a result that an earlier release saved.
"""

from typing import Any

from msgspec import Struct

Number = float | None
"""Any measured number may be null, because that is how NaN and infinity are stored."""


class Effect(Struct, frozen=True, kw_only=True):
    """An estimate. For a ratio, `se` is that of its log."""

    estimate: Number
    se: Number
    df: Number
    interval: tuple[Number, Number] | None = None


class Effects(Struct, frozen=True, kw_only=True):
    """Each study's effect in a group, over the trial's population, and their disagreement."""

    rct: Effect
    obs: Effect
    bias: Effect


class Average(Effects, frozen=True, kw_only=True):
    rct_effect: Effect | None = None


class ForestRow(Effects, frozen=True, kw_only=True):
    rule: str
    rct_rows: int | None
    obs_rows: int | None


class NamedSubgroup(Struct, frozen=True, kw_only=True):
    rule: str
    rct_rows: int | None
    obs_rows: int | None
    bias: Number
    se: Number
    df: Number
    interval: tuple[Number, Number] | None = None
    lower_bound: Number
    rct: Effect
    obs: Effect

    @classmethod
    def of(cls, row: ForestRow, lower_bound: float) -> "NamedSubgroup":
        return cls(
            rule=row.rule,
            rct_rows=row.rct_rows,
            obs_rows=row.obs_rows,
            bias=row.bias.estimate,
            se=row.bias.se,
            df=row.bias.df,
            interval=row.bias.interval,
            lower_bound=lower_bound,
            rct=row.rct,
            obs=row.obs,
        )


class Tolerance(Struct, frozen=True, kw_only=True):
    name: str
    strength: Number
    strength_name: str
    null_strength: float
    max_strength: Number
    strength_meaning: str | None = None
    lower_bound_meaning: str | None = None
    critical_meaning: str | None = None
    upper_bound_meaning: str | None = None
    margin_meaning: str | None = None
    fixed_width: bool = False


class CurvePoint(Struct, frozen=True, kw_only=True):
    strength: float
    statistic: Number
    rejected: bool


class Test(Struct, frozen=True, kw_only=True):
    decides: bool | None
    alpha: Number
    rejected: bool | None
    statistic: Number
    p_value: Number
    lower_bound: Number
    unbounded: bool | None
    threshold: Number
    curve: list[CurvePoint]
    diagnostics: dict[str, Any]
    searches_rules: bool | None = None


class Critical(Struct, frozen=True, kw_only=True):
    """The study's finding, and the strength that would explain it away."""

    group: str | None
    given: bool | None
    effect: Effect | None
    bias: Effect | None
    rct: Effect | None = None
    rct_rows: int | None
    obs_rows: int | None
    obs_rows_left_out: int = 0
    value: Number
    discard: bool | None
    adjusted: tuple[Number, Number] | None = None


class Verdict(Struct, frozen=True, kw_only=True):
    margin: Number
    cautious_margin: Number = None
    bias: str
    finding: str
    trial_rows_needed: int | None = None


class Agreement(Struct, frozen=True, kw_only=True):
    significance: bool | None
    estimate: bool | None
    standardised_difference: Number


class Witnessed(Struct, frozen=True, kw_only=True):
    """The witness's average over some rows, beside a direct estimate."""

    rct_rows: int
    witness: Number
    bias: Number
    se: Number
    interval: tuple[Number, Number] | None = None


class WitnessedLevel(Witnessed, frozen=True, kw_only=True):
    label: str


class WitnessedCovariate(Struct, frozen=True, kw_only=True):
    covariate: str
    levels: list[WitnessedLevel]


class WitnessGrid(Struct, frozen=True, kw_only=True):
    x: str
    y: str
    x_labels: list[str]
    y_labels: list[str]
    witness: list[list[Number]]
    rct_rows: list[list[int]]


class WitnessSummary(Struct, frozen=True, kw_only=True):
    strength: Number
    top: Witnessed
    bottom: Witnessed
    parts: dict[str, list[Number]] = {}
    by_covariate: list[WitnessedCovariate]
    grid: WitnessGrid | None


class Repeats(Struct, frozen=True, kw_only=True):
    count: int
    lower_bounds: list[Number]
    critical_values: list[Number]
    discards: list[bool | None]
    rejections: list[bool | None]


class Fit(Struct, frozen=True, kw_only=True):
    """How well a model predicts out of fold."""

    name: str
    rows: int
    metric: str
    value: Number


class Imbalance(Struct, frozen=True, kw_only=True):
    """Standardised differences: between the studies, and between the observational arms."""

    studies: Number
    arms: Number


class Balance(Struct, frozen=True, kw_only=True):
    name: str
    level: str | None
    kind: str
    rct: Number
    obs: Number
    obs_weighted: Number
    before: Imbalance
    after: Imbalance


class Summarised(Struct, frozen=True, kw_only=True):
    rct: str | None
    obs: str | None
    matched: bool
    effective_rows: Number
    notes: list[str]


class Warned(Struct, frozen=True, kw_only=True):
    code: str
    message: str
    decisive: bool = False


class Record(Struct, frozen=True, kw_only=True):
    """A whole result. The parts that only describe the inputs are checked by `record.schema`."""

    format: int = 1
    simulated: dict[str, Any] | None
    settings: dict[str, Any]
    design: str | None = None
    scale: str = "difference"
    summary: Summarised | None = None
    data: dict[str, Any]
    overlap: dict[str, Any] | None
    tolerance: Tolerance
    rejected: bool | None
    p_value: Number
    lower_bound: Number
    unbounded: bool
    upper_bound: Number = None
    verdict: Verdict | None = None
    critical: Critical
    average: Average
    uptake: Effect | None = None
    agreement: Agreement | None = None
    forest: list[ForestRow] = []
    subgroups: list[NamedSubgroup]
    tests: dict[str, Test]
    witness: WitnessSummary | None
    repeats: Repeats | None
    nuisances: list[Fit]
    balance: list[Balance] = []
    description: dict[str, Any] | None
    warnings: list[Warned]
