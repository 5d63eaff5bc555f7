"""Trees by the fewest changes, where a matrix of all the rows would be too large."""
