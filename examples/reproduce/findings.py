"""The finished runs, arranged as the figures and the claims read them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from experiments import Design

from kbias.numerics.arrays import Floats
from kbias.simulation.engine import Run


@dataclass(frozen=True)
class Findings:
    """One method's results. A matrix has a row for each point and a column for each run."""

    design: Design
    method: str
    runs: Sequence[Run]

    def _values(self, **wanted: int) -> list[Mapping[str, Any]]:
        where = {"method": self.method, "n_rct": self.design.n_rct, **wanted}
        return [run.value for run in self.runs if where.items() <= run.case.items()]

    @property
    def trial_sizes(self) -> tuple[int, ...]:
        return (*self.design.trial_sizes, self.design.n_rct)

    def by_share(self, key: str = "bound") -> Floats:
        points = (self._values(scenario=1, share=share) for share in self.design.shares)
        return np.array([[value[key] for value in point] for point in points])

    def by_trial_size(self, key: str = "bound") -> Floats:
        points = (self._values(scenario=1, share=44, n_rct=size) for size in self.trial_sizes)
        return np.array([[value[key] for value in point] for point in points])

    def by_columns(self, key: str = "bound") -> Floats:
        return np.array([[point[key] for point in v["by"]] for v in self._values(scenario=2)]).T

    def rejections(self, scenario: int, g_class: str) -> Floats:
        values = self._values(scenario=scenario)
        return np.array([value["rejections"][g_class] for value in values], dtype=float).T

    def truth(self, scenario: int) -> float:
        return float(self._values(scenario=scenario)[0]["truth"])

    def witness(self, key: str = "witness") -> Floats:
        return np.array([[row[key] for row in v["witness"]] for v in self._values(scenario=2)]).T

    def subgroups(self) -> list[str]:
        rows = self._values(scenario=2)[0]["witness"]
        return [f"{r['channel']}, mens {r['mens']:g}, newbie {r['newbie']:g}" for r in rows]

    def traces(self) -> list[Mapping[str, Any]]:
        return list(self._values(scenario=2, seed=0)[0]["traces"])
