"""Families of functions g, which say where between its bounds the true effect lies."""
