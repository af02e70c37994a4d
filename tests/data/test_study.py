import numpy as np
import polars as pl


def test_a_row_keeps_its_place_in_its_table(rct, obs, load):
    study = load(where=("age > 40",))
    for table, rows in ((rct, study.in_trial), (obs, ~study.in_trial)):
        assert table["y"].to_numpy()[study.position[rows]].tolist() == study.outcome[rows].tolist()


def test_taking_rows_keeps_them_whole_and_renumbers_clusters(rct, obs, load):
    tables = (frame.with_columns(ward=pl.int_range(pl.len()) // 4) for frame in (rct, obs))
    study, rows = load(*tables, cluster="ward"), np.array([700, 3, 700, 250])
    taken = study.take(rows)
    assert taken.covariates.equals(study.covariates[rows])
    assert taken.position.tolist() == study.position[rows].tolist()
    assert taken.cluster.tolist() == [0, 1, 0, 2]
    assert load(covariates=()).take(rows).covariates.shape == (4, 0)
