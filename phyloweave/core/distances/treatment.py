"""From an encoded alignment to its distances, with its gaps and its site rates dealt with."""

from typing import NamedTuple

import numpy as np

from phyloweave.core.arrays import Bools
from phyloweave.core.distances.gamma_shape import estimate_shape
from phyloweave.core.distances.pairwise import Distances, pairwise_distances
from phyloweave.core.distances.subdivision import subdivided_distances
from phyloweave.core.options import DistanceOptions
from phyloweave.core.sequences.alignment import RESIDUES, Encoded, from_codes
from phyloweave.core.sequences.masking import reap


class Treated(NamedTuple):
    """The distances, and what was done to get them."""

    distances: Distances
    rows: Bools  # those that had residues and kept some
    masked_columns: int
    gamma: float | None


def masked(encoded: Encoded, options: DistanceOptions) -> tuple[Encoded, int]:
    """What masking leaves, and the columns it took. A sequence that goes becomes all gaps."""
    gap, codes = len(RESIDUES[encoded.alphabet]), encoded.codes
    if options.gaps == "reap":
        rows, columns = reap(encoded, options.mask)
        codes = np.where(rows[:, None], codes.compress(columns, axis=1), np.uint8(gap))
    elif codes.size:
        return encoded, 0
    left = codes if codes.size else np.full((len(codes), 1), gap, "u1")
    return from_codes(left, encoded.alphabet), encoded.codes.shape[1] - codes.shape[1]


def treat(encoded: Encoded, options: DistanceOptions) -> Treated:
    """A sequence that is masked out keeps its place, with no distances."""
    gap, (encoded, lost) = len(RESIDUES[encoded.alphabet]), masked(encoded, options)
    if options.estimate_gamma:
        options = options._replace(gamma=estimate_shape(encoded))
    rows = np.asarray((encoded.codes < gap).any(1))
    if options.gaps != "sia":
        return Treated(pairwise_distances(encoded, options), rows, lost, options.gamma)
    distances = subdivided_distances(encoded, options)
    placed = np.zeros(len(rows), bool)
    placed[np.array(np.triu_indices(len(rows), 1))[:, distances.sites > 0]] = True
    return Treated(distances, placed, lost, options.gamma)
