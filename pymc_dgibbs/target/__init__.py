"""The posterior as the moves see it: coordinates, tables, and terms evaluated on demand."""
