"""A run's studies, outcomes and imputed copies, as views of the tables that were read."""
