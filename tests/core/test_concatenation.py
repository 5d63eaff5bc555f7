"""Passes over the genes' sites against naive pruning of each gene on its own tree."""

import numpy as np
import pytest
from phyloweave.core.concatenation.resampling import replicate_trees
from phyloweave.core.concatenation.transplants import add_changes, itinerary, regrafted

from phyloweave.core.blocks import LocalBlocks
from phyloweave.core.concatenation import genes as on_block
from phyloweave.core.concatenation.passes import SitePasses, Trial
from phyloweave.core.concatenation.phylogram import Phylogram
from phyloweave.core.concatenation.search import Search
from phyloweave.core.likelihood.models import reversible_model
from phyloweave.core.likelihood.patterns import site_patterns
from phyloweave.core.options import LikelihoodOptions
from phyloweave.core.sequences.protein_models import exchange_model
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


def by_site(tree, alignments, rates=RATES):
    whole = tree.as_tree()
    scaled = (whole._replace(length=rate * whole.length) for rate in rates)
    genes = zip(scaled, alignments, strict=True)
    return np.array([naive.by_site(t, rows, *GTR, CATEGORIES) for t, rows in genes])


def by_gene(*arguments):
    return by_site(*arguments).sum(1)


def all_chains(tree):
    inner = tree.shape.clades[:-1]
    return [c for split in inner for c in tree.interchanges(split)] + tree.regrafts(set(inner))


@pytest.mark.parametrize("seed", range(3))
def test_rearrangements_against_whole_trees(seed):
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
            moved = (tree.rearranged([(chain, lengths + sign * step)]) for sign in (-1, 1))
            low, high = (by_site(each, alignments) for each in moved)
            slopes = (high - low) / 2e-4
            assert found[k] == pytest.approx((slopes.sum(), -(slopes**2).sum()), rel=1e-2, abs=0.05)


def proteins(tree, sites, seed=0):
    """Two genes, each half slow and half fast."""
    random, taxa = np.random.default_rng(seed), np.arange(tree.leaves)
    alignments = [
        np.hstack([evolve(random, tree, sites // 2, rate, protein=True) for rate in (0.3, 2)])
        for _ in range(2)
    ]
    block = [
        on_block.gene_sites(site_patterns(rows, "protein"), taxa, taxa, OPTIONS)
        for rows in alignments
    ]
    passes = SitePasses(LocalBlocks([lambda: block]), [slice(0, 2)], np.ones(2), OPTIONS)
    return alignments, block, passes


def test_a_long_gene_is_taken_in_slices_with_or_without_bands():
    tree = Phylogram.of(true := random_tree(np.random.default_rng(1), 30, 0.2))
    alignments, block, passes = proteins(true, 1400)
    passes.fit_genes(tree, bands=True)
    rates, _, of_bands = passes.parameters
    assert passes.banded
    assert (np.diff(of_bands) > 0).all()
    model, exact, banded = exchange_model("lg"), 0, 0
    for rows, gene, rate, own in zip(alignments, block, rates, of_bands, strict=True):
        scaled = true._replace(length=rate * true.length)
        exact += naive.log_likelihood(scaled, rows, *model, CATEGORIES)
        letters = np.frombuffer(b"ARNDCQEGHILKMFPSTWYV", np.uint8)[gene.codes[:-1]]
        by_rate = naive.by_rate(scaled, letters, *model, own) * gene.counts
        for part in (by_rate[:, ::2], by_rate[:, 1::2]):  # The room holds 768 of them in bands.
            bands = np.split(part, part.shape[1] * np.arange(1, 4) // 4, axis=1)
            banded += sum(band[k].sum() for k, band in enumerate(bands))
    assert banded > exact  # The ranking tells the slow sites from the fast.
    for is_banded, wanted in ((False, exact), (True, banded)):
        shared = on_block.Shared(tree.children, tree.length, np.array([CATEGORIES]), is_banded)
        found = on_block.add_slopes(block, passes.parameters, shared, None)[-1, 0]
        assert found == pytest.approx(wanted, rel=1e-6)


def test_a_search_with_bands_ends_in_true_likelihoods():
    random = np.random.default_rng(5)
    true, start = random_tree(random, N, 0.15), random_tree(random, N)
    alignments, _, passes = proteins(true, 400)
    best, (first,) = Search(passes, UNCONSTRAINED).best_tree([start])
    assert best.tree.shape == Phylogram.of(true).shape
    gap = best.log_likelihood - first.log_likelihood
    for (tree, found), within in ((best, 0.2), (first, gap / 20)):
        whole, exact = tree.as_tree(), 0
        for rows, rate in zip(alignments, passes.parameters.rate, strict=True):
            scaled = whole._replace(length=rate * whole.length)
            exact += naive.log_likelihood(scaled, rows, *exchange_model("lg"), CATEGORIES)
        assert found == pytest.approx(exact, abs=within)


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
