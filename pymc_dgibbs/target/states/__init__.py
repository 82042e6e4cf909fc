"""Restate a model in the states that its user did not name, so that elimination sees chains."""
