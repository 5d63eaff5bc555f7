"""The tests, laid out like the package, and the data and naive twins that they share."""
