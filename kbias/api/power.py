"""`kbias.power`: the false alarms and the power of the analysis, from Python."""

import os
import warnings
from collections.abc import Iterable
from typing import Any

from kbias.api.run import gather, keeping
from kbias.errors import KbiasWarning
from kbias.record.ownership import check_force
from kbias.settings.keywords import takes_settings
from kbias.simulation.power import Plan, simulate
from kbias.simulation.power_result import PowerResult, ensure_savable


@takes_settings()
def power(
    rct: Any = None,
    obs: Any = None,
    *,
    reps: int | None = None,
    bias: float | Iterable[float] | None = None,
    n_rct: int | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    config: str | os.PathLike[str] | None = None,
    out: str | os.PathLike[str] | None = None,
    force: bool = False,
    min_cell: int | None = None,
    **settings: Any,
) -> PowerResult:
    """Repeat the analysis on studies simulated from these, with a known bias planted in `group`.

    Takes the keywords of `kbias.run`, and analyses `reps` simulated pairs with no bias and `reps`
    with each `bias`. Runs are shared between `jobs` processes, or the workers of a Dask
    `scheduler`. The folder `out` keeps the result and each finished run, and the same call resumes
    from them.

        study = kbias.power("trial.csv", "registry.csv", treatment="hrt", outcome="chd",
                            covariates="age,bmi", scale="difference",
                            group="age > 75", bias=[0.02, 0.04], n_rct=5000)
        study.false_alarm_rate, study.detectable_bias, study.curve
    """
    checked, simulated, own = gather("power", config, {"rct": rct, "obs": obs} | settings)
    given = {"reps": reps, "bias": bias, "n_rct": n_rct, "jobs": jobs, "scheduler": scheduler}
    given["min_cell"] = min_cell
    chosen: dict[str, Any] = own | {key: value for key, value in given.items() if value is not None}
    plan = Plan(**chosen)
    check_force(force, out)
    if out is not None:
        ensure_savable(out, force=force)
    result = simulate(checked, plan, simulated=simulated, journal=out)
    for warning in result.to_dict()["warnings"]:
        warnings.warn(warning["message"], KbiasWarning, stacklevel=2)
    if out is not None:
        with keeping(result):
            result.save(out, force=force)
    return result
