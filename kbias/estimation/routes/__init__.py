"""The routes that put studies on one population. Each depends on which of them have rows."""
