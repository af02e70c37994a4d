import polars as pl
import pytest

from kbias.data import conversion
from kbias.data.inputs import Inputs
from kbias.data.log import Log
from kbias.settings.fields import DataSettings


def test_one_study_is_read_alone(obs):
    settings = DataSettings(rct="paper.toml", obs=obs, rename=("rct:alter=age", "obs:age=years"))
    inputs = Inputs(settings, Log(), ["obs"])
    assert list(inputs.read(["years"])) == ["obs"]
    assert conversion.measure(inputs.sources["obs"], "years").tolist() == obs["age"].to_list()


@pytest.mark.parametrize(("role", "rows"), [("rct", 200), ("obs", 600)])
def test_one_study_of_a_joint_table(role, rows, rct, obs):
    both = pl.concat([obs.with_columns(s=0), rct.with_columns(s=1)])
    inputs = Inputs(DataSettings(data=both, study="s", rct_value="1"), Log(), [role])
    inputs.read(["age"])
    assert len(conversion.measure(inputs.sources[role], "age")) == rows
