"""The settings of an analysis: their fields, their checks, and `kbias.toml`."""
