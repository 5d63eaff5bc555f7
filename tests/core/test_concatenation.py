"""Passes over the genes' sites against naive pruning of each gene on its own tree."""

import numpy as np
import pytest

from phyloweave.core.blocks import LocalBlocks
from phyloweave.core.concatenation import genes as on_block
from phyloweave.core.concatenation.passes import SitePasses, Trial
from phyloweave.core.concatenation.phylogram import Phylogram
from phyloweave.core.concatenation.resampling import replicate_trees
from phyloweave.core.concatenation.search import Search
from phyloweave.core.concatenation.transplants import add_changes, itinerary, regrafted
from phyloweave.core.likelihood.models import reversible_model
from phyloweave.core.likelihood.patterns import site_patterns
from phyloweave.core.options import LikelihoodOptions
from phyloweave.core.trees.constraint import UNCONSTRAINED, constraint_of
from phyloweave.core.trees.tree import Tree
from tests.core.test_likelihood import GTR
from tests.naive import likelihood as naive
from tests.synthetic import evolve, random_tree

N, RATES = 9, np.array([0.5, 1.0, 2.0, 1.3])
OPTIONS = LikelihoodOptions(gamma=0.8, estimate_gamma=False)
CATEGORIES = naive.category_rates(0.8)


def collection(tree, sites=60, absent=0.35, seed=0):
    """Each gene with rows of gaps for the taxa that it lacks, and the passes without those."""
    random, alignments, block = np.random.default_rng(seed), [], []
    for rate in RATES:
        rows = evolve(random, tree, sites, rate)
        taxa = np.sort(
            random.permutation(tree.leaves)[: max(3, random.binomial(tree.leaves, 1 - absent))]
        )
        gene = on_block.gene_sites(
            site_patterns(rows[taxa], "dna"), taxa, np.arange(tree.leaves), OPTIONS
        )
        block.append(gene._replace(model=reversible_model(*GTR)))
        rows[np.setdiff1d(range(tree.leaves), taxa)] = ord("-")
        alignments.append(rows)
    blocks = LocalBlocks([lambda: block[:1], lambda: block[1:]])
    return alignments, block, SitePasses(blocks, [slice(0, 1), slice(1, 4)], RATES, OPTIONS)


def by_gene(tree, alignments, rates=RATES):
    whole = tree.as_tree()
    scaled = (whole._replace(length=rate * whole.length) for rate in rates)
    return np.array(
        [
            naive.log_likelihood(t, rows, *GTR, CATEGORIES)
            for t, rows in zip(scaled, alignments, strict=True)
        ]
    )


def all_chains(tree):
    inner = tree.shape.clades[:-1]
    return [c for split in inner for c in tree.interchanges(split)] + tree.regrafts(set(inner))


@pytest.mark.parametrize("seed", range(3))
def test_rearrangements_against_whole_trees(monkeypatch, seed):
    monkeypatch.setattr(on_block, "_SLICE_BYTES", 0)  # several slices of a gene
    random = np.random.default_rng(seed)
    tree = Phylogram.of(true := random_tree(random, N, 0.15))
    alignments, _, passes = collection(true, seed=seed)
    chains = all_chains(tree)
    assert {len(chain.subtrees) for chain in chains} == {4, 5, 6}
    assert len({tree.rearranged([(c, tree.lengths_of(c))]).shape for c in chains}) == len(chains)
    trials = [
        Trial(chains[c], tree.lengths_of(chains[c])) for c in random.permutation(len(chains))[:8]
    ]
    trials[::2] = [
        Trial(c, lengths * random.uniform(0.5, 2, len(lengths))) for c, lengths in trials[::2]
    ]
    expected = np.array(
        [by_gene(tree.rearranged([t]), alignments) - by_gene(tree, alignments) for t in trials]
    )
    np.testing.assert_allclose(passes.gains_by_gene(tree, trials), expected.T, atol=1e-3)
    counts = random.integers(3, size=(4, 2)).astype(float)
    sums = np.column_stack([expected @ counts, (expected**2).sum(1)])
    np.testing.assert_allclose(passes.gains(tree, trials, counts), sums, rtol=1e-3, atol=1e-2)
    for (chain, lengths), found in zip(
        trials[:3], passes.chain_slopes(tree, trials[:3]), strict=True
    ):
        for k, step in enumerate(1e-4 * np.eye(len(lengths))):
            moved = (tree.rearranged([(chain, lengths + sign * step)]) for sign in (-1, 0, 1))
            low, middle, high = (by_gene(each, alignments).sum() for each in moved)
            differences = (high - low) / 2e-4, (high - 2 * middle + low) / 1e-8
            assert found[k] == pytest.approx(differences, rel=1e-2, abs=0.05)


