"""The local move: the floor for continuous elements."""
