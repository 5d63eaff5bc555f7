"""Alignments: their encoding and masking, and the empirical models of proteins."""
