"""The scan of short rules."""
