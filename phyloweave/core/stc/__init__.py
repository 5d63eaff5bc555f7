"""Shortest triplet clustering, STC. Equation numbers are those of Vinh & von Haeseler (2005)."""
