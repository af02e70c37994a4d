"""Any scikit-learn estimator as a learner."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, ClassVar

import polars as pl

from kbias.components.base import option
from kbias.components.learners.base import AbstractLearner, Predictor
from kbias.errors import UsageError
from kbias.numerics.arrays import Floats


@dataclass(frozen=True)
class Estimator(AbstractLearner):
    """A scikit-learn regressor, cloned for each fit; or a classifier, for a binary outcome."""

    name: ClassVar[str] = "estimator"
    estimator: Any = option(None, "The estimator to clone.")

    def credited_class(self) -> type:
        return type(self.estimator)

    @property
    def classifies(self) -> bool:
        from sklearn.base import is_classifier

        return bool(is_classifier(self.estimator))

    @property
    def fits_continuous(self) -> bool:
        return not self.classifies

    def named(self, names: tuple[str, ...]) -> AbstractLearner:
        # Any other estimator keeps its matrix, which it may well index by position.
        return _Named(self.estimator, names) if any(_selectors(self.estimator)) else self

    def fit(self, features: Floats, target: Floats, *, binary: bool, seed: int) -> Predictor:
        return self._fit(features, target, binary, seed, {})

    def fit_weighted(
        self, features: Floats, target: Floats, weight: Floats, *, binary: bool, seed: int
    ) -> Predictor:
        if keyword := _weight_keyword(self.estimator):
            return self._fit(features, target, binary, seed, {keyword: weight})
        return super().fit_weighted(features, target, weight, binary=binary, seed=seed)

    def _fit(
        self, features: Floats, target: Floats, binary: bool, seed: int, keywords: dict[str, Floats]
    ) -> Predictor:
        model = self._fresh()
        unseeded = [
            key
            for key, value in model.get_params().items()
            if key.endswith("random_state") and value is None
        ]
        model.set_params(**dict.fromkeys(unseeded, seed))
        if not self.classifies:
            model.fit(self._table(features), target, **keywords)
            return lambda new: model.predict(self._table(new))
        if not binary:
            raise UsageError(
                f"The learner {type(model).__name__} is a classifier, but this analysis also has "
                "to predict a continuous quantity. Pass the matching regressor, which serves both; "
                'for logistic regression, that is learner="linear".'
            )
        model.fit(self._table(features), target.astype(int), **keywords)
        return lambda new: model.predict_proba(self._table(new))[:, 1]

    def _fresh(self) -> Any:
        from sklearn.base import clone

        return clone(self.estimator)

    def _table(self, features: Floats) -> Any:
        return features


@dataclass(frozen=True)
class _Named(Estimator):
    """An estimator with a ColumnTransformer that picks columns by name. It gets a data frame."""

    names: tuple[str, ...] = ()

    def _fresh(self) -> Any:
        model = super()._fresh()
        first = next(_selectors(model))  # Any later one may name what an earlier one made.
        first.transformers = [(n, step, self._features(c)) for n, step, c in first.transformers]
        return model

    def _features(self, columns: Any) -> Any:
        """The features of the named columns: a categorical one has one for each level."""
        if not (asked := _names_in(columns)):
            return columns
        found = []
        for column in asked:
            own = [name for name in self.names if name == column or name.startswith(f"{column}=")]
            if not own:
                shown = self.names if len(self.names) <= 30 else (*self.names[:30], "...")
                raise UsageError(
                    f"The learner's ColumnTransformer names '{column}', but this fit has the "
                    f"features {', '.join(shown)}. "
                    "Numbers are standardised, and a categorical column has a 0/1 feature for each "
                    "level. Some fits lack the covariates that the trial lacks."
                )
            found += own
        return columns if found == asked else found

    def _table(self, features: Floats) -> Any:
        try:
            import pandas  # Which `make_column_selector` needs.
        except ImportError:
            return pl.DataFrame(features, schema=self.names, orient="row")
        return pandas.DataFrame(features, columns=self.names)


def _names_in(columns: Any) -> list[str]:
    several = isinstance(columns, Iterable) and not isinstance(columns, str)
    return [name for name in (columns if several else [columns]) if isinstance(name, str)]


def _selectors(estimator: Any) -> Iterator[Any]:
    """The ColumnTransformers within an estimator that need named columns."""
    from sklearn.compose import ColumnTransformer

    for part in estimator.get_params().values():
        if isinstance(part, ColumnTransformer) and any(
            _names_in(columns) or hasattr(columns, "pattern") for *_, columns in part.transformers
        ):
            yield part


def _weight_keyword(estimator: Any) -> str | None:
    """The keyword of `fit` that takes weights, if they would reach every model within."""
    from sklearn import get_config
    from sklearn.pipeline import Pipeline
    from sklearn.utils.validation import has_fit_parameter

    if isinstance(estimator, Pipeline):
        name, last = estimator.steps[-1]
        inner = None if get_config()["enable_metadata_routing"] else _weight_keyword(last)
        return inner and f"{name}__{inner}"
    models = [estimator, *(p for p in estimator.get_params().values() if hasattr(p, "predict"))]
    return "sample_weight" if all(has_fit_parameter(m, "sample_weight") for m in models) else None
