"""From what a cell holds to a number, a date or a level."""
