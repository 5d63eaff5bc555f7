"""Simulated trees, sequences and missing data. Every function draws from the generator given."""
