"""The peer: DoubleML's average effect in the observational study alone, with LightGBM."""

import importlib
import sys

import lightgbm
import polars as pl


def main(study: str, covariates: str) -> None:
    doubleml, pandas = map(importlib.import_module, ("doubleml", "pandas"))
    table = pl.read_parquet(study, columns=[*covariates.split(","), "treated", "y"])
    table = table.to_dummies("region", drop_first=True)
    frame = pandas.DataFrame({column.name: column.to_numpy() for column in table}, copy=False)
    del table
    model = doubleml.DoubleMLIRM(
        doubleml.DoubleMLData(frame, "y", "treated"),
        lightgbm.LGBMRegressor(verbose=-1),
        lightgbm.LGBMClassifier(verbose=-1),
        n_folds=3,
    )
    print(model.fit().coef[0])


if __name__ == "__main__":
    main(*sys.argv[1:])
