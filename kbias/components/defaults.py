"""The components that are used when none is named, and those that a preset names."""

from typing import Any

DEFAULTS: dict[str, Any] = {
    "tolerance": "constant",
    "kernel": "laplacian",
    "g_class": "mlp",
    "learner": "lightgbm",
    "test": ("kernel", "scan", "broad", "holdout", "trend"),
}
PRESETS: dict[str, dict[str, Any]] = {
    "paper": {
        "learner": "forest",
        "g_class": "mlp:widths=10,learning_rate=0.1",
        "test": ("kernel",),
    }
}
