"""From the settings to the summaries that they name, and the kind of pair that those make."""

from collections.abc import Mapping

from kbias.data.log import Log
from kbias.data.source import STUDIES
from kbias.settings.fields import DataSettings, is_summary
from kbias.summaries.against_rows import SummaryAndRows
from kbias.summaries.model import Summary
from kbias.summaries.opening import S, adopt
from kbias.summaries.pair import Pair
from kbias.summaries.reading import read_summary
from kbias.summaries.two_summaries import TwoSummaries


def read_summaries(settings: S, log: Log) -> tuple[S, dict[str, Summary]]:
    """The settings as the summaries complete them, and each summary by its role."""
    summaries = {}
    for role in STUDIES:
        if is_summary(path := getattr(settings, role)):
            summaries[role] = read_summary(path, log)
            settings = adopt(settings, summaries[role], log)
    return settings, summaries


def open_pair(
    settings: DataSettings, summaries: Mapping[str, Summary], log: Log, extra: tuple[str, ...] = ()
) -> Pair:
    """One or two summaries, and the rows of any other study."""
    if len(summaries) == len(STUDIES):
        return TwoSummaries.open(settings, summaries["rct"], summaries["obs"], log)
    [(role, summary)] = summaries.items()
    return SummaryAndRows.open(settings, summary, role, extra, log)
