"""Find the settings that cannot apply to the inputs. None of them is ever ignored."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from kbias.errors import UsageError
from kbias.settings.fields import FIELDS, FOREST_SCALES, SETTINGS, flag
from kbias.settings.routes import Need, Route, is_summary

_ROWS_OF = {"rct": Need.TRIAL_ROWS, "obs": Need.STUDY_ROWS}


@dataclass(frozen=True)
class Refusal:
    """A setting, or the `item` of it that is for one study, and why it cannot apply."""

    key: str
    item: str | None
    need: Need
    reason: str

    @property
    def written(self) -> str:
        """The flag, as it would be typed."""
        return flag(self.key) + ("" if self.item is None else f" {self.item!r}")


def route_of(values: Mapping[str, Any]) -> Route:
    """The route of normalised settings."""
    tables = values.get("obs") or [None]
    tables = list(tables.values() if isinstance(tables, Mapping) else tables)
    trial = values.get("rct") if values.get("data") is None else values["data"]
    scale = values.get("scale")
    return Route(
        trial=None if trial is None else trial if is_summary(trial) else "",
        studies=tuple(table if is_summary(table) else "" for table in tables),
        forest_scale=scale if scale in FOREST_SCALES else None,
        controls=bool(values.get("negative_controls")),
        cases=max(len(tables), len(values.get("outcome", ()))) > 1
        or any(values.get(key) for key in ("source", "imputation", "negative_controls")),
    )


def refusals(values: Mapping[str, Any], route: Route) -> Iterator[Refusal]:
    """What cannot apply, among normalised settings. A default applies everywhere."""
    for key, value in values.items():
        setting = SETTINGS[key]
        if setting.needs is None or value is None or _is_default(key, value):
            continue
        if reason := route.lacks(setting.needs):
            yield Refusal(key, None, setting.needs, reason)
        elif mark := setting.notation.by_study:
            items = re.split(r", ?(?=rct=|obs=)", value) if isinstance(value, str) else value
            for item in items:
                study, found, _ = item.strip().lower().partition(mark)
                need = _ROWS_OF.get(study) if found else None
                if need and (reason := route.lacks(need)):
                    yield Refusal(key, item, need, reason)


def refuse_inapplicable(values: Mapping[str, Any]) -> None:
    """Raise a `UsageError` that names all of them, so that one edit mends the call."""
    alike: dict[tuple[Need, str], list[str]] = {}
    for each in refusals(values, route_of(values)):
        alike.setdefault((each.need, each.reason), []).append(each.written)
    if alike:
        sentences = [
            f"{', '.join(flags)} need{'s' * (len(flags) == 1)} {need.value}, but {reason}."
            for (need, reason), flags in alike.items()
        ]
        them = "it" if sum(map(len, alike.values())) == 1 else "them"
        raise UsageError(f"{' '.join(sentences)} Leave {them} out, here and in kbias.toml.")


def _is_default(key: str, value: Any) -> bool:
    default = FIELDS[key].default
    return value == (None,) if default is None and isinstance(value, tuple) else value == default
