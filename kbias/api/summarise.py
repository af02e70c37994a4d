"""`kbias.summarise`: a trial's summary from its rows, from Python or the command line."""

import os
from typing import Any

from kbias.api.calls import keeping, requested, takes_settings, warn
from kbias.errors import Notice, UsageError
from kbias.settings.checks import make_data_settings, normalise
from kbias.settings.commands import SummariseOptions
from kbias.settings.fields import DATA_FIELDS, Settings, flag
from kbias.settings.layers import Request
from kbias.summarising.saving import Target, is_of_study

_OF_THE_FIT = ("learner", "folds", "seed")
_OF_THE_STUDY = ("obs", "missing", "unmatched", "negative_controls", "source")


@takes_settings(SummariseOptions)
def summarise(
    rct: Any = None,
    *,
    obs: Any = None,
    config: str | os.PathLike[str] | None = None,
    out: str | os.PathLike[str] | None = None,
    force: bool = False,
    min_cell: int | None = None,
    round_to: int | None = None,
    name: str | None = None,
    eligible: str | None = None,
    **settings: Any,
) -> str:
    """Summarise a trial's rows, so that `kbias.run` can do without them. Returns the TOML text.

    The keywords are the flags of `kbias summarise`, with underscores. The text is also written to
    `out`, a `.toml` file, if that is given. Without `force`, that replaces only a summary which
    is as kbias wrote it. Nothing in it tells of under `min_cell` people or events, and counts are
    rounded to a multiple of `round_to`. `name` and `eligible`, a SQL condition on the other
    study's rows, are copied into it. If `rct` is a summary already, the rows of `obs` are
    summarised instead, weighted to that trial's table.

        kbias.summarise("trial.csv", treatment="hrt", outcome="chd", covariates="age,bmi",
                        out="trial.toml")
    """
    own = {"out": out, "force": force, "min_cell": min_cell, "round_to": round_to}
    own |= {"name": name, "eligible": eligible}
    with requested(SummariseOptions, own, {"rct": rct, "obs": obs} | settings, config) as request:
        target = target_of(request)
    text, notices = make_summary(request)
    warn(notice.message for notice in notices)
    if target is not None:
        with keeping(text):
            target.save(text)
    return text


def target_of(request: Request[SummariseOptions]) -> Target | None:
    """The file of `out`, once it is known that it may be written."""
    options = request.options
    return Target.checked(options.out, request.config, request.keywords, force=options.force)


def make_summary(request: Request[SummariseOptions]) -> tuple[str, list[Notice]]:
    """The text and its warnings."""
    given, options = request.keywords, request.options
    of_study = is_of_study(given)
    # A settings file serves `kbias run` too, so what it says of the study is no fault.
    unused = () if of_study else _OF_THE_STUDY
    if stray := [flag(key) for key in unused if key in request.given]:
        raise UsageError(
            f"{stray[0]} is for a study's summary, which needs the trial's as --rct, a .toml file. "
            "For the trial's own summary, leave it out."
        )
    wanted = [key for key in DATA_FIELDS if key in given and key not in unused]
    data = make_data_settings(trial_only=not of_study, **{key: given[key] for key in wanted})
    fit = {key: normalise(key, given[key]) for key in _OF_THE_FIT if key in given}
    from kbias.summarising.release import release

    return release(
        Settings(**vars(data), **fit),
        min_cell=options.min_cell,
        round_to=options.round_to,
        name=options.name,
        eligible=options.eligible,
    )
