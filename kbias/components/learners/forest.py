"""A random forest, with the paper's settings as its defaults."""

from dataclasses import dataclass
from typing import ClassVar

from kbias.components.base import option
from kbias.components.learners.base import AbstractLearner, Predictor
from kbias.numerics.arrays import Floats

# With leaves of 1% of the rows, a larger sample for each tree costs time and changes little.
ROWS_PER_TREE = 10_000


@dataclass(frozen=True)
class Forest(AbstractLearner):
    """A random forest from scikit-learn."""

    # It keeps the default `fit_weighted`. Older scikit-learn draws a tree's rows without regard to
    # weight, and the weighted means of small leaves are then biased.
    name: ClassVar[str] = "forest"
    in_methods: ClassVar[str] = "random forests"
    trees: int = option(300, "The number of trees.")
    depth: int = option(6, "The greatest depth of a tree.")
    leaf_share: float = option(0.01, "The smallest share of rows in a leaf.")

    def __post_init__(self) -> None:
        if self.trees < 1 or self.depth < 1 or not 0 <= self.leaf_share < 0.5:
            raise ValueError("trees and depth must be 1 or more, and leaf_share in [0, 0.5)")

    def fit(self, features: Floats, target: Floats, *, binary: bool, seed: int) -> Predictor:
        from sklearn.ensemble import RandomForestRegressor

        rows = min(len(target), ROWS_PER_TREE)
        forest = RandomForestRegressor(
            n_estimators=self.trees,
            max_depth=self.depth,
            min_samples_leaf=max(5, round(self.leaf_share * rows)),
            max_samples=rows,
            random_state=seed,
        )
        return forest.fit(features, target).predict
