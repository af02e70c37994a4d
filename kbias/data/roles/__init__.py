"""What each column is for: the arms, the outcome, the design and the covariates."""
