"""Text, HTML and figures, made from a result's record alone."""

from collections.abc import Mapping
from typing import Any

Record = Mapping[str, Any]
"""The JSON object of a result, or a part of it."""

STUDIES = {"rct": "Trial", "obs": "Observational study"}
