"""The terms that are too wide for a table, and are evaluated on demand."""