def test_fitted_lengths_and_rates_are_a_peak():
    true = random_tree(np.random.default_rng(4), N, 0.1)
    alignments, _, passes = collection(true, sites=200, absent=0.2)
    tree, found = passes.fit_lengths(
        Phylogram.of(true._replace(length=true.length * 0 + 0.02)), 0.002
    )
    peak = by_gene(tree, alignments).sum()
    assert found == pytest.approx(peak, abs=0.01)
    for step in 0.1 * np.eye(len(tree.length)):
        for factor in (1 - step, 1 + step):
            assert by_gene(tree.with_lengths(tree.length * factor), alignments).sum() < peak + 0.01
    passes.parameters = passes.parameters._replace(rate=np.array([10, 1, 0.1, 1.0]))
    passes.fit_genes(tree)
    rates = passes.parameters.rate
    for factor in (0.93, 1.07):
        assert (by_gene(tree, alignments, rates * factor) < by_gene(tree, alignments, rates)).all()


def test_changes_against_fitchs_count_on_whole_trees():
    tree = Phylogram.of(true := random_tree(np.random.default_rng(2), N, 0.2))
    alignments, block, _ = collection(true, sites=30)

    def length(phylogram):
        whole, total = phylogram.as_tree(), 0
        for column in np.hstack(alignments).T:
            sets = [set("ACGT" if c == ord("-") else chr(c)) for c in column] + [None] * (N - 2)
            for node, parent in enumerate(whole.parent[:-1]):
                if sets[parent] is None:
                    sets[parent] = sets[node]
                else:
                    total += not sets[parent] & sets[node]
                    sets[parent] = sets[parent] & sets[node] or sets[parent] | sets[node]
        return total

    stops = itinerary(tree)
    changes, before = add_changes(block, tree.children, stops, None), length(tree)
    at_home = {
        s: cost for (s, crossed, *_), cost in zip(stops, changes, strict=True) if not crossed
    }
    assert stops[:, 1].max() >= 4
    for (subtree, _, _, ahead), cost in zip(stops[::3], changes[::3], strict=True):
        moved = regrafted(tree, tree.splits[subtree], tree.splits[ahead % len(tree.splits)])
        assert length(moved) - before == cost - at_home[subtree]
        assert moved.length.sum() == pytest.approx(tree.length.sum())


@pytest.mark.parametrize("seed", range(3))
def test_the_search_finds_the_tree_from_a_random_one_unless_it_is_constrained(seed):
    random = np.random.default_rng(seed)
    true, start = random_tree(random, N, 0.08), random_tree(random, N)
    *_, passes = collection(true, sites=600, absent=0)
    best, (first,) = Search(passes, UNCONSTRAINED).best_tree([start])
    assert best.tree.shape == Phylogram.of(true).shape
    constraint = constraint_of(start, np.array([0, 1, 2, 3, 4, -1, -1, -1, -1]))
    search = Search(passes, constraint)
    bound, _ = search.best_tree([start])
    assert first.log_likelihood < bound.log_likelihood < best.log_likelihood - 1
    for tree in (bound.tree, *replicate_trees(search, bound.tree, 0, 10)):
        assert constraint.is_met_by(tree.splits)


def test_a_branch_that_no_site_speaks_of_is_in_a_third_of_the_replicates():
    star = Tree(np.array([4, 4, 5, 5, 5, -1]), np.array([0.002] * 4 + [0, 0]), 4)
    search = Search(collection(star, sites=300, absent=0)[2], UNCONSTRAINED)
    best, _ = search.best_tree([star])
    assert (
        70
        < sum(t.shape == best.tree.shape for t in replicate_trees(search, best.tree, 0, 300))
        < 130
    )
