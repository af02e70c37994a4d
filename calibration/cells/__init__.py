"""The cells, one file for each of the manual's tables."""
