"""The exchange move: change several coordinates at once, so that their constraints still hold."""
