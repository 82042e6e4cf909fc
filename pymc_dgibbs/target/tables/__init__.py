"""The factors: terms that are tabulated for all values of the few coordinates in their scope."""
