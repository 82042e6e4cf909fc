"""Evaluate each term in the cheapest exact way: as a table, a linear predictor, or opaque."""
