"""Slow twins of the kernels, written to read like the equations."""
