"""Simulated pairs of studies in which the bias is known exactly, one file for each topic."""
