"""Value labels: the same patients, coded in any way, give the clean study or an error."""

import itertools

import polars as pl
import pyreadstat
import pytest
from hypothesis import given
from hypothesis import strategies as st

from kbias.errors import DataError, KbiasError

ROW = pl.int_range(pl.len())
CITIES = ["Orléans", "São Paulo", "Zürich"]
NO_YES = {1: "No", 2: "Yes"}

pytestmark = pytest.mark.usefixtures("one_split")


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    """Write a frame as SPSS does. A column of words that has labels is stored as its codes."""
    folder, number = tmp_path_factory.mktemp("labels"), itertools.count()

    def save(frame, **labels):
        for name, codes in labels.items():
            if frame[name].dtype == pl.String:
                inverse = {label: code for code, label in codes.items()}
                frame = frame.with_columns(pl.col(name).replace_strict(inverse))
        path = folder / f"{next(number)}.sav"
        pyreadstat.write_sav(frame, path, variable_value_labels=labels)
        return path

    return save


def words(frame, column, no="No", yes="Yes", of=None):
    chosen = pl.when(pl.col(of or column) > 0).then(pl.lit(yes)).otherwise(pl.lit(no))
    return frame.with_columns(chosen.alias(column))


def codings(*labels):
    return st.permutations(range(len(labels) + 1)).map(lambda c: dict(zip(c, labels, strict=False)))


@given(ours=codings(*CITIES), theirs=codings(*CITIES), spare=st.sampled_from(CITIES))
def test_merging_a_code_keeps_the_other_labels(
    ours, theirs, spare, rct, obs, saved, load, contents, clean
):
    split = obs.with_columns(
        city=pl.when((pl.col("city") == spare) & (ROW < 50)).then(pl.lit("Other")).otherwise("city")
    )
    target = next(code for code in theirs if theirs[code] == spare)
    tables = saved(rct, city=ours), saved(split, city={**theirs, 6: "Other"})
    for rename in (f"obs:city:6={target}", f"city:Other={spare}"):
        assert contents(load(*tables, rename=(rename,))) == clean


@given(
    names=st.sampled_from([("No", "Yes"), ("Placebo", "Drug")]),
    data=st.data(),
    by=st.sampled_from(["nothing", "labels", "one label", "codes", "one code"]),
)
def test_arms_are_never_swapped(names, data, by, rct, obs, saved, load, contents, clean):
    ours, theirs = data.draw(codings(*names)), data.draw(codings(*names))
    tables = saved(words(rct, "t", *names), t=ours), saved(words(obs, "t", *names), t=theirs)
    control, treated = names if "label" in by else map(str, ours)
    keywords = {} if by == "nothing" else {"treated": (treated,)}
    keywords |= {"control": (control,)} if by in ("labels", "codes") else {}
    try:
        study = load(*tables, **keywords)
    except KbiasError:
        assert "label" not in by
        assert by == "nothing" or ours != theirs
    else:
        assert contents(study) == clean


def test_bare_arms_borrow_labels_that_were_named(rct, obs, saved, load, contents, clean):
    trial = saved(words(rct, "t", "Placebo", "Drug"), t={0: "Drug", 1: "Placebo"})
    with pytest.raises(DataError, match="labelled 'Placebo'"):
        load(trial)
    bare = obs.with_columns(t=1 - pl.col("t"))
    assert contents(load(trial, bare, treated=("Drug",))) == clean


def test_one_named_code_does_not_settle_two_codings(obs, load, contents, clean):
    shifted = obs.with_columns(t=2 - pl.col("t"))
    with pytest.raises(DataError, match="may not be the same arm"):
        load(obs=shifted, treated=("1",))
    assert contents(load(obs=shifted, treated=("1",), control=("0", "2"))) == clean


def test_the_code_one_is_not_yes_where_it_is_labelled_no(rct, obs, saved, load, contents):
    plain = [words(frame, "ill", of="y") for frame in (rct, obs)]
    tables = [saved(frame, ill=NO_YES) for frame in plain]
    assert contents(load(*tables, rename=("ill:1=0", "ill:2=1"))) == contents(load(*plain))
    assert load(*tables, group="ill = true").group.sum() == sum((f["y"] > 0).sum() for f in plain)
    with pytest.raises(KbiasError, match="It has: No, Yes"):
        load(*tables, group="ill = 1")


@pytest.mark.parametrize("value", ["Yes", "2"])
def test_the_trial_is_marked_by_label_or_code(value, rct, obs, saved, load, contents, clean):
    both = saved(pl.concat([rct.with_columns(s=2), obs.with_columns(s=1)]), s=NO_YES)
    assert contents(load(None, None, data=both, study="s", rct_value=value)) == clean


def test_codes_that_contradict_each_other_are_refused(rct, obs, saved, load):
    trial = saved(rct.with_columns(sex=1 + ROW % 2), sex={1: "Male", 2: "Female"})
    stray = pl.when(ROW == 0).then(3).otherwise(2 - ROW % 2)
    other = saved(obs.with_columns(sex=stray), sex={1: "Female", 2: "Male"})
    with pytest.raises(DataError, match="--rename 'obs:sex:1=2,obs:sex:2=1'"):
        load(trial, other)
    study = load(trial, other, rename=("obs:sex:1=2", "obs:sex:2=1"))
    assert (study.covariates["sex"] == 1).sum() == 399


