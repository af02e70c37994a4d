"""An XGBoost learner for kbias."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

import kbias

HELD_OUT = 0.2
PATIENCE = 10
FEWEST_ROWS = 10


@dataclass(frozen=True)
class XGBoost(kbias.AbstractLearner):
    """XGBoost's boosted trees, stopped early on held-out rows."""

    name: ClassVar[str] = "xgboost"
    preload: ClassVar[tuple[str, ...]] = ("xgboost",)
    trees: int = kbias.option(500, "The most trees to add.")
    depth: int = kbias.option(3, "The greatest depth of a tree.")
    learning_rate: float = kbias.option(0.1, "The weight of each tree.")

    def __post_init__(self) -> None:
        if self.trees < 1 or self.depth < 1:
            raise ValueError(
                f"trees and depth must be 1 or more, not {self.trees} and {self.depth}"
            )
        if not 0 < self.learning_rate <= 1:
            raise ValueError(f"learning_rate must be in (0, 1], not {self.learning_rate}")

    def fit(
        self, features: NDArray[Any], target: NDArray[Any], *, binary: bool, seed: int
    ) -> Callable[[NDArray[Any]], NDArray[Any]]:
        return self.fit_weighted(features, target, np.ones(len(target)), binary=binary, seed=seed)

    def fit_weighted(
        self,
        features: NDArray[Any],
        target: NDArray[Any],
        weight: NDArray[Any],
        *,
        binary: bool,
        seed: int,
    ) -> Callable[[NDArray[Any]], NDArray[Any]]:
        # Imported here, so that a run with another learner does not pay for it.
        import xgboost

        mean = float(np.average(target, weights=weight))
        if len(target) < FEWEST_ROWS:
            return lambda new: np.full(len(new), mean)
        cut = round(len(target) * (1 - HELD_OUT))
        parameters = {
            "objective": "binary:logistic" if binary else "reg:squarederror",
            "base_score": mean,
            "max_depth": self.depth,
            "eta": self.learning_rate,
            "min_child_weight": 5,
            "tree_method": "hist",
            "nthread": 1,
            "seed": seed,
        }
        training, held_out = (
            xgboost.DMatrix(features[rows], target[rows], weight=weight[rows], nthread=1)
            for rows in (slice(cut), slice(cut, None))
        )
        booster = xgboost.train(
            parameters,
            training,
            self.trees,
            evals=[(held_out, "held_out")],
            early_stopping_rounds=PATIENCE,
            verbose_eval=False,
        )
        best = booster[: booster.best_iteration + 1]
        return lambda new: np.asarray(best.inplace_predict(new), dtype=np.float64)


@kbias.hookimpl
def kbias_learners() -> list[type[kbias.AbstractLearner]]:
    return [XGBoost]
