"""Sound studies that are hard to adjust, at zero tolerance."""

from calibration.cell import Cell, Keywords
from calibration.worlds.adjustment import Adherence, Lost, ManyWeak, Products, StudyOnly, Untested
from calibration.worlds.registries import Registry


def _shared_columns(cell: Cell, keywords: Keywords) -> Keywords:
    return {"covariates": ("age", "sex")}


def _indicators(cell: Cell, keywords: Keywords) -> Keywords:
    return {"missing": "indicator"}


def _as_assigned(cell: Cell, keywords: Keywords) -> Keywords:
    return {}


CELLS = (
    Cell(
        "study-only",
        "Confounders that only the study has",
        StudyOnly(n_obs=2_000),
        planted={"bias": 0.9},
        plain=_shared_columns,
    ),
    Cell(
        "lost",
        "A confounder lost at random",
        Lost(n_rct=1_500, n_obs=4_000),
        planted={"bias": 0.7},
        plain=_indicators,
    ),
    Cell(
        "untested", "A marker that the well never had", Untested(n_obs=2_000), planted={"bias": 0.8}
    ),
    Cell(
        "products",
        "Two products among 60 columns",
        Products(n_rct=2_000, n_obs=2_000),
        planted={"bias": 0.6},
    ),
    Cell(
        "many-weak",
        "100 weak confounders",
        ManyWeak(n_rct=2_000, n_obs=1_500),
        planted={"bias": 0.7},
    ),
    Cell(
        "adherence",
        "Non-adherence",
        Adherence(n_rct=1_500, n_obs=2_000),
        {"received": "took"},
        {"bias": 0.9},
        _as_assigned,
    ),
    Cell(
        "claims",
        "Claims: 150 columns, mostly sparse codes",
        Registry(n_rct=1_500, n_obs=4_000, labs=6, codes=140, structure=1, curved=0.7),
        planted={"bias": 0.22},
    ),
    Cell(
        "hospital",
        "Hospital records: 54 columns, curves and gaps",
        Registry(n_rct=2_000, n_obs=5_000, labs=24, codes=26, structure=2, curved=1.5),
        planted={"bias": 0.22},
    ),
    Cell(
        "practices",
        "General practices: 80 columns, strong sites",
        Registry(
            n_rct=2_000,
            n_obs=5_000,
            labs=12,
            codes=64,
            structure=3,
            baseline=-2.5,
            uptake=-1.0,
            site_spread=0.7,
        ),
        planted={"bias": 0.17},
    ),
)
