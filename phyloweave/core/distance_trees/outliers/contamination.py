"""Find the samples in which some genes are another sample's.

Such a gene is identical to its source's, where several differences are due. A gene that crossed,
or that is near by lineage sorting, has been apart for some time, so it has one or two differences
about as often as none. The differences of a pair of samples are therefore fitted as a mixture: most
genes are negative binomial around what is due, and a share is either copied or merely near.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from phyloweave.core.arrays import Bools, Floats, Ints, pair_count, square, starts
from phyloweave.core.blocks import reduce_shards
from phyloweave.core.jit import kernel
from phyloweave.core.supermatrix.matrix_block import MatrixBlock
from phyloweave.core.supermatrix.pairs import gene_pairs, gene_values
from phyloweave.core.supermatrix.sdm.passes import Passes

_FEWEST_DUE = 2.0  # differences, from which a gene without any is worth counting
_FEWEST_GENES, _LEAST_Z, _MOST_PAIRS = 3, 1.5, 200  # of the pairs that get a closer look
_APART = 1.3  # times the distance of nearest relatives. Two samples of a species are nearer.
_SHARES = np.array([0, 0.01, 0.02, 0.04, 0.07, 0.1, 0.15, 0.2, 0.25, 0.3, 0.4, 0.5, 0.6])
_MOST_SHARE = 0.35  # A first-generation hybrid can have half of its genes from one parent.
_SHAPES = np.array([1.0, 2.0, 4.0, 10.0, 30.0])  # 1 is the coalescent within a population
_NEAR, _NEAR_SHAPE = (0.1, 0.2, 0.35), 2.0  # the shares of what is due that a near gene may have
_SLIPS, _SLIPS_PER_DUE = 0.03, 0.005  # the differences that even a copy has, by errors
_OVER_CHANCE, _OVER_NEAR = 10.0, 3.0  # log units, by which copies must lead
_FEWEST_TAXA = 3  # A gene of so few has no branch that a copy could spoil, and would be lost.
DIFFERENCES, DUE, LEANS = 0, 1, 2  # The last has one column for each of the two samples.


class Contamination(NamedTuple):
    """A sample that has sequences of another."""

    sample: int
    source: int
    genes: Ints  # in which it has


def find_contamination(
    passes: Passes, distance: Floats, rate: Floats, n: int, shielded: Sequence[int] = ()
) -> list[Contamination]:
    """From the condensed supermatrix and the genes' rates, whose pairs weigh by their sites."""
    rates, typical = [(rate[genes],) for genes in passes.genes], square(distance, n)
    counts = reduce_shards(np.add, passes.blocks.fold(add_identities, rates, distance))
    if not len(pairs := _suspects(counts, typical)):
        return []
    evidence = np.concatenate(list(passes.blocks.map(pair_evidence, rates, pairs, typical)), axis=1)
    leads = [_lead_of_copies(own[:, DIFFERENCES], own[:, DUE]) for own in evidence]
    found, explained = [], np.zeros((n, len(rate)), bool)
    for k in np.argsort(-np.array(leads), kind="stable")[: np.count_nonzero(leads)].tolist():
        pair, (differences, due, *leans) = pairs[k].tolist(), evidence[k].T
        differences = np.where(explained[pair].any(0), np.nan, differences)
        if not _lead_of_copies(differences, due):
            continue
        is_copy = differences <= 2 * _SLIPS_PER_DUE * due
        which = int(np.argmax([lean[is_copy & (due >= _FEWEST_DUE)].sum() for lean in leans]))
        # Where the source lacks the gene, the sample's place among the others has to tell.
        is_copy |= np.isnan(due) & (leans[which] > 0)
        is_copy &= passes.moments.size > _FEWEST_TAXA
        explained[pair[which]] |= is_copy
        found.append(Contamination(pair[which], pair[1 - which], np.flatnonzero(is_copy)))
    return [each for each in found if each.sample not in shielded]


def contaminated_members(found: Sequence[Contamination], sizes: Ints, taxon: Ints) -> Bools:
    """For each taxon of each gene in turn, whether its sequence is another sample's."""
    gene, marked = np.repeat(np.arange(len(sizes)), sizes), np.zeros(starts(sizes)[-1], bool)
    for sample, _, genes in found:
        marked |= (taxon == sample) & np.isin(gene, genes)
    return marked


