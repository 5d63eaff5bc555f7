"""Genes that have one genealogy, as those of a plastid do."""
