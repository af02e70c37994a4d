"""Tolerances, kernels, G-classes, learners and tests: how each is declared, found and guarded."""
