"""A user's program, written against the manual of release d116389.

It is changed only by the changelog's upgrade steps: by naming its covariates, and by reading
`conclusion` for `verdict["finding"]`.
Run it in a folder that `kbias example` wrote.
"""

import warnings
from pathlib import Path

import polars as pl

import kbias


def main():
    warnings.simplefilter("ignore", kbias.KbiasWarning)
    quick = {"config": "kbias.toml", "learner": kbias.Linear()}
    result = kbias.run(**quick, test=[kbias.Broad(), kbias.Trend(), kbias.Holdout()], delta=1)
    assert (result.rejected, result.verdict["margin"], result.verdict["bias"]) == (
        True,
        1,
        "exceeds",
    )
    assert result.conclusion == "upheld"
    assert min(result.lower_bound, result.upper_bound) > 1
    assert result.forest["rule"][0] == "TRUE"
    assert result.forest["bias_low"][0] == result.average["bias"]["interval"][0]
    assert len(result.critical["adjusted"]) == 2
    assert {"significance", "estimate", "standardised_difference"} <= result.agreement.keys()
    assert "age" in [entry["name"] for entry in result.balance]
    assert not any(warning.decisive for warning in result.warnings)
    assert result.plot("forest").axes

    roles = {"treatment": "arm", "treated": "drug", "control": "usual care", "outcome": "sbp_fall"}
    roles["covariates"] = ["age", "sex", "bmi", "sbp", "diabetes", "smoking"]
    summary = kbias.summarise("trial.csv", **roles, by=["age", "diabetes"], name="Our trial")
    Path("ours.toml").write_text(summary, encoding="utf-8")
    registry = pl.read_csv("registry.csv")
    published = kbias.run("ours.toml", registry, **roles, learner="linear")
    assert (published.design, published.summary["rct"]) == ("published", "Our trial")
    assert list(published.tests) == ["forest"]
    assert published.lower_bound > 0


if __name__ == "__main__":
    main()
