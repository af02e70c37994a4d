"""From two studies to one comparison: the models, the three routes, and the table of effects."""
