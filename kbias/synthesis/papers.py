"""A run's summary files. Each is read once, and what it states holds for every case."""

from contextlib import suppress
from dataclasses import replace
from functools import cache

from kbias.data.log import Log
from kbias.data.summaries.adoption import agree
from kbias.data.summaries.model import Summary
from kbias.data.summaries.outcomes import with_shared_outcomes
from kbias.errors import KbiasError
from kbias.estimation.plan import read_with_log
from kbias.settings.consistency import reads_rows
from kbias.settings.fields import Settings, is_summary


class Papers:
    """A file that has a fault is passed over here, since its own case reports it."""

    def __init__(self) -> None:
        self.read = cache(read_with_log)

    def at(self, table: object) -> Summary | None:
        """The summary, if that is what a study was given as."""
        with suppress(KbiasError):
            if is_summary(table):
                return self.read(table)[0]
        return None

    def completing(self, settings: Settings) -> Settings:
        """With the outcomes that summaries alone share, and the first one's scale and horizon."""
        tables = (settings.rct, *(settings.studies.values() or [settings.obs]))
        summaries = [summary for table in tables if (summary := self.at(table))]
        if summaries and not reads_rows(settings):
            settings = with_shared_outcomes(settings, summaries)
        if not (settings.studies or settings.outcomes or settings.source):
            return settings
        for summary in summaries:
            with suppress(KbiasError):
                agreed = agree(settings, summary, Log())[0]
                # Each outcome may have a horizon of its own.
                return replace(settings, scale=agreed.scale) if settings.outcomes else agreed
        return settings
