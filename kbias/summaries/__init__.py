"""Summaries in place of rows: reading, writing and matching them, and comparing two forests."""
