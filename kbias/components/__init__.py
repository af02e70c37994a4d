"""Tolerances, kernels, G-classes, learners and tests: their interfaces, hooks and guard."""
