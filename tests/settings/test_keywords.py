"""The keywords of the functions are the settings."""

import inspect
import pydoc

import pytest

import kbias
from kbias.settings.discovery import Catalogue
from kbias.settings.fields import COMMAND_KEYS, SETTINGS, Settings, public_fields


@pytest.mark.parametrize("name", ["run", "power"])
def test_every_setting_is_a_typed_and_documented_keyword(name):
    function, fields = getattr(kbias, name), public_fields(Settings)
    *named, rest = inspect.signature(function).parameters.values()
    own = {*COMMAND_KEYS[name], "config", "out", "force"} - fields.keys()
    assert {each.name for each in named} - own == {*fields, *Catalogue(plugins=False).strengths()}
    assert all(each.default is None for each in named if each.name != "force")
    assert rest.kind is rest.VAR_KEYWORD
    assert function.__annotations__["horizon"] == float | None
    manual = " ".join(pydoc.render_doc(function).split())
    assert all(f"{key}: {SETTINGS[key].help[:20]}" in manual for key in fields)


def test_run_and_power_agree_on_the_types():
    run, power = kbias.run.__annotations__, kbias.power.__annotations__
    assert all(run[key] == power[key] for key in public_fields(Settings))
