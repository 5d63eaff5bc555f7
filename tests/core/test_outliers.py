"""The kernels that judge genes and that refine a tree on them, against their definitions."""

import numpy as np
import pytest

from phyloweave.core.arrays import condense, square
from phyloweave.core.blocks import LocalBlocks
from phyloweave.core.distance_trees.outliers import kernels
from phyloweave.core.minimum_evolution import by_gene
from phyloweave.core.minimum_evolution.gains import add_gains
from phyloweave.core.minimum_evolution.walks import links_of
from phyloweave.core.supermatrix.matrix_block import pack_block
from phyloweave.core.supermatrix.pairs import gene_pairs
from phyloweave.core.supermatrix.sdm.passes import Passes
from phyloweave.core.trees.splits import tree_of_splits
from phyloweave.core.trees.topology import topology_of
from phyloweave.core.trees.tree import path_lengths
from tests.naive import evolution as naive
from tests.synthetic import random_tree

N = 11


def collection(seed, count=8, holes=0.1):
    """A tree, and noisy genes on it: (taxa, distances, sites), with NaN and 0 on the diagonal."""
    random = np.random.default_rng(seed)
    tree = random_tree(random, N)
    truth, genes = square(path_lengths(tree), N), []
    for _ in range(count):
        taxa = np.sort(random.permutation(N)[: random.integers(3, N + 1)])
        extra = random.exponential(0.3, len(taxa)) * (random.random(len(taxa)) < 0.2)
        d = condense(truth[np.ix_(taxa, taxa)] * random.uniform(0.5, 2) + extra + extra[:, None])
        d *= random.lognormal(0, 0.15, len(d))
        d[1:][random.random(len(d) - 1) < holes] = np.nan
        d = square(d, len(taxa)) + np.diag([np.nan] * len(taxa))
        sites = square(random.integers(100, 900, len(condense(d))).astype(float), len(d))
        genes.append((taxa, d, np.where(np.isnan(d), 0, sites)))
    return tree, genes


def block_of(genes):
    taxa, d, w = zip(*genes, strict=True)
    ragged = [np.concatenate([condense(matrix) for matrix in which]) for which in (d, w)]
    return pack_block(N, [len(own) for own in taxa], np.concatenate(taxa), *ragged)


def g(d):
    return 2 * np.sqrt(d / (1 + d / 2))


@pytest.mark.parametrize("seed", range(6))
def test_levels_and_scores(seed):
    tree, genes = collection(seed)
    block, reference = block_of(genes), kernels.Reference(path_lengths(tree), 0.5)
    levels = np.column_stack(kernels.levels(block, np.full(len(genes), np.nan), reference))
    scores, rates = kernels.scores(block, levels[:, 0], np.full(len(genes), 12.0), reference)
    assert scores.any()
    for p, (taxa, d, s) in enumerate(genes):
        paths, known = square(reference.paths, N)[np.ix_(taxa, taxa)], np.triu(s > 0)
        median = np.quantile(
            (d / paths)[known], 0.5, weights=(s * paths)[known], method="inverted_cdf"
        )
        rate = max(float(median), np.nansum(s * d) / (s * paths).sum() / 2)
        z2 = s * (g(d) - g(rate * paths)) ** 2
        level = np.quantile(z2[known], 0.5, method="inverted_cdf") / 0.455
        assert levels[p] == pytest.approx([rate, level, (s * g(d) ** 2)[known].mean()], abs=1e-9)
        expected, left = np.zeros(len(taxa)), np.ma.masked_invalid(z2)
        while np.count_nonzero(expected == 0) > 3 and (means := left.mean(1).filled(0)).max() > 12:
            expected[worst := means.argmax()] = means.max()
            left[worst] = left[:, worst] = np.ma.masked
        assert scores[block.taxon_start[p] : block.taxon_start[p + 1]] == pytest.approx(expected)
        used = ~np.ma.getmaskarray(left)
        assert rates[p] == pytest.approx((s * d)[used].sum() / (s * paths)[used].sum())


def test_leaving_out_equals_making_holes():
    _, genes = collection(1)
    block = block_of(genes)
    found = kernels.without(block, np.array([1, block.taxon_start[3], block.taxon_start[4] - 1]))
    for p, rows in ((0, [1]), (3, [0, -1])):
        genes[p][1][rows] = genes[p][1][:, rows] = np.nan
    for p in range(len(genes)):
        np.testing.assert_array_equal(gene_pairs(found, p), gene_pairs(block_of(genes), p))
    assert block.weight.sum() > block_of(genes).weight.sum()


def summed_length(links, order, genes, factors, paths):
    """Each gene's balanced length on its own subtree, in which only branchings count."""
    edges, leaf, total = naive.edges_of_links(links), np.argsort(order), 0
    for (taxa, d, s), (count, scale) in zip(genes, factors, strict=True):
        rows = np.flatnonzero(s.any(1))
        ways = {
            (i, j): naive.paths_from(edges, leaf[taxa[i]])[leaf[taxa[j]]]
            for i in rows
            for j in rows[rows > i]
        }
        ends = [node for edge in set().union(*ways.values()) for node in edge]
        for (i, j), way in ways.items():
            forks = sum(ends.count(node) == 3 for node in set().union(*way))
            value = scale * d[i, j] if s[i, j] else paths[leaf[taxa[i]], leaf[taxa[j]]]
            total += count * s.sum() / 2 / len(ways) * value / 2**forks
    return total


@pytest.mark.parametrize("holes", [0, 0.1])
@pytest.mark.parametrize("seed", range(3))
def test_gains_are_the_changes_in_the_genes_summed_length(seed, holes):
    random, (_, genes) = np.random.default_rng(seed), collection(seed, 5, holes)
    start, order = random_tree(random, N), random.permutation(N)
    counts, scale = random.integers(0, 3, (5, 3)).astype(float), random.uniform(0.5, 2, (5, 3))
    shape, paths = topology_of(start, order), by_gene.paths_among(start, order, N)
    other = topology_of(random_tree(random, N), order)
    batch = by_gene.batch_of([other, shape, shape], [paths, 2 * paths, paths], N)
    gains = add_gains(block_of(genes), counts, scale, batch, None)[2]
    factors = list(zip(counts[:, 2], scale[:, 2], strict=True))

    def length(clades):
        links = links_of(tree_of_splits(clades, N))
        return summed_length(links, np.arange(N), genes, factors, square(paths, N))

    before, masks = length(shape.clades), [1 << i for i in range(N)] + list(shape.clades)
    for k, clade in enumerate(shape.clades[:-1]):
        sibling = next(above for above in shape.clades[k + 1 :] if above & clade) ^ clade
        for child, gain in zip(batch.children[1, k], gains[k], strict=True):
            after = length({*shape.clades, masks[child] | sibling} - {clade})
            assert gain == pytest.approx(before - after, abs=1e-8)

    passes = Passes(LocalBlocks([lambda: block_of(genes[:2]), lambda: block_of(genes[2:])]))
    (found,) = by_gene.refine_by_gene(
        passes, [(start, order)], counts[:, 2:], scale[:, 2:], N
    ).values()
    shape = topology_of(found, order)
    assert length(shape.clades) < before
    batch = by_gene.batch_of([shape], [paths], N)
    assert add_gains(block_of(genes), counts[:, 2:], scale[:, 2:], batch, None).max() <= 0
