"""The cardiovascular trial as a journal prints it, worked out with plain NumPy."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from calibration.worlds.base import HORIZON
from calibration.worlds.cardiac import YOUNGEST_IN_TRIAL, Cardiac
from kbias.numerics.arrays import Floats, Mask

SUBGROUPS = (
    *("age < 75", "age >= 75", "egfr < 60", "egfr >= 60"),
    *(f"{name} = {value}" for name in ("female", "diabetes", "infarct") for value in (0, 1)),
)


@dataclass(frozen=True, kw_only=True)
class Published(Cardiac):
    """kbias gets only the eligibility, the baseline table and a forest plot of ten subgroups."""

    scale: str

    def inputs(self, seed: int, folder: Path) -> dict[str, Any]:
        keywords, path = super().inputs(seed, folder), folder / "trial.toml"
        path.write_text(self.paper(keywords["rct"]), encoding="utf-8")
        return keywords | {"rct": path}

    def paper(self, trial: pl.DataFrame) -> str:
        """The summary file, rounded as printed."""
        age, quartiles = trial["age"].to_numpy(), np.percentile(trial["egfr"], [50, 25, 75])
        lines = [
            "format = 1",
            'name = "A simulated trial"',
            f'scale = "{self.scale}"',
            f"rows = {trial.height}",
            f'eligible = "age >= {YOUNGEST_IN_TRIAL}"',
            f"horizon = {HORIZON:g}" if self.outcome == "time" else "",
            "[baseline]",
            f"age = {{ mean = {age.mean():.1f}, sd = {age.std(ddof=1):.1f} }}",
            "egfr = {{ median = {:.0f}, q1 = {:.0f}, q3 = {:.0f} }}".format(*quartiles),
            f"female = {{ share = {trial['female'].to_numpy().mean():.2f} }}",
            f"diabetes = {{ share = {trial['diabetes'].to_numpy().mean():.3f} }}",
            f"infarct = {{ count = {trial['infarct'].sum()} }}",
            "[[effects]]",
            f'estimate = "{self._printed(trial)}"',
        ]
        for rule in SUBGROUPS:
            part = trial.filter(pl.sql_expr(rule))
            lines += ["[[effects]]", f'group = "{rule}"', f"rows = {part.height}"]
            lines.append(f'estimate = "{self._printed(part)}"')
        return "\n".join(lines) + "\n"

    def _printed(self, rows: pl.DataFrame) -> str:
        estimate, se = crude_effect(rows, self.scale)
        figures = estimate + np.array([0, -1.96, 1.96]) * se
        if self.scale == "difference":
            return "{:.3f} ({:.3f} to {:.3f})".format(*figures)
        return "{:.2f} ({:.2f}-{:.2f})".format(*np.exp(figures))


def crude_effect(rows: pl.DataFrame, scale: str) -> tuple[float, float]:
    """The unadjusted effect and its textbook standard error; on a ratio scale, of the log."""
    y, treated = rows["y"].to_numpy(), rows["treated"].to_numpy() == 1
    if scale == "hazard-ratio":
        return _cox(y, rows["event"].to_numpy() == 1, treated)
    risk = np.array([y[~treated].mean(), y[treated].mean()])
    value, slope = {
        "difference": (risk, 1.0),
        "ratio": (np.log(risk), 1 / risk),
        "odds-ratio": (np.log(risk / (1 - risk)), 1 / (risk * (1 - risk))),
    }[scale]
    variance = slope**2 * risk * (1 - risk) / np.bincount(treated)
    return float(value[1] - value[0]), float(np.sqrt(variance.sum()))


def _cox(time: Floats, event: Mask, treated: Mask) -> tuple[float, float]:
    """Newton's method on the partial likelihood. No two events are tied."""
    order = np.argsort(-time)
    event, treated = event[order], treated[order]
    ones, zeros = np.cumsum(treated)[event], np.cumsum(~treated)[event]
    log_ratio = 0.0
    for _ in range(8):
        share = ones * np.exp(log_ratio) / (zeros + ones * np.exp(log_ratio))
        information = float(share @ (1 - share))
        log_ratio += float(np.sum(treated[event] - share)) / information
    return log_ratio, information**-0.5
