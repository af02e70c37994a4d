"""`kbias summarise`: from a study's rows to a summary that may leave its enclave."""
