"""Exact draws of many coordinates at once, by variable elimination on the tables."""
