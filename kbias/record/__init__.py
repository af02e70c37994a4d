"""Typed results, their JSON, and the files that hold them."""
