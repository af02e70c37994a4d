"""Kernels, and their low-rank factor."""
