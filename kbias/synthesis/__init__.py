"""What combines the answers: of splits, imputed copies, studies, outcomes and controls."""
