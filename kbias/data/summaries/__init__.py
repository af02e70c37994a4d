"""Summaries in place of rows: reading them, and checking them against the other study."""
