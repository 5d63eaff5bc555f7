"""How far a branch can be trusted: the bootstrap, and gene concordance."""
