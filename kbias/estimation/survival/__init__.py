"""Times to an event: the risk at a horizon, and Cox's model."""
