"""Trees as arrays: their splits, roots and lengths, and the distances between them."""
