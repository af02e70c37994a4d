"""The parts of a saved result that describe its inputs, as far as the report relies on them."""

from typing import Annotated, Any, NotRequired, TypedDict

from msgspec import Meta

from kbias.estimation.types import Number
from kbias.record.marks import Parts

_FOUR = Meta(min_length=4, max_length=4)


class _Simulated(TypedDict):
    description: str
    true_bias: Any


class _Component(TypedDict):
    name: str
    options: dict[str, Any]
    package: str | None
    version: str | None


class _Components(TypedDict):
    tolerance: _Component
    learner: _Component | None
    test: list[_Component]
    kernel: _Component | None
    g_class: _Component | None


class _Table(TypedDict):
    name: str | None
    sha256: str | None


class _Settings(TypedDict):
    alpha: Annotated[float, Meta(gt=0, lt=1)]
    components: _Components
    versions: dict[str, str | None]
    inputs: dict[str, _Table]
    command: str | None


class _LeftOut(TypedDict):
    reason: str
    rows: int
    treated: NotRequired[int]
    control: NotRequired[int]


class _Events(TypedDict):
    treated: int
    control: int


class _Rows(TypedDict):
    rows_read: int
    rows_used: int
    treated: int
    control: int
    arms: NotRequired[tuple[str, str] | None]
    events: NotRequired[_Events | None]
    left_out: list[_LeftOut]


class _Ignored(TypedDict):
    column: str
    reason: str


class _Data(TypedDict):
    rct: _Rows | None
    obs: _Rows | None
    covariates: list[str]
    by: list[str]
    ignored: list[_Ignored]
    matched: list[str]
    outcome_kind: str | None


class _Region(TypedDict):
    covariate: str | None
    reason: str
    rct_rows: int
    obs_rows: int


class _ByStudy(TypedDict):
    edges: list[float]
    rct: list[int] | None
    obs: list[int] | None


class _ByArm(TypedDict):
    edges: list[float]
    treated: list[int] | None
    control: list[int] | None


class _Overlap(TypedDict):
    rct_rows_outside: int
    obs_rows_outside: int
    regions: list[_Region]
    obs_share_outside_trial: Number
    effective_obs_rows: dict[str, Number] | None
    selection: _ByStudy | None
    propensity: _ByArm | None


class _Differences(TypedDict):
    studies: Number
    rct_arms: Number
    obs_arms: Number


class _Level(TypedDict):
    label: str
    rows: Annotated[list[int], _FOUR]
    smd: _Differences


class _Covariate(TypedDict):
    name: str
    kind: str
    missing: Annotated[list[int], _FOUR]
    mean: Annotated[list[Number], _FOUR] | None
    sd: Annotated[list[Number], _FOUR] | None
    smd: _Differences | None
    levels: list[_Level] | None
    bins: _ByStudy | None


class _Curve(TypedDict):
    study: str
    arm: str
    survival: list[Number]
    events: list[int | None]


class _Survival(TypedDict):
    times: list[float]
    curves: list[_Curve]


class _Description(TypedDict):
    rows: Annotated[list[int], _FOUR]
    covariates: list[_Covariate]
    survival: _Survival | None


class Marks(TypedDict):
    masked: NotRequired[dict[str, str]]
    sentences: NotRequired[dict[str, Parts]]


class Inputs(TypedDict):
    simulated: _Simulated | None
    settings: _Settings
    data: _Data
    overlap: _Overlap | None
    description: _Description | None
