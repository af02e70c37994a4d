"""A run's cases: opening them, sending them to workers, and listing what they found."""
