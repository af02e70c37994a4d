"""What the comparison asks of each study. It is decided once, and every role and check reads it."""

from collections.abc import Mapping
from dataclasses import dataclass

from kbias.settings.fields import DataSettings

_BOTH = ("treated", "control")


@dataclass(frozen=True)
class Needs:
    arms: Mapping[str, tuple[str, ...]]
    """By study, the arms that must have rows. Those of another arm are left out."""
    claim: tuple[str, ...]
    """The studies from which the effect in the group of interest is estimated."""

    def treated_in(self, role: str) -> bool:
        return "treated" in self.arms[role]


TWO_ARMS = Needs({"rct": _BOTH, "obs": _BOTH}, claim=("obs",))
EXTERNAL_CONTROLS = Needs({"rct": _BOTH, "obs": ("control",)}, claim=("obs", "rct"))


def needs_of(settings: DataSettings) -> Needs:
    return EXTERNAL_CONTROLS if settings.contrast == "control" else TWO_ARMS
