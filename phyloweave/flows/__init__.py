"""A run: the order of its stages, and the workers and servers that carry them out."""