def _suspects(counts: Floats, typical: Floats) -> Ints:
    """The pairs that are no relatives, but identical more often than they differ at one site."""
    none, one = counts.T
    z = (none - one) / np.sqrt(np.maximum(none + one, 1))
    cells = np.flatnonzero((none >= _FEWEST_GENES) & (z >= _LEAST_Z))
    if not len(cells):
        return np.empty((0, 2), np.int64)
    cells, n = cells[np.argsort(-z[cells], kind="stable")], len(typical)
    first = np.searchsorted(row_starts := starts(np.arange(n - 1, 0, -1)), cells, "right") - 1
    pairs = np.column_stack([first, cells - row_starts[first] + first + 1])
    nearest = np.where(np.eye(n, dtype=bool) | np.isnan(typical), np.inf, typical).min(1)
    least = _APART * np.maximum(nearest[pairs].min(1), np.median(nearest))
    return pairs[typical[*pairs.T] > least][:_MOST_PAIRS]


def _lead_of_copies(differences: Floats, due: Floats) -> float:
    """The log units by which copies beat chance; 0 unless they are clearly the best account."""
    known = ~np.isnan(differences) & (due > 0)
    differences, due, shares = differences[known], due[known], _SHARES[:, None, None]
    usual = _negative_binomial(differences, due / (1 - shares), _SHAPES[:, None])

    def by_share(mean: Floats) -> Floats:
        few = _negative_binomial(differences, mean, np.array(_NEAR_SHAPE))
        return np.log((1 - shares) * usual + shares * few + 1e-300).sum(2).max(1)

    copied = by_share(_SLIPS + _SLIPS_PER_DUE * due)
    near = max(by_share(_SLIPS + part * due).max() for part in _NEAR)
    is_best = copied.max() - near >= _OVER_NEAR and _SHARES[copied.argmax()] <= _MOST_SHARE
    lead = float(copied.max() - copied[0])
    return lead if is_best and lead >= _OVER_CHANCE else 0.0


def _negative_binomial(count: Floats, mean: Floats, shape: Floats) -> Floats:
    from scipy.special import gammaln

    ways = gammaln(count + shape) - gammaln(shape) - gammaln(count + 1)
    return np.exp(ways - shape * np.log1p(mean / shape) - count * np.log1p(shape / mean))


def add_identities(
    block: MatrixBlock, rate: Floats, typical: Floats, sums: Floats | None
) -> Floats:
    """By pair: the genes with no difference, and those with one, of those where several are due."""
    sums = np.zeros((pair_count(block.n_taxa), 2)) if sums is None else sums
    _add_identities(block, np.array(rate), np.array(typical), sums)
    return sums


def pair_evidence(block: MatrixBlock, rate: Floats, pairs: Ints, typical: Floats) -> Floats:
    """By pair and gene: their differences, those that are due, and how each leans to the other.

    A row leans by how much better its distances to the rest fit the other sample than its own.
    Each is NaN where a row that it needs is absent.
    """
    evidence = np.full((len(pairs), len(rate), LEANS + 2), np.nan)
    _pair_evidence(block, np.array(rate), np.array(pairs), np.array(typical), evidence)
    return evidence


@kernel
def _add_identities(block: MatrixBlock, rate: Floats, typical: Floats, sums: Floats) -> None:
    for p in range(len(rate)):
        cells, distance, sites = gene_pairs(block, p)
        for e in range(len(cells)):
            differences = distance[e] * sites[e]
            if differences < 1.5 and rate[p] * typical[cells[e]] * sites[e] >= _FEWEST_DUE:
                sums[cells[e], 0 if differences < 0.5 else 1] += 1


@kernel
def _pair_evidence(
    block: MatrixBlock, rate: Floats, pairs: Ints, typical: Floats, out: Floats
) -> None:
    for p in range(len(rate)):
        taxa = block.taxon[block.taxon_start[p] : block.taxon_start[p + 1]]
        (distance, sites), m, member = gene_values(block, p), len(taxa), np.full(block.n_taxa, -1)
        for i in range(m):
            member[taxa[i]] = i
        for k in range(len(pairs)):
            for side in range(2):
                own, other = pairs[k, side], pairs[k, 1 - side]
                if member[own] < 0:
                    continue
                lean = 0.0
                for j in range(m):
                    low, high = min(member[own], j), max(member[own], j)
                    e = low * (2 * m - low - 3) // 2 + high - 1
                    if low == high or sites[e] == 0:
                        continue
                    as_own, as_other = (
                        rate[p] * typical[own, taxa[j]],
                        rate[p] * typical[other, taxa[j]],
                    )
                    if taxa[j] == other:
                        out[k, p, DIFFERENCES] = np.rint(distance[e] * sites[e])
                        out[k, p, DUE] = as_own * sites[e]
                    elif as_other >= 0:
                        root = np.sqrt(distance[e])
                        lean += sites[e] * (
                            (root - np.sqrt(as_own)) ** 2 - (root - np.sqrt(as_other)) ** 2
                        )
                out[k, p, LEANS + side] = lean
