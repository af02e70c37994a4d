"""Aggregates that describe the analysed rows."""
