"""The functions of the Python interface: `run`, `power` and `summarise`."""
