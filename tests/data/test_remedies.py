"""A remedy that is pasted into the command mends the doubt, whatever the column is called."""

import re
import shlex

import polars as pl
import pytest
from click.testing import CliRunner

from kbias.cli import main

ROW, VALUE = pl.int_range(pl.len()), pl.col("value")
SLIPS = {
    "--rename": ("sex", VALUE + 1),
    "--na": ("y", pl.when(ROW % 3 == 0).then(5).otherwise(VALUE)),
    "--derive": ("sex", VALUE + 1),
}


@pytest.mark.parametrize(
    ("flag", "name"),
    [
        *((flag, "ill, by report") for flag in SLIPS),
        *(("--derive", name) for name in ("1=yes", "ill!", 'o\'clock "now"')),
    ],
)
def test_a_pasted_remedy_works(flag, name, people, tmp_path):
    column, slip = SLIPS[flag]
    rct, obs = (people(rows, rows, "binary").rename({column: "value"}) for rows in (500, 900))
    rct.rename({"value": name}).write_csv(tmp_path / "rct.csv")
    obs.with_columns(value=slip).rename({"value": name}).write_csv(tmp_path / "obs.csv")
    command = ["check", "--rct", str(tmp_path / "rct.csv"), "--obs", str(tmp_path / "obs.csv")]
    command += ["--treatment", "t", "--outcome", name if column == "y" else "y"]
    command += ["--covariates", "*", "--scale", "difference"]
    stopped = CliRunner().invoke(main, command)
    assert stopped.exit_code == 1
    remedy = re.search(rf"add ({flag} .*?['\"])\.\s", stopped.output)[1]
    mended = CliRunner().invoke(main, [*command, *shlex.split(remedy)])
    assert mended.exit_code == 0, mended.output
