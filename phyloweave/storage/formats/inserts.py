"""Alignments to a profile, as HMMER and HH-suite write them in A2M, A3M and Stockholm.

Capitals and `-` are the profile's match columns. Small letters are insertions, which are not
aligned with each other. The other rows have dots there, or nothing at all.
"""

from collections.abc import Sequence
from string import ascii_lowercase

import numpy as np

from phyloweave.core.sequences.alignment import Alignment, Omitted, align_rows

_WITHOUT_INSERTIONS = str.maketrans("", "", ascii_lowercase + ".")


def unpadded_match_columns(names: Sequence[str], rows: Sequence[str]) -> Alignment | None:
    """From rows of unequal lengths, if they are equal without their insertions."""
    matched = [row.translate(_WITHOUT_INSERTIONS) for row in rows]
    if len(set(map(len, matched))) > 1 or not any(row.strip("-") for row in matched):
        return None
    dropped = sum(len(row) - row.count(".") for row in rows) - sum(map(len, matched))
    return align_rows(names, matched)._replace(omitted=Omitted(insertions=dropped))


def match_columns(gene: Alignment) -> Alignment:
    """The gene as it is, unless each column is plainly either a match or a padded insertion."""
    is_dot = gene.characters == ord(".")
    if not is_dot.any():
        return gene
    is_small = (gene.characters >= ord("a")) & (gene.characters <= ord("z"))
    inserted = np.count_nonzero(is_small | is_dot, axis=0)
    is_match = inserted == 0
    if not (is_small.any() and is_match.any() and (inserted[~is_match] == len(gene.names)).all()):
        return gene
    omitted = Omitted(insertions=int(is_small.sum()))
    return Alignment(gene.names, gene.characters.compress(is_match, axis=1), omitted=omitted)
