"""Nuisance learners behind one small interface, and their cross-fitting."""
