"""The flags that a message offers as its remedy, quoted so that they work when pasted.

A `role`, "rct" or "obs", confines a flag to that study.
"""

from collections.abc import Iterable, Mapping, Sequence

from kbias.data.cells.spelling import fold, number_text, pasted
from kbias.data.sql.quoting import quote_name
from kbias.settings.fields import DataSettings
from kbias.settings.values import join_list


def listed(flag: str, items: Iterable[str]) -> str:
    """A flag that takes a list, such as `--categorical`."""
    return f"{flag} {pasted(join_list(items))}"


def derive(column: str, sql: str, role: str = "", *, into: str = "") -> str:
    """Replace a column, or make a new one `into` which it goes. `{}` in the SQL is the column."""
    formula = f"{quote_name(into or column)}={sql.replace('{}', quote_name(column))}"
    return f"--derive {pasted(_of_study(role, formula))}"


def where(column: str, test: str, role: str = "") -> str:
    """Keep the rows whose column passes a test, such as "IS NOT NULL"."""
    return f"--where {pasted(_of_study(role, f'{quote_name(column)} {test}'))}"


def na(column: str, codes: Iterable[str | float]) -> str:
    """Read these codes as missing."""
    written = dict.fromkeys(code if isinstance(code, str) else number_text(code) for code in codes)
    return " ".join(listed("--na", [f"{column}={code}"]) for code in written)


def rename(column: str, levels: Mapping[str, str], role: str = "") -> str:
    """Give each of these levels its new name."""
    items = (_of_study(role, f"{column}:{old}={new}") for old, new in levels.items())
    return listed("--rename", items)


def convert(column: str) -> str:
    """The remedy for other units. Only the user knows the exact factor."""
    return f"convert one study, as with {derive(column, '{} * FACTOR', 'obs')}"


def without_covariates(names: Sequence[str], settings: DataSettings) -> str:
    """Take these out of the covariates, however they were chosen."""
    if set(map(fold, names)) & set(map(fold, settings.covariates or ())):
        return f"take {'it' if len(names) == 1 else 'them'} out of --covariates"
    return "add " + listed("--covariates", (f"!{name}" for name in names))


def _of_study(role: str, item: str) -> str:
    return f"{role}:{item}" if role else item
