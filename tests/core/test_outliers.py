"""The kernels that judge genes and that refine a tree on them, against their definitions."""

import numpy as np
import pytest

from naive import evolution as naive
from phyloweave.core._arrays import condense, square
from phyloweave.core._evolution import by_gene
from phyloweave.core._evolution.interchange import exchange
from phyloweave.core._evolution.walks import links_of, slot_of
from phyloweave.core._genes import LocalBlocks, pack_block
from phyloweave.core._outliers import kernels
from phyloweave.core._sdm.passes import Passes
from phyloweave.core._tree import path_lengths
from simulation import random_tree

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
    levels = kernels.levels(block, np.full(len(genes), np.nan), reference)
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
    np.testing.assert_array_equal(found.weight, block_of(genes).weight)
    np.testing.assert_array_equal(found.distance, block_of(genes).distance)
    assert block.weight.sum() > found.weight.sum()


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


@pytest.mark.parametrize("seed", range(3))
def test_gains_are_the_changes_in_the_genes_summed_length(seed):
    random, (_, genes) = np.random.default_rng(seed), collection(seed, count=5)
    start, order = random_tree(random, N), random.permutation(N)
    counts, scale = random.integers(0, 3, 5).astype(float), random.uniform(0.5, 2, 5)
    tree = by_gene.Candidate(links_of(start), np.argsort(order), path_lengths(start))
    fixed = order, genes, list(zip(counts, scale, strict=True)), square(tree.paths, N)
    (gains,) = by_gene.add_gains(block_of(genes), counts[None], scale[None], [tree], None)
    before = summed_length(tree.links, *fixed)
    for u, slot, turn in np.ndindex(gains.shape):
        links, v = tree.links.copy(), tree.links[u, slot]
        if v > u >= N:
            exchange(
                links,
                u,
                links[u, (slot + 2) % 3],
                v,
                links[v, (slot_of(links, v, u) + 1 + turn) % 3],
            )
        assert gains[u, slot, turn] == pytest.approx(
            before - summed_length(links, *fixed), abs=1e-8
        )

    passes = Passes(LocalBlocks([lambda: block_of(genes[:2]), lambda: block_of(genes[2:])]))
    found = by_gene.refine_by_gene(passes, [(start, order)], counts[:, None], scale[:, None], N)
    tree = tree._replace(links=links_of(found[0]))
    assert summed_length(tree.links, *fixed) < before
    assert by_gene.add_gains(block_of(genes), counts[None], scale[None], [tree], None)[0].max() <= 0