@pytest.mark.parametrize(
    ("values", "labels", "doubt", "remedy"),
    [
        (range(11), {0: "No pain", 10: "Worst"}, None, {}),
        (range(1, 6), {1: "Never", 3: "Sometimes", 5: "Always"}, None, {}),
        ([0, 5, 10, 20, 40], {0: "Non-smoker"}, None, {}),
        (range(11), {99: "Not asked"}, None, {}),
        (
            [1, 2, 3, 4, 8, 9],
            {8: "Not asked", 9: "Illegible"},
            "--na 'x=9'",
            {"na": ("x=8", "x=9")},
        ),
        (range(5), {0: "Unknown"}, "--na 'x=0'", {"na": ("x=0",)}),
        (range(1, 5), {1: "A", 2: "B", 3: "AB"}, "--categorical 'x'", {"categorical": ("x",)}),
    ],
)
def test_partial_labels_stop_only_if_the_codes_are_no_scale(
    values, labels, doubt, remedy, rct, obs, saved, load
):
    x = pl.lit(pl.Series(list(values))).gather(ROW % len(values))
    tables = [saved(frame.with_columns(x=x), x=labels) for frame in (rct, obs)]
    if doubt is not None:
        assert any(doubt in notice.message for notice in load(*tables).notices)
    assert load(*tables, **remedy).notices == ()


def test_labels_are_not_lent_to_another_coding(rct, obs, saved, load):
    trial = saved(rct.with_columns(sex=1 + ROW % 2), sex={0: "Unknown", 1: "Male", 2: "Female"})
    notices = load(trial, obs.with_columns(sex=ROW % 2)).notices
    assert ("different-coding", "sex") in [(each.code, each.column) for each in notices]
    study = load(trial, obs.with_columns(sex=ROW % 2), rename=("rct:sex:2=0",))
    assert study.covariates["sex"].dtype == pl.Enum(["Female", "Male"])


@pytest.mark.parametrize(
    "labels",
    [
        {2: "No", 1: "Yes", 3: "Unknown"},
        {2: "No", 1: "Yes", 3: "Perhaps"},
        {0: "Alive", 1: "Dead", 8: "Don't know"},
    ],
)
def test_a_third_answer_is_not_averaged_in(labels, rct, obs, saved, load, contents):
    no, yes, third = labels.values()
    other = words(obs, "y", no, yes).with_columns(
        y=pl.when(ROW < 9).then(pl.lit(third)).otherwise("y")
    )
    tables = saved(words(rct, "y", no, yes), y=labels), saved(other, y=labels)
    with pytest.raises(DataError, match=f"{third}.*--na"):
        load(*tables)
    binary = [frame.with_columns(pl.col("y") > 0) for frame in (rct, obs[9:])]
    assert contents(load(*tables, na=(f"y={third}",))) == contents(load(*binary))


@pytest.mark.parametrize(
    ("labels", "rename", "values"),
    [
        ({1: "10", 2: "30"}, (), (10, 30)),
        ({1: "Mild", 2: "Severe"}, ("y:Mild=0", "y:Severe=5"), (0, 5)),
        ({0: "No", 1: "Yes"}, ("y:0=1", "y:1=0"), (1, 0)),
        ({2: "No", 1: "Yes"}, ("y:2=0",), (0, 1)),
    ],
)
def test_an_outcome_takes_the_numbers_that_it_is_given(
    labels, rename, values, rct, obs, saved, load, contents
):
    tables = [saved(words(frame, "y", *labels.values()), y=labels) for frame in (rct, obs)]
    plain = [words(frame, "y", *values) for frame in (rct, obs)]
    assert contents(load(*tables, rename=rename)) == contents(load(*plain))


def test_a_censoring_indicator_is_not_taken_for_the_event(rct, obs, saved, load, codes):
    trial, other = (frame.with_columns(pl.col("y").abs(), e=ROW % 3 // 2) for frame in (rct, obs))
    backwards = trial.with_columns(CNSR=1 - pl.col("e")).drop("e")
    keywords = {"obs": other, "event": "e", "horizon": 1.0}
    assert codes(load(backwards, rename=("CNSR=e",), **keywords)) == ["censoring-indicator"]
    labelled = saved(backwards, CNSR={0: "Event", 1: "Censored"})
    with pytest.raises(DataError, match="labels 1 'Censored'"):
        load(labelled, rename=("CNSR=e",), **keywords)
    mended = load(labelled, rename=("CNSR=e", "rct:e:0=1", "rct:e:1=0"), **keywords)
    assert (codes(mended), mended.event.tolist()) == ([], load(trial, **keywords).event.tolist())


def test_external_controls_with_a_treatment_of_another_name(obs, load, codes):
    study = load(obs=obs.rename({"t": "on_treatment"}), contrast="control")
    assert codes(study) == ["undeclared-design"]
    silent = load(obs=obs.drop("t"), contrast="control")
    assert (codes(silent), "taken as untreated" in silent.summary["matched"][0]) == ([], True)
