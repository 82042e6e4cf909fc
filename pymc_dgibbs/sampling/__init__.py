"""From moves to draws: the schedule, the start of a chain, and the checks on it."""
