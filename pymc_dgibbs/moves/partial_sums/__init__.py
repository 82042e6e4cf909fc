"""A block over partial sums, for elements that are tied only through one sum of whole numbers."""
