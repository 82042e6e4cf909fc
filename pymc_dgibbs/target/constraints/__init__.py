"""Read the linear constraints on the coordinates off the graph, however they are spelled."""
