import shlex

import pytest
from hypothesis import given
from hypothesis import strategies as st

from kbias.record.paths import Paths

ROOTS = st.sampled_from(["/", "C:\\", "d:/", "\\\\server\\share\\"])
FOLDERS = st.lists(
    st.sampled_from(["Jane Doe", "O'Hara", "secret", "é (2)"]), min_size=1, max_size=3
)


@given(ROOTS, FOLDERS)
def test_an_input_keeps_only_its_name_wherever_it_is_written(root, folders):
    path = root + ("\\" if "\\" in root else "/").join([*folders, "my trial.csv"])
    shell = shlex.join(["kbias", "run", "--rct", path, "--obs", "data/study.csv"])
    for command, wanted in [
        (shell, "kbias run --rct 'my trial.csv' --obs data/study.csv"),
        (f"kbias.run(rct={path!r}, obs=obs)", "kbias.run(rct='my trial.csv', obs=obs)"),
    ]:
        settings = {"rct": path, "inputs": {f"obs {path}": None}, "command": command}
        paths = Paths(settings)
        found = paths.settings(settings)
        assert (found["rct"], found["inputs"]) == ("my trial.csv", {"obs my trial.csv": None})
        assert found["command"].replace('"', "'") == wanted
        assert paths.text(f"In {path}, x is odd.") == "In my trial.csv, x is odd."


def test_files_of_one_name_keep_the_folders_that_tell_them_apart():
    command = "kbias run --rct /home/jo/t.csv --obs /mnt/a/north/d.csv --obs /mnt/a/south/d.csv"
    found = Paths({"command": command}).settings({"command": command})
    assert found["command"] == "kbias run --rct t.csv --obs north/d.csv --obs south/d.csv"


@pytest.mark.parametrize(
    ("text", "wanted"),
    [
        ("mine:file=/home/jo/w.npy,k=2", "mine:file=w.npy,k=2"),
        ("See '/home/Jo Doe/x.csv' or C:\\Users\\jo\\y.csv.", "See 'x.csv' or y.csv."),
        ("Cannot read file:///home/jo/x.csv", "Cannot read x.csv"),
    ],
)
def test_a_path_that_is_no_input_is_shortened_too(text, wanted):
    assert Paths({}).text(text) == wanted


@pytest.mark.parametrize(
    "text",
    ["mg/dL/min", "'/' or '01/02/2020'", "a / b / c", "https://doi.org/10.1/x", "in/a/b.csv"],
)
def test_other_slashes_stay(text):
    assert Paths({}).text(text) == text


def test_a_division_stays():
    settings = {"derive": ["bmi=w /h/h"], "command": "kbias run --derive 'bmi=w /h/h'"}
    assert Paths(settings).settings(settings) == settings
