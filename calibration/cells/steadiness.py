"""The same answer whatever the seed.

Each cell analyses one fixed pair of tables with ten seeds. A figure is the sd of a printed number
over its standard error; a bound takes that of its subgroup. The rows of Hillstrom, LaLonde and WASH
are real, and those cells are left out unless `KBIAS_DATA` names their folder.
"""

import os
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from statistics import fmean, stdev
from typing import Any

import numpy as np
import polars as pl
from scipy.special import expit

from calibration.cell import Experiment, Keywords, Record, analysed
from calibration.goals import Mean, Share, Values
from calibration.worlds.base import flip
from calibration.worlds.staged import Staged
from kbias.simulation import hillstrom
from kbias.simulation.example import example_frames, example_keywords

DATA = Path(os.environ.get("KBIAS_DATA") or Path(__file__).resolve().parents[3] / "shared" / "data")
SURVEYS = {
    "CPS-1": "cps_controls.dta",
    "CPS-2": "cps2_controls.csv",
    "CPS-3": "cps3_controls.csv",
    "PSID-1": "psid_controls.dta",
    "PSID-2": "psid2_controls.csv",
    "PSID-3": "psid3_controls.csv",
}
ADJUSTED_FOR = ("age", "education", "black", "hispanic", "married", "nodegree", "re74", "re75")


@dataclass(frozen=True)
class Spread(Mean):
    """`key` holds some numbers with their errors. No sd over the runs passes `most` errors."""

    def _largest(self, values: Values) -> float:
        spreads = [0.0]
        for name in {name for value in values for name in value[self.key]}:
            pairs = [value[self.key][name] for value in values if name in value[self.key]]
            if len(pairs) > 1:
                numbers, errors = zip(*pairs, strict=True)
                spreads.append(stdev(numbers) / fmean(errors))
        return max(spreads)

    def met(self, values: Values, *, in_full: bool) -> bool:
        """Over a few seeds, an sd can be twice its true value."""
        return self._largest(values) <= (self.most or np.inf) * (1 if in_full else 2)

    def result(self, values: Values) -> str:
        return f"{self._largest(values):.2f}"


@dataclass(frozen=True)
class Same(Mean):
    """`key` is the same in every run; or with no `most`, how often it is the same is reported."""

    def _commonest(self, values: Values) -> int:
        return max(Counter(repr(value[self.key]) for value in values).values(), default=0)

    def met(self, values: Values, *, in_full: bool) -> bool:
        return self.most is None or self._commonest(values) == len(values)

    def result(self, values: Values) -> str:
        return f"{self._commonest(values)}/{len(values)}"

    @property
    def target(self) -> str:
        return "" if self.most is None else "all"


GOALS = (
    Spread("lower bound", "lower_bound", most=0.25),
    Spread("upper bound", "upper_bound", most=0.25),
    Spread("least steady estimate", "estimates", most=0.25),
    Same("same rows", "rows", most=0),
    Same("same rules", "rules"),
    Same("same conclusion", "conclusion"),
)


def printed(record: Record) -> dict[str, Any]:
    """The numbers on the screen, each with a standard error, and what must not change at all."""
    named, average = record["subgroups"], record["average"]
    effects = {name: average[name] for name in ("rct", "obs", "bias")}
    effects |= {"claim": record["critical"]["effect"], "corrected": record["corrected"]}
    effects |= {each["rule"]: {"estimate": each["bias"], "se": each["se"]} for each in named}
    errors = {row["rule"]: row["bias"]["se"] for row in record["forest"]}
    errors |= {each["rule"]: each["se"] for each in named}
    lower_se = named[0]["se"] if named else average["bias"]["se"]
    upper_se = errors.get(record["verdict"]["limiting"], lower_se)

    def known(numbers: Mapping[str, tuple[float | None, float | None]]) -> dict[str, Any]:
        return {name: [x, se] for name, (x, se) in numbers.items() if x is not None and se}

    return {
        "lower_bound": known({"all": (record["lower_bound"], lower_se)}),
        "upper_bound": known({"all": (record["upper_bound"], upper_se)}),
        "estimates": known({name: (e["estimate"], e["se"]) for name, e in effects.items() if e}),
        "rows": [record["forest"][0][key] for key in ("rct_rows", "obs_rows")],
        "rules": [each["rule"] for each in named],
        "conclusion": record["conclusion"],
    }


