"""SIA (Hartmann & Vision 2008): distances from the nearly complete parts of a gappy alignment."""

from itertools import islice

import numpy as np

from phyloweave.core.arrays import Bools, Ints, condense, pair_count, square
from phyloweave.core.blocks import LocalBlocks
from phyloweave.core.distances.filling import fill_by_four_points
from phyloweave.core.distances.pairwise import Distances, model_for, pairwise_distances
from phyloweave.core.options import CombineOptions, DistanceOptions, MaskOptions
from phyloweave.core.overlap import connected_groups
from phyloweave.core.sequences.alignment import RESIDUES, Encoded
from phyloweave.core.sequences.masking import reap
from phyloweave.core.supermatrix.matrix_block import pack_block
from phyloweave.core.supermatrix.sdm.fit import fit
from phyloweave.core.supermatrix.sdm.kernels import WEIGHT
from phyloweave.core.supermatrix.sdm.passes import Passes

MOST_CLIQUES = 1000  # Their number can grow exponentially with the sequences.
_MASK = MaskOptions(column_gaps=0.1, window=3)
_FEWEST = 3  # sequences in a clique, and columns in a subalignment
Part = tuple[Ints, Ints]  # rows and columns


def subdivided_distances(encoded: Encoded, overlap: int, options: DistanceOptions) -> Distances:
    """The subalignments' matrices merged by SDM, which estimates their rates.

    The four-point rule fills what is left. Such a distance counts as resting on one site.
    """
    n, model = len(encoded.codes), model_for(encoded.alphabet, options.model)
    if not (parts := subalignments(encoded, overlap)):
        return Distances(np.full(pair_count(n), np.nan), np.zeros(pair_count(n), np.uint32), model)
    each = options._replace(min_sites=1)
    found = [
        pairwise_distances(encoded._replace(codes=encoded.codes[np.ix_(*p)]), each) for p in parts
    ]
    block = pack_block(
        n,
        np.array([len(rows) for rows, _ in parts]),
        np.concatenate([rows for rows, _ in parts]),
        np.concatenate([part.distance for part in found]),
        np.concatenate([part.sites for part in found], dtype=float),
    )
    passes, once = Passes(LocalBlocks([lambda: block])), np.ones((len(parts), 1))
    merged = square(fit(passes, once, CombineOptions()).distance[:, 0], n)
    distance, sites = condense(fill_by_four_points(merged)), passes.scatter(once, WEIGHT)[:, 0]
    return Distances(distance, np.maximum(sites, ~np.isnan(distance)).astype(np.uint32), model)


def subalignments(encoded: Encoded, overlap: int) -> list[Part]:
    """The largest group of masked subalignments that pairs of shared sequences link."""
    filled = encoded.codes < len(RESIDUES[encoded.alphabet])
    cliques = _cliques(filled, min(overlap, filled.shape[1]))
    parts = []
    owner = _owners(cliques, filled) if len(cliques) else np.empty(0, int)
    for clique in np.unique(owner):
        rows, columns = np.flatnonzero(cliques[clique]), np.flatnonzero(owner == clique)
        subalignment = encoded._replace(codes=encoded.codes[np.ix_(rows, columns)])
        keep_rows, keep_columns = reap(subalignment, _MASK, count_empty=True)
        if keep_rows.sum() > 1 and keep_columns.sum() >= _FEWEST:
            parts.append((rows[keep_rows], columns[keep_columns]))
    if not parts:
        return []
    members = np.array([np.isin(np.arange(len(filled)), rows) for rows, _ in parts], float)
    groups = connected_groups(np.where(members @ members.T >= 2, 0, np.nan))
    best = max(groups, key=lambda group: (len(group), sum(len(parts[i][1]) for i in group)))
    return [parts[i] for i in best]


def _cliques(filled: Bools, overlap: int) -> Bools:
    """The members of the first maximal cliques that Bron and Kerbosch's search finds."""
    import networkx

    # Sequences with the same gaps are in the same cliques, so one of them stands for all.
    patterns, pattern = np.unique(filled, axis=0, return_inverse=True)
    linked = patterns.astype(np.float32) @ patterns.T.astype(np.float32) >= overlap
    graph = networkx.Graph(np.argwhere(np.triu(linked)).tolist())
    found = sorted(map(sorted, islice(networkx.find_cliques(graph), MOST_CLIQUES)))
    members = np.array([np.isin(pattern, clique) for clique in found], bool).reshape(
        -1, len(filled)
    )
    return members[members.sum(1) >= _FEWEST]


def _owners(cliques: Bools, filled: Bools) -> Ints:
    """Each column's clique: that with most residues in it, and then that with fewest columns."""
    residues = cliques.astype(np.float32) @ filled.astype(np.float32)
    best = residues == residues.max(0)
    owner, tied = best.argmax(0), best.sum(0) > 1
    taken = np.bincount(owner[~tied], minlength=len(cliques))
    owner[tied] = np.where(best[:, tied], taken[:, None], np.inf).argmin(0)
    return np.asarray(owner)
