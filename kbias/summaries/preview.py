"""What `kbias check` shows of a summary: how each of its lines meets the other study."""

from dataclasses import asdict
from typing import Any

import msgspec

from kbias.data.log import Log
from kbias.record.schema import FORMAT
from kbias.settings.fields import DataSettings
from kbias.summaries.inputs import open_pair, read_summaries


def preview(settings: DataSettings) -> dict[str, Any]:
    """The record of a check in which one study, or each, is a summary."""
    log = Log()
    settings, summaries = read_summaries(settings, log)
    pair = open_pair(settings, summaries, log)
    found = pair.preview(log)
    summary = msgspec.to_builtins(pair.summarised(found.effective_rows))
    record = {
        "format": FORMAT,
        "data": pair.data | {"matched": [*pair.data["matched"], *log.matched]},
        "overlap": None,
        "summary": summary | {"notes": [*found.lines, *summary["notes"]]},
        "balance": found.balance,
        "warnings": [asdict(notice) for notice in log.notices],
    }
    # Through JSON, in which a figure that does not exist is null.
    return dict(msgspec.json.decode(msgspec.json.encode(record)))
