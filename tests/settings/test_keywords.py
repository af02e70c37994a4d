"""The keywords of the functions are the settings."""

import inspect
import pydoc

import pytest

import kbias
from kbias.settings.commands import PowerOptions, RunOptions, SummariseOptions
from kbias.settings.discovery import Catalogue
from kbias.settings.fields import SETTINGS, Settings, public_fields


@pytest.mark.parametrize(("name", "options"), [("run", RunOptions), ("power", PowerOptions)])
def test_every_setting_is_a_typed_and_documented_keyword(name, options):
    function, fields = getattr(kbias, name), public_fields(Settings)
    *named, rest = inspect.signature(function).parameters.values()
    own = {*public_fields(options), "config"} - fields.keys()
    assert {each.name for each in named} - own == {*fields, *Catalogue(plugins=False).strengths()}
    assert all(each.default is None for each in named if each.name != "force")
    assert rest.kind is rest.VAR_KEYWORD
    assert function.__annotations__["horizon"] == float | None
    manual = " ".join(pydoc.render_doc(function).split())
    assert all(f"{key}: {SETTINGS[key].help[:20]}" in manual for key in options.settings)


def test_summarise_takes_its_flags_as_keywords_and_no_other():
    taken = inspect.signature(kbias.summarise).parameters.keys()
    assert taken == {*SummariseOptions.settings, *public_fields(SummariseOptions), "config"}
    with pytest.raises(kbias.UsageError, match="Did you mean 'covariates'"):
        kbias.summarise("trial.csv", covariate="age")


@pytest.mark.parametrize("key", ["json", "exit_code", "reps"])
def test_a_flag_that_means_nothing_to_run_is_no_keyword(key):
    with pytest.raises(kbias.UsageError, match=f"no setting called '{key}'"):
        kbias.run(**{key: 1})


def test_run_and_power_agree_on_the_types():
    run, power = kbias.run.__annotations__, kbias.power.__annotations__
    assert all(run[key] == power[key] for key in public_fields(Settings))
