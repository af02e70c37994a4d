"""Weighting rows to a summary's population, and what only that can show."""
