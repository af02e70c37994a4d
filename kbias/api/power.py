"""`kbias.power`: the simulation, from Python."""

import os
from collections.abc import Iterable
from typing import Any

from kbias.api.calls import keeping, requested, settings_of, takes_settings, warn
from kbias.settings.commands import PowerOptions
from kbias.simulation.power import simulate
from kbias.simulation.power_result import PowerResult, ensure_savable


@takes_settings(PowerOptions)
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
    own: dict[str, Any] = {"reps": reps, "bias": bias, "n_rct": n_rct, "jobs": jobs}
    own |= {"scheduler": scheduler, "out": out, "force": force, "min_cell": min_cell}
    with requested(PowerOptions, own, {"rct": rct, "obs": obs} | settings, config) as request:
        checked, simulated = settings_of(request)
    options = request.options
    if options.out:
        ensure_savable(options.out, force=options.force)
    result = simulate(checked, options, simulated=simulated, journal=options.out)
    warn(warning["message"] for warning in result.to_dict()["warnings"])
    if options.out:
        with keeping(result):
            result.save(options.out, force=options.force)
    return result
