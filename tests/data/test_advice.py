"""Advice in a message works when it is pasted into a shell."""

import shutil
import subprocess

import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from kbias.data.cells.spelling import pasted
from kbias.errors import DataError

pytestmark = pytest.mark.skipif(not shutil.which("sh"), reason="there is no POSIX shell")


def through_a_shell(quoted):
    done = subprocess.run(["sh", "-c", f"printf %s {quoted}"], capture_output=True, check=True)
    return done.stdout.decode()


@given(st.text("ab 1.=:'\"$\\!*", min_size=1))
def test_a_shell_hands_an_argument_over_unchanged(argument):
    assert through_a_shell(pasted(argument)) == argument


@pytest.mark.parametrize("name", ["y", "patient's $score"])
def test_a_recipe_works_whatever_the_column_is_called(name, people, load):
    rct, obs = (people(400, seed, outcome="binary").rename({"y": name}) for seed in (1, 2))
    blanked = obs.with_columns(pl.when(pl.col(name) == 1).then(1).alias(name))
    with pytest.raises(DataError, match="If its blanks mean no") as error:
        load(rct, blanked, outcome=name)
    recipe = through_a_shell(str(error.value).split("add --derive ")[1].removesuffix("."))
    assert load(rct, blanked, outcome=name, derive=(recipe,)).summary["obs"]["rows_used"] == 400
