"""Estimate a gene's gamma shape from how often separate pairs of sequences differ at one site.

Two pairs whose paths in the tree share no branch differ independently if all sites have one rate.
Under gamma rates their differences coincide, by a covariance that has a closed form.
"""

import numpy as np

from phyloweave.core.arrays import Bytes, Floats, Ints, ratio, square
from phyloweave.core.distances.pairwise import pairwise_distances
from phyloweave.core.jit import kernel
from phyloweave.core.joining.loop import agglomerate
from phyloweave.core.options import DistanceOptions, TreeOptions
from phyloweave.core.sequences.alignment import RESIDUES, Encoded

# Below the last, the correction makes large distances too noisy to be worth it.
SHAPES = (8.0, 4.0, 2.0, 1.4, 1.0, 0.7, 0.5)
_MOST_SEQUENCES = 64  # keeps the estimate cheap beside the distances of a large gene
_STANDARD_ERRORS = 3  # so that about one gene in a thousand gets a shape by chance
_SATURATION = {"dna": 0.75, "protein": 0.94}  # the share of sites at which unrelated ones differ


def estimate_shape(encoded: Encoded) -> float | None:
    """The largest of `SHAPES` that accounts for the covariance. None if that is not significant."""
    gap, most = len(RESIDUES[encoded.alphabet]), _SATURATION[encoded.alphabet]
    codes = encoded.codes[(encoded.codes < gap).any(1)]
    codes = np.ascontiguousarray(codes[:: len(codes) // (_MOST_SEQUENCES + 1) + 1])
    if len(codes) < 4:
        return None
    differ = pairwise_distances(encoded._replace(codes=codes), DistanceOptions("p")).distance
    differ[np.isnan(differ)] = most
    tree = agglomerate(square(differ, len(codes)), None, TreeOptions("nj"))
    compared, share, observed, variance = _coincidence(codes, gap, _separate_pairs(tree.parent))
    if observed <= _STANDARD_ERRORS * np.sqrt(variance):
        return None
    both = compared @ compared.T
    np.fill_diagonal(both, 0)
    # 1 - share / most is the mean of exp(-rate t) over the sites, or (1 + t / shape) ** -shape.
    alike = np.maximum(1 - ratio(share, most), 1e-3)
    shapes = np.array(SHAPES)[:, None, None]
    base = alike ** (-1 / shapes)
    covariance = (base + base.transpose(0, 2, 1) - 1) ** -shapes - np.outer(alike, alike)
    enough = most**2 * (both * covariance).sum((1, 2)) >= observed
    return SHAPES[int(enough.argmax()) if enough.any() else -1]


@kernel
def _separate_pairs(parent: Ints) -> Ints:
    """Pair off the leaves from the tips up, so that no two paths share a branch."""
    n = len(parent) // 2 + 1
    single, pairs, count = np.full(len(parent), -1), np.empty((n // 2, 2), np.int64), 0
    for node in range(len(parent) - 1):
        leaf, above = node if node < n else single[node], parent[node]
        if leaf >= 0 and single[above] >= 0:
            pairs[count, 0], pairs[count, 1] = single[above], leaf
            single[above], count = -1, count + 1
        elif leaf >= 0:
            single[above] = leaf
    return pairs[:count]


@kernel
def _coincidence(codes: Bytes, gap: int, pairs: Ints) -> tuple[Floats, Floats, float, float]:
    """Where each pair can be compared, and its share of differences there. Then the covariance
    summed over the sites and over every two pairs, and its variance if they are independent."""
    sites = codes.shape[1]
    compared, share = np.empty((len(pairs), sites), np.float32), np.empty(len(pairs))
    excess, noise = np.zeros(sites), np.zeros(sites)
    observed = variance = 0.0
    for k in range(len(pairs)):
        a, b = codes[pairs[k, 0]], codes[pairs[k, 1]]
        known = different = 0
        for site in range(sites):
            both = (a[site] < gap) & (b[site] < gap)
            compared[k, site] = both
            known, different = known + both, different + (both & (a[site] != b[site]))
        p = share[k] = different / max(known, 1)
        for site in range(sites):
            departure, spread = (
                ((a[site] != b[site]) - p) * compared[k, site],
                p * (1 - p) * compared[k, site],
            )
            observed, variance = (
                observed + 2 * departure * excess[site],
                variance + 4 * spread * noise[site],
            )
            excess[site] += departure
            noise[site] += spread
    return compared, share, observed, variance
