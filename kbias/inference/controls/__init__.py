"""Negative controls: outcomes on which the treatment is known to have no effect."""
