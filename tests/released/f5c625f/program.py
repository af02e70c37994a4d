"""A user's program, written against the manual of release f5c625f.

It may be changed only by the changelog's upgrade steps. Run it in a folder that `kbias example`
wrote.
"""

import pickle
import warnings

import polars as pl

import kbias


def main():
    warnings.simplefilter("ignore", kbias.KbiasWarning)
    quick = {"config": "kbias.toml", "learner": "linear", "test": "scan"}
    result = kbias.run(**quick, claim="3.0 (2.8 to 3.3)")
    assert result.conclusion == "upheld"
    assert result.critical["effect"]["estimate"] == 3
    assert result.corrected["bias"]["interval"][0] > 0
    assert result.regions["status"][0] == "biased"
    assert abs(result.regions["share"].sum() - 1) < 1e-9
    assert result.data["rct"]["rows_used"] == sum(result.description["rows"][:2])
    assert pickle.loads(pickle.dumps(result)) == result
    assert result.plot("regions", min_cell=11).axes

    registry = pl.read_csv("registry.csv")
    halves = {"north": registry.gather_every(2), "south": registry.gather_every(2, offset=1)}
    pool = kbias.run(obs=halves, **quick | {"test": "ate", "jobs": 1})
    assert pool.studies["name"].to_list() == ["north", "south"]
    assert not pool.heterogeneity["rejected"]
    assert abs(sum(each["weight"] for each in pool.to_dict()["studies"]) - 1) < 1e-9


if __name__ == "__main__":
    main()
