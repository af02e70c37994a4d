"""How alike the groups are before and after weighting, for the table and the plot."""

from dataclasses import dataclass

from kbias.report import Record, formats

CONTRASTS = {"studies": "Study against trial", "arms": "Treated against control"}
_MEANS = ("rct", "obs", "obs_weighted")


@dataclass(frozen=True)
class Balance:
    """One covariate, level or fitted model."""

    label: str
    is_model: bool
    means: list[str]
    """In the trial, in the study, and in the study once weighted."""
    differences: dict[str, tuple[float | None, float | None]]
    """For each contrast, the standardised difference before and after."""

    @property
    def worst(self) -> tuple[float, float]:
        """The largest imbalance that is left, and then the largest that there was."""
        before, after = zip(*self.differences.values(), strict=True)
        return max(abs(each or 0) for each in after), max(abs(each or 0) for each in before)


def balance_rows(record: Record, most: int | None = None) -> list[Balance]:
    """The fitted models, then the covariates: if there are over `most`, the least balanced."""
    rows = list(map(_row, record.get("balance") or ()))
    ranked = sorted(range(len(rows)), key=lambda at: (rows[at].is_model, rows[at].worst))
    kept = ranked if most is None else ranked[-most:]
    return [rows[at] for at in sorted(kept, key=lambda at: (not rows[at].is_model, at))]


def contrasts(rows: list[Balance]) -> dict[str, str]:
    """The contrasts for which anything was recorded, with their headings."""
    return {
        key: heading
        for key, heading in CONTRASTS.items()
        if any(value is not None for row in rows for value in row.differences[key])
    }


def _row(entry: Record) -> Balance:
    label = entry["name"] if entry["level"] is None else f"{entry['name']}: {entry['level']}"
    write = formats.number if entry["level"] is None else formats.percent
    differences = {
        key: (_known(entry["before"], key), _known(entry["after"], key)) for key in CONTRASTS
    }
    means = [write(entry[key]) for key in _MEANS]
    return Balance(label, entry["kind"] == "model", means, differences)


def _known(differences: Record | None, key: str) -> float | None:
    value = (differences or {}).get(key)
    return value if isinstance(value, int | float) else None
