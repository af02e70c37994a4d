"""The shape of a saved result, as far as the text and the report rely on it."""

from dataclasses import dataclass
from typing import Any

FORMAT = 1


@dataclass(frozen=True)
class _Maybe:
    """A part that may be null."""

    shape: Any


@dataclass(frozen=True)
class _Named:
    """An object with any keys, whose values share a shape."""

    shape: Any


# Any measured number may be null, because that is how NaN and infinity are stored.
_NUMBER = _Maybe(float)
_FLAG = _Maybe(bool)
_TEXT = _Maybe(str)
_ESTIMATE = {"estimate": _NUMBER, "se": _NUMBER, "df": _NUMBER}
_ROWS = {
    **dict.fromkeys(("rows_read", "rows_used", "treated", "control"), int),
    "left_out": [{"reason": str, "rows": int}],
}
_WITNESSED = {"rct_rows": int, "witness": _NUMBER, "bias": _NUMBER, "se": _NUMBER}
_COMPONENT = {"name": str, "options": dict, "package": _TEXT, "version": _TEXT}
_SMD = dict.fromkeys(("studies", "rct_arms", "obs_arms"), _NUMBER)

# A list of one shape stands for any number of them; a longer list, for exactly that many.
_RESULT = {
    "simulated": _Maybe({"description": str, "true_bias": object}),
    "settings": {
        "alpha": float,
        "components": {"tolerance": _COMPONENT, "learner": _COMPONENT, "test": [_COMPONENT]}
        | dict.fromkeys(("kernel", "g_class"), _Maybe(_COMPONENT)),
        "versions": _Named(_TEXT),
        "inputs": _Named({"name": _TEXT, "sha256": _TEXT}),
        "command": _TEXT,
    },
    "data": {
        "rct": _ROWS,
        "obs": _ROWS,
        "covariates": [str],
        "by": [str],
        "ignored": [{"column": str, "reason": str}],
        "matched": [str],
        "outcome_kind": str,
    },
    "overlap": {
        "rct_rows_outside": int,
        "obs_rows_outside": int,
        "regions": [{"covariate": _TEXT, "reason": str, "rct_rows": int, "obs_rows": int}],
        "obs_share_outside_trial": _NUMBER,
        "effective_obs_rows": _Maybe(_Named(_NUMBER)),
        "selection": _Maybe({"edges": [float], "rct": [int], "obs": [int]}),
        "propensity": _Maybe({"edges": [float], "treated": [int], "control": [int]}),
    },
    "tolerance": {
        "name": str,
        "strength": _NUMBER,
        "strength_name": str,
        "null_strength": float,
        "max_strength": _NUMBER,
        **dict.fromkeys(("strength_meaning", "lower_bound_meaning", "critical_meaning"), _TEXT),
    },
    "rejected": _FLAG,
    "p_value": _NUMBER,
    "lower_bound": _NUMBER,
    "unbounded": bool,
    "tests": _Named(
        {
            **dict.fromkeys(("decides", "rejected", "unbounded"), _FLAG),
            **dict.fromkeys(("alpha", "lower_bound", "statistic", "p_value", "threshold"), _NUMBER),
            "curve": [{"strength": float, "statistic": _NUMBER, "rejected": bool}],
            "diagnostics": dict,
        }
    ),
    "critical": {
        "group": _TEXT,
        "value": _NUMBER,
        "given": _FLAG,
        "discard": _FLAG,
        "effect": _Maybe(_ESTIMATE),
        "bias": _Maybe(_ESTIMATE),
        "rct_rows": int,
        "obs_rows": int,
    },
    "average": dict.fromkeys(("rct", "obs", "bias"), _ESTIMATE),
    "subgroups": [
        {"rule": str, "rct_rows": int, "obs_rows": int, "rct": _ESTIMATE, "obs": _ESTIMATE}
        | dict.fromkeys(("bias", "se", "df", "lower_bound"), _NUMBER)
    ],
    "witness": _Maybe(
        {
            "strength": _NUMBER,
            "top": _WITNESSED,
            "bottom": _WITNESSED,
            "by_covariate": [{"covariate": str, "levels": [{"label": str, **_WITNESSED}]}],
            "grid": _Maybe(
                {"x": str, "y": str, "x_labels": [str], "y_labels": [str]}
                | {"witness": [[_NUMBER]], "rct_rows": [[int]]}
            ),
        }
    ),
    "repeats": _Maybe(
        {"count": int, "lower_bounds": [_NUMBER], "critical_values": [_NUMBER]}
        | {"discards": [_FLAG], "rejections": [_FLAG]}
    ),
    "nuisances": [{"name": str, "rows": int, "metric": str, "value": _NUMBER}],
    "description": {
        "rows": [int] * 4,
        "covariates": [
            {
                "name": str,
                "kind": str,
                "missing": [int] * 4,
                "mean": _Maybe([_NUMBER] * 4),
                "sd": _Maybe([_NUMBER] * 4),
                "smd": _Maybe(_SMD),
                "levels": _Maybe([{"label": str, "rows": [int] * 4, "smd": _SMD}]),
                "bins": _Maybe({"edges": [float], "rct": [int], "obs": [int]}),
            }
        ],
        "survival": _Maybe(
            {
                "times": [float],
                "curves": [{"study": str, "arm": str, "survival": [_NUMBER], "events": [int]}],
            }
        ),
    },
    "warnings": [{"code": str, "message": str}],
}
_KINDS = {
    float: "a number",
    int: "a whole number",
    str: "text",
    bool: "true or false",
    dict: "an object",
    list: "a list",
}


def first_fault(record: Any) -> str | None:
    """The first way in which a record departs from the format, in words. Extra keys are allowed."""
    if fault := _fault(record, _RESULT, ""):
        return fault
    return (
        None
        if 0 < record["settings"]["alpha"] < 1
        else "'settings.alpha' should lie between 0 and 1"
    )


def _fault(value: Any, shape: Any, path: str) -> str | None:
    if isinstance(shape, _Maybe):
        return None if value is None else _fault(value, shape.shape, path)
    if shape is object:
        return None
    kind = shape if isinstance(shape, type) else list if isinstance(shape, list) else dict
    if type(value) not in ((int, float) if kind is float else (kind,)):
        return f"'{path}' should be {_KINDS[kind]}"
    if isinstance(shape, _Named):
        shape = dict.fromkeys(value, shape.shape)
    if isinstance(shape, list):
        if len(shape) > 1 and len(value) != len(shape):
            return f"'{path}' should have {len(shape)} entries"
        faults = (_fault(each, shape[0], f"{path}[{at}]") for at, each in enumerate(value))
        return next(filter(None, faults), None)
    if isinstance(shape, dict):
        for key, part in shape.items():
            inner = f"{path}.{key}".removeprefix(".")
            if key not in value:
                return f"'{inner}' is missing"
            if fault := _fault(value[key], part, inner):
                return fault
    return None
