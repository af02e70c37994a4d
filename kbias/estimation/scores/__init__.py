"""From a study and a tolerance to the per-row scores that every test reads."""
