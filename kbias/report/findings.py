"""The tables of what was found: tests, subgroups, the forest, agreement, balance and fits."""

import math

from kbias.report import STUDIES, Record, formats
from kbias.report.balance import Balance, contrasts
from kbias.report.reading import Reading
from kbias.report.sections import Row
from kbias.report.tables import IMBALANCE

_METRICS = {"r2": "R\N{SUPERSCRIPT TWO}", "auc": "AUC"}


def tests(reading: Reading) -> list[Row]:
    """Each test's own answer."""
    rows = []
    for test in reading.record["tests"].values():
        cells = [formats.number(test[key]) for key in ("alpha", "statistic", "threshold")]
        cells += [formats.p_value(test["p_value"])] + [reading.bound(test)] * reading.bounded
        rows.append(
            Row(test["diagnostics"]["title"], cells, "" if test["decides"] else "comparison")
        )
    return rows


def _named(rule: str, cells: list[str]) -> Row:
    return Row(formats.rule(rule), cells, "" if rule == formats.EVERYONE else "rule")


def _sizes(group: Record) -> list[str]:
    sizes = (group[f"{study}_rows"] for study in STUDIES)
    return [f"{rows:,}" if rows else formats.ABSENT for rows in sizes]


def subgroups(reading: Reading) -> list[Row]:
    """The subgroups in which bias was found."""
    rows = []
    for found in reading.subgroups:
        sizes = _sizes(found)
        bias = reading.interval(formats.bias_of(found))
        rows.append(_named(found["rule"], [*sizes, bias, reading.subgroup_bound(found)]))
    return rows


def forest(reading: Reading) -> list[Row]:
    """Every row of the forest."""
    rows = []
    for row in reading.forest:
        sizes = _sizes(row)
        estimates = [
            reading.interval(row[key], reading.forest[0]["bias"]) for key in (*STUDIES, "bias")
        ]
        rows.append(_named(row["rule"], sizes + estimates))
    return rows


def tenths(reading: Reading) -> list[Row]:
    """The witness where it is highest and lowest, beside a direct estimate."""
    witness = {} if reading.flat_witness else reading.record["witness"] or {}
    return [
        Row(
            label,
            [
                formats.number(part["witness"]),
                reading.interval(formats.bias_of(part)),
            ],
        )
        for key, label in (("top", "Highest tenth"), ("bottom", "Lowest tenth"))
        if (part := witness.get(key)) and part["witness"] is not None
    ]


def agreement(reading: Reading) -> list[Row]:
    """The three measures of trial emulation, on the averages: as recorded, or else worked out."""
    record, scale = reading.record, reading.scale
    average, critical, recorded = record["average"], record["critical"], record.get("agreement")
    trial, study = average["rct"], average["obs"]
    effects = (trial, study)
    if own := average.get("rct_effect"):
        effects = (own, None if critical["group"] else critical["effect"])

    def measure(key: str, worked_out: float) -> float:
        return worked_out if not recorded or recorded[key] is None else float(recorded[key])

    rows = []
    if all(scale.ends(effect, reading.alpha) for effect in effects):
        first, second = (_significance(reading, effect) for effect in effects)
        found = f"Trial: {first}. {reading.design.study}: {second}."
        rows.append(Row("Same significance", [_yes(first == second), found]))
    if (ends := scale.ends(trial, reading.alpha)) and scale.holds(study["estimate"]):
        centre = reading.interval(study, like=trial).partition(" ")[0]
        found = f"{centre} against the trial's {reading.interval(trial)}."
        inside = measure("estimate", ends[0] <= study["estimate"] <= ends[1])
        rows.append(Row("Estimate inside the trial's interval", [_yes(bool(inside)), found]))
        if trial["se"] and study["se"] is not None:
            gap = scale.straight(study["estimate"]) - scale.straight(trial["estimate"])
            gap = measure("standardised_difference", gap / math.hypot(trial["se"], study["se"]))
            z = formats.quantile(reading.alpha)
            found = f"{gap:z.2f}; agreement is within \N{PLUS-MINUS SIGN}{z:.2f}."
            rows.append(Row("Standardised difference", [_yes(abs(gap) < z), found]))
    return rows


def _significance(reading: Reading, effect: Record | None) -> str:
    side = reading.side(effect)
    return f"significantly {reading.scale.sides[side > 0]}" if side else "not significant"


def balance(rows: list[Balance]) -> list[Row]:
    """The means, and each contrast's standardised difference before and after weighting."""
    found, keys = [], contrasts(rows)
    for row in rows:
        values = [value for key in keys for value in row.differences[key]]
        cells = ["" if value is None else f"{value:z.2f}" for value in values]
        left = [at for at in range(1, len(cells), 2) if abs(float(cells[at] or 0)) > IMBALANCE]
        marked = [len(row.means) + at for at in left]
        found.append(Row(row.label, row.means + cells, "model" * row.is_model, marked))
    return found


def _yes(agrees: bool) -> str:
    return "Yes" if agrees else "No"


def nuisances(record: Record) -> list[Row]:
    """How well each fitted model predicts rows that it did not see."""
    return [
        Row(
            fit["name"],
            [
                _METRICS.get(fit["metric"], fit["metric"]),
                formats.ABSENT if fit["value"] is None else f"{fit['value']:z.2f}",
            ],
        )
        for fit in record["nuisances"] or ()
    ]


def diagnostics(record: Record) -> list[tuple[str, str]]:
    """What each test recorded of its own work, such as a solver's steps."""
    found = []
    for test in record["tests"].values():
        facts = [
            f"{key.replace('_', ' ')}: "
            + (_yes(value).lower() if isinstance(value, bool) else formats.number(value))
            for key, value in test["diagnostics"].items()
            if isinstance(value, int | float)
        ]
        found += [(test["diagnostics"]["title"], "; ".join(facts))] * bool(facts)
    return found