def _close_call() -> Keywords:
    """A bias in an eighth of the trial that is barely found, beside a faint effect."""
    rng = np.random.default_rng(0)

    def study(rows: int, trial: bool) -> pl.DataFrame:
        age, frailty = rng.integers(40, 90, rows), rng.normal(size=rows).round(2)
        kidney = flip(rng, np.full(rows, 0.3))
        treated = flip(rng, expit((not trial) * 0.5 * frailty))
        effect = 0.05 + (not trial) * 1.1 * (age >= 70) * kidney
        y = 0.3 * frailty + treated * effect + rng.normal(size=rows)
        return pl.DataFrame(
            {"age": age, "frailty": frailty, "kidney": kidney, "t": treated, "y": y}
        )

    columns = {"treatment": "t", "outcome": "y", "covariates": "*"}
    return {"rct": study(2_000, True), "obs": study(8_000, False), **columns}


def _hillstrom(seed: int = 0) -> Keywords:
    rct, obs = hillstrom.scenario(DATA / "hillstrom/hillstrom.csv", 1, seed=seed, subgroup=3)
    return {"rct": rct, "obs": obs, **hillstrom.COLUMNS}


def _lalonde(survey: str) -> Keywords:
    files = {"rct": DATA / "lalonde/nsw_dw.dta", "obs": DATA / "lalonde" / SURVEYS[survey]}
    roles = {"treatment": "treat", "outcome": "re78", "covariates": ADJUSTED_FOR}
    return {**files, **roles, "contrast": "control"}


def _wash(sample: int) -> Keywords:
    rows = pl.read_csv(DATA / "wash/wash.csv")
    tables = {"rct": rows.filter(study=1), "obs": rows.filter(study=sample)}
    covariates = ("aged", "sex", "momedu", "hfiacat")
    return {**tables, "treatment": "intervention", "outcome": "laz", "covariates": covariates}


def _example(seed: int) -> Keywords:
    return example_keywords() | dict(zip(("rct", "obs"), example_frames(seed), strict=True))


def _steady(name: str, title: str, inputs: Callable[[], Keywords]) -> Experiment:
    def measure(seed: int) -> Record:
        return printed(analysed(**inputs(), seed=seed))

    return Experiment(f"steady-{name}", title, measure, GOALS, runs=10)


def _fresh(name: str, title: str, inputs: Callable[[int], Keywords], least: float) -> Experiment:
    def measure(seed: int) -> Record:
        return {"lower_bound": analysed(**inputs(seed), seed=seed)["lower_bound"]}

    goal = Mean("mean lower bound", "lower_bound", least)
    return Experiment(f"fresh-{name}", title, measure, (goal,), runs=20)


def _two_seeds(seed: int) -> Record:
    """A bias that is found in about half of all draws, so that close calls are common."""
    world = Staged(n_rct=1_000, n_obs=2_000, effects=(1, 1, 1), bias=0.2)
    tables = world.inputs(seed, Path()) | {"test": "scan,broad,holdout"}
    both = [analysed(**tables, seed=each) for each in (1, 2)]
    changed = (
        len({(r["conclusion"], r["lower_bound"] > 0, r["critical"]["discard"]) for r in both}) > 1
    )
    warned = any(each["code"] == "close-call" for r in both for each in r["warnings"])
    return {"warned": warned, "changed": changed, "unwarned": changed and not warned}


_CLOSE_CALLS = (
    Share("`close-call` fires", "warned", 0),
    Share("the verdict changes", "changed", 0),
    Share("it changes unwarned", "unwarned", 0.02, most=True, nominal=True),
)
CELLS = [
    Experiment(
        "close-calls", "Two seeds on each of many borderline draws", _two_seeds, _CLOSE_CALLS
    ),
    _steady("example", "The example", example_keywords),
    _steady("close", "A close call", _close_call),
    _fresh("example", "Fresh draws of the example, whose bias is 8", _example, 5.6),
]
if DATA.is_dir():
    CELLS += [
        _steady("hillstrom", "Hillstrom, 3% biased", _hillstrom),
        _fresh("hillstrom", "Fresh splits of that, whose bias is 60", _hillstrom, 54),
        *(_steady(name.lower(), f"LaLonde, {name}", partial(_lalonde, name)) for name in SURVEYS),
        _steady("wash-sound", "WASH, unbiased sample", partial(_wash, 2)),
        _steady("wash-confounded", "WASH, confounded sample", partial(_wash, 3)),
    ]
