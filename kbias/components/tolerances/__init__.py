"""Tolerance models: from a strength to bounds on the observational effect."""
