"""Several databases, outcomes, controls and imputations.

*Accused* is any bias that is found, in any study, outcome or control, or between two studies. These
cells run the tests that name subgroups, and not the kernel test.
"""

from collections.abc import Callable
from typing import Any

from calibration.cell import Experiment, Record, analysed
from calibration.cells.corrected import covers
from calibration.goals import ALPHA, Covers, Goal, Share
from calibration.worlds.emulation import DATABASES, Emulation, covered_age, imputed

ACCUSED = Share("accused", "accused", ALPHA, most=True, nominal=True)
NAMED = Share("named", "named", 0.85)
_SCORE: dict[str, Any] = {"outcome": "score", "scale": "difference", "test": "scan,broad,holdout"}
_BASES = _SCORE | {"source": "base"}
_STROKE: dict[str, Any] = {"outcome": "stroke", "scale": "ratio", "rct": None}
_ONE = (0.0,)


def _is_biased(record: Record) -> bool:
    return bool((record["lower_bound"] or 0) > record["tolerance"]["null_strength"])


def _biased_studies(record: Record) -> list[str]:
    return [each["name"] for each in record["studies"] if _is_biased(each)]


def _cell(
    name: str,
    title: str,
    world: Emulation,
    flags: dict[str, Any],
    *aims: tuple[Goal, Callable[[Record], Any]],
    copies: int = 0,
    runs: int = 100,
) -> Experiment:
    def measure(seed: int) -> Record:
        rct, obs = world.draw(seed)
        keywords = {"rct": rct, "obs": obs, "treatment": "treated", "covariates": "age,marker"}
        if copies:
            keywords |= {"obs": imputed(obs, seed + 1, copies), "imputation": "copy"}
        if world.controls:
            keywords["negative_controls"] = [f"c{k}" for k in range(world.controls)]
        record = analysed(**keywords | flags, seed=seed)
        return {goal.key: read(record) for goal, read in aims}

    sizes = f"{'none' if flags.get('rct', True) is None else f'{world.n_rct:,}'}, {world.n_obs:,}"
    sound = not any((*world.biases, world.stroke_bias, world.frailty, *world.error))
    return Experiment(
        name,
        title,
        measure,
        tuple(goal for goal, _ in aims),
        runs,
        sizes,
        "0" if sound else "biased",
    )


def _accused(record: Record) -> bool:
    controls = bool((record["negative_controls"] or {}).get("rejected"))
    return controls or any(map(_is_biased, record["outcomes"] or [record]))


def _pool_is_covered(record: Record) -> bool | None:
    weights = {each["name"]: each["weight"] for each in record["studies"]}
    age = sum(weights[name] * covered_age(name) for name in DATABASES)
    return covers(record["corrected"], Emulation().effect(age))


def _name_the_old(record: Record) -> bool:
    return any("age >" in each["rule"] for each in record["negative_controls"]["subgroups"][:1])


def _calibrated(controls: int) -> Experiment:
    return _cell(
        f"calibrated-{controls}",
        f"Calibration by {controls} controls",
        Emulation(n_obs=8_000, biases=_ONE, controls=controls, error=(0.15, 0.2)),
        _STROKE | {"by": []},
        (Covers("covers", "covers"), lambda r: covers(r["negative_controls"]["calibrated"], 0.7)),
        runs=200,
    )


_SOUND = (ACCUSED, _accused)
_BIAS = (Covers("bias covered", "bias"), lambda r: covers(r["average"]["bias"], 0))
CELLS = (
    _cell(
        "databases",
        "Three databases",
        Emulation(),
        _BASES,
        _SOUND,
        _BIAS,
        (Covers("corrected covered", "pool"), _pool_is_covered),
    ),
    _cell(
        "one-database",
        "One of them is biased",
        Emulation(biases=(0, 0.5, 0)),
        _BASES,
        (NAMED, lambda r: _biased_studies(r) == ["south"]),
        runs=40,
    ),
    _cell(
        "opposite",
        "Opposite biases, at a margin of half their size",
        Emulation(biases=(0.6, -0.6, 0)),
        _BASES | {"delta": 0.3},
        (
            Share("cleared", "cleared", 0, most=True),
            lambda r: "within" in (r["verdict"]["bias"], r["verdict"]["average"]),
        ),
        runs=40,
    ),
    _cell(
        "no-trial",
        "Three databases alone",
        Emulation(),
        _BASES | {"rct": None, "test": None},
        _SOUND,
    ),
    _cell(
        "no-trial-biased",
        "One of those is biased",
        Emulation(biases=(0, 0.5, 0)),
        _BASES | {"rct": None, "test": None},
        (Share("found", "found", 0.85), _accused),
        runs=40,
    ),
    _cell(
        "second-outcome",
        "The second outcome is biased",
        Emulation(n_rct=4_000, biases=_ONE, stroke_bias=0.9),
        _SCORE | {"outcome": ["score", "stroke"]},
        (NAMED, lambda r: [*map(_is_biased, r["outcomes"])] == [False, True]),
        runs=40,
    ),
    _cell(
        "controls", "Ten controls", Emulation(biases=_ONE, controls=10), _STROKE, _SOUND, runs=200
    ),
    _cell(
        "frail",
        "Ten controls, and frailty over 78",
        Emulation(n_obs=30_000, biases=_ONE, controls=10, frailty=2.0),
        _STROKE,
        (NAMED, _name_the_old),
        runs=40,
    ),
    _calibrated(5),
    _calibrated(20),
    _cell(
        "imputed",
        "Five imputations of 60% of a confounder",
        Emulation(n_rct=4_000, n_obs=1_500, biases=_ONE),
        _SCORE,
        _SOUND,
        _BIAS,
        copies=5,
    ),
    _cell(
        "imputed-biased",
        "The same, biased",
        Emulation(n_rct=4_000, n_obs=1_500, biases=(0.6,)),
        _SCORE,
        (Share("found", "found", 0.85), _accused),
        copies=5,
        runs=40,
    ),
    _cell(
        "everything",
        "Three databases, two outcomes and five controls",
        Emulation(controls=5),
        _BASES | {"outcome": ["score", "stroke"]},
        _SOUND,
    ),
)
