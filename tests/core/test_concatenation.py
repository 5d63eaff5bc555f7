"""Passes over the genes' sites against naive pruning of each gene on its own tree."""

from collections import Counter

import numpy as np
import pytest

from phyloweave.core.blocks import LocalBlocks
from phyloweave.core.concatenation import on_block, proposals, search
from phyloweave.core.concatenation.block import Block
from phyloweave.core.concatenation.fitting import fit_all, fit_lengths
from phyloweave.core.concatenation.passes import SitePasses
from phyloweave.core.concatenation.phylogram import Phylogram, Trial
from phyloweave.core.concatenation.placement import places_of
from phyloweave.core.concatenation.profiles import site_log_likelihoods
from phyloweave.core.concatenation.rell import replicate_trees
from phyloweave.core.concatenation.scale import mean_rate
from phyloweave.core.concatenation.search import Result, most_likely_tree
from phyloweave.core.concatenation.visit import as_partition, request_for
from phyloweave.core.concatenation.visitor import Visitor
from phyloweave.core.likelihood.models import SubstitutionModel, empirical_model
from phyloweave.core.likelihood.patterns import site_patterns
from phyloweave.core.sequences.protein_models import exchange_model
from phyloweave.core.simulation import sequences
from phyloweave.core.trees.constraint import UNCONSTRAINED, constraint_of
from phyloweave.core.trees.moves import regraft
from phyloweave.core.trees.splits import tree_of_splits
from phyloweave.core.trees.tree import Tree
from tests.core.test_likelihood import GTR
from tests.core.test_models import rates_of
from tests.core.trees.test_moves import all_regrafts
from tests.naive import likelihood as naive
from tests.synthetic import evolve, random_tree

N, RATES, SHAPE = 9, np.array([0.5, 1.0, 2.0, 1.3]), 0.8
EVERYWHERE = np.full(4 * N - 4, N)
CATEGORIES = naive.category_rates(SHAPE)
MODELS = {"dna": SubstitutionModel("gtr", *GTR, SHAPE), "protein": empirical_model("lg", SHAPE)}


def partition_of(rows, alphabet="dna"):
    """Rows of gaps stand for the taxa that it lacks."""
    taxa = np.flatnonzero((rows != ord("-")).any(1))
    patterns = site_patterns(rows[taxa], alphabet)
    return as_partition(patterns, taxa, MODELS[alphabet], np.arange(len(rows)))


def passes_of(genes, rates, estimate_shapes=False):
    """In two blocks; and the rates to start from."""
    spans = [span for span in (slice(0, 1), slice(1, len(genes))) if genes[span]]
    blocks = LocalBlocks([lambda span=span: Block(genes[span]) for span in spans])
    patterns = sum(len(part.tiles.counts) for gene in genes for part in gene)
    passes = SitePasses(blocks, spans, np.array(list(map(len, genes))), patterns, estimate_shapes)
    return passes, passes.first_rates(np.array(rates, float))[0]


def collection(tree, sites=60, absent=0.35, seed=0):
    """Alignments with rows of gaps, their passes, and the true rates."""
    random, alignments = np.random.default_rng(seed), []
    for rate in RATES:
        rows = evolve(random, tree, sites, rate)
        kept = max(3, random.binomial(tree.leaves, 1 - absent))
        rows[random.permutation(tree.leaves)[kept:]] = ord("-")
        alignments.append(rows)
    return alignments, *passes_of([[partition_of(rows)] for rows in alignments], RATES)


def by_site(tree, alignments, rates=RATES):
    whole = tree.as_tree()
    genes = zip(alignments, rates, strict=True)
    return np.array(
        [naive.by_site(whole, rows, *GTR, r * np.array(CATEGORIES)) for rows, r in genes]
    )


def by_gene(*arguments):
    return by_site(*arguments).sum(1)


def by_pattern_of(block, rates, tree):
    visitor = Visitor(request_for(tree))
    proteins = on_block.proteins_with_rates(Block(block), rates)
    return [site_log_likelihoods(visitor, *each) for _, *each in proteins]


def ladder(order, length=0.05):
    splits = [sum(1 << taxon for taxon in order[:k]) for k in range(2, len(order) - 1)]
    tree = tree_of_splits(splits, len(order))
    return tree._replace(length=np.full(len(tree.parent), length))


@pytest.mark.parametrize("seed", range(3))
def test_moves_against_whole_trees(seed):
    random = np.random.default_rng(seed)
    tree = Phylogram.of(true := random_tree(random, N, 0.15))
    alignments, passes, rates = collection(true, seed=seed)
    here, moves = passes.slopes(tree, rates, None)[0], all_regrafts(tree.topology)
    np.testing.assert_allclose(here.by_gene, by_gene(tree, alignments), rtol=1e-6)
    moves = [
        max(moves, key=lambda move: len(move.lost)),
        *(moves[k] for k in random.permutation(len(moves))[:7]),
    ]
    trials = list(map(tree.trial, moves))
    trials[::2] = [Trial(m, t * random.uniform(0.5, 2, len(t))) for m, t in trials[::2]]
    sites = np.array([by_site(tree.rearranged([t]), alignments) for t in trials]) - by_site(
        tree, alignments
    )
    genes, counts = sites.sum(2), random.integers(3, size=(4, 2)).astype(float)
    np.testing.assert_allclose(passes.gains_by_gene(here, trials), genes.T, atol=1e-3)
    found = passes.gains(here, trials, counts, slopes=True)
    wanted = genes @ counts, (genes**2).sum(1), (sites**2).sum((1, 2))
    for ours, naives in zip(found, wanted, strict=False):
        np.testing.assert_allclose(ours, naives, rtol=1e-3, atol=1e-2)
    for (move, lengths), ours in zip(trials[:2], found.slopes, strict=False):
        for k, step in enumerate(1e-4 * np.eye(len(lengths))):
            moved = (tree.rearranged([(move, lengths + sign * step)]) for sign in (-1, 1))
            low, high = (by_site(each, alignments) for each in moved)
            slopes = (high - low) / 2e-4
            assert ours[k] == pytest.approx((slopes.sum(), -(slopes**2).sum()), rel=1e-2, abs=0.05)


def test_placements_against_whole_trees():
    tree = Phylogram.of(true := random_tree(np.random.default_rng(2), N, 0.2))
    alignments, passes, rates = collection(true, sites=30)
    here = passes.slopes(tree, rates, None)[0]
    places = places_of(tree.children, EVERYWHERE)
    found, before = passes.placements(here, places, 1, 0), by_site(tree, alignments)
    tried, taxa_of = np.flatnonzero(places.crossed), {k: taxa for taxa, k in tree.sides.items()}
    assert len(tried) == len(all_regrafts(tree.topology))
    for k in tried[::4]:
        pair = taxa_of[places.subtree[k]], taxa_of[places.target[k]]
        moved = tree.rearranged([tree.halfway(regraft(tree.forks, tree.everyone, *pair))])
        gains = by_site(moved, alignments) - before
        assert found[k] == pytest.approx((gains.sum(), (gains**2).sum()), rel=1e-3, abs=1e-3)
        assert moved.length.sum() == pytest.approx(tree.length.sum())
    samples = [passes.placements(here, places, 3, offset) for offset in range(3)]
    np.testing.assert_allclose(sum(samples), found, atol=1e-6)
    assert all(sample[:, 1].sum() < found[:, 1].sum() for sample in samples)


def test_changes_against_fitchs_count_on_whole_trees():
    tree = Phylogram.of(true := random_tree(np.random.default_rng(2), N, 0.2))
    alignments, passes, _ = collection(true, sites=30)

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

    places = places_of(tree.children, EVERYWHERE)
    changes, taxa_of = passes.changes(tree, EVERYWHERE), {k: taxa for taxa, k in tree.sides.items()}
    at_home = dict(
        zip(places.subtree[places.crossed == 0], changes[places.crossed == 0], strict=True)
    )
    for k in np.flatnonzero(places.crossed)[::3]:
        pair = taxa_of[places.subtree[k]], taxa_of[places.target[k]]
        moved = tree.rearranged([tree.halfway(regraft(tree.forks, tree.everyone, *pair))])
        assert length(moved) - length(tree) == changes[k] - at_home[places.subtree[k]]


def test_in_a_large_tree_only_the_longest_stems_are_tried_everywhere(monkeypatch):
    tree = Phylogram.of(random_tree(np.random.default_rng(0), 60))
    monkeypatch.setattr(proposals, "_MOST_PLACES", 6000)
    radii = proposals._radii(tree)
    places, stem = places_of(tree.children, radii), np.tile(tree.length, 2)
    pruned = np.unique(places.subtree)
    assert stem[pruned][radii[pruned] == 60].min() >= stem[pruned][radii[pruned] < 60].max()
    assert 3000 < len(places.target) < 7000


def test_sites_with_frequencies_of_their_own():
    random = np.random.default_rng(3)
    tree = Phylogram.of(true := random_tree(random, 6, 0.2))
    partition = partition_of(evolve(random, true, 30, protein=True), "protein")
    counts = partition.tiles.counts
    profiles = random.dirichlet(np.full(20, 0.3), len(counts)) * 0.99 + 0.0005
    by_tile = profiles.reshape(-1, 16, 20).transpose(0, 2, 1).astype(np.float32, order="C")
    block = [[partition._replace(tiles=partition.tiles._replace(profiles=by_tile))]]
    passes, rates = passes_of(block, [1])
    columns = naive.letters(partition.tiles.codes[:-1], "protein")

    def wanted(length):
        whole = tree.with_lengths(length).as_tree()
        return naive.under_profiles(whole, columns, profiles, CATEGORIES)

    (found,) = by_pattern_of(block, rates, tree)
    np.testing.assert_allclose(found, wanted(tree.length), rtol=1e-5, atol=1e-5)
    here, slopes = passes.slopes(tree, rates, None)
    assert here.log_likelihood == pytest.approx(found @ counts, rel=1e-6)
    for node in (0, 7):
        step = 1e-4 * (np.arange(len(tree.length)) == node)
        slope = (wanted(tree.length + step) - wanted(tree.length - step)) @ counts / 2e-4
        assert slopes[node, 0] == pytest.approx(slope, rel=1e-3, abs=1e-2)


def proteins(tree, sites, seed=0):
    """Two genes, each half slow and half fast."""
    random = np.random.default_rng(seed)
    alignments = [
        np.hstack([evolve(random, tree, sites // 2, rate, protein=True) for rate in (0.3, 2)])
        for _ in range(2)
    ]
    return alignments, [[partition_of(rows, "protein")] for rows in alignments]


def test_a_long_gene_is_taken_in_slices_with_or_without_cat():
    tree = Phylogram.of(true := random_tree(np.random.default_rng(1), 30, 0.2))
    _, block = proteins(true, 1400)
    passes, rates = passes_of(block, [1, 1])
    here = passes.slopes(tree, rates, None)[0]
    cat, model, exact, under_cat = passes.under_cat(here), exchange_model("lg"), 0, 0
    assert (np.diff(cat.cat) > 0).all()
    by_pattern = by_pattern_of(block, rates, tree)
    for (gene,), found, own in zip(block, by_pattern, cat.cat, strict=True):
        letters, counts = naive.letters(gene.tiles.codes[:-1], "protein"), gene.tiles.counts
        wanted = naive.by_site(true, letters, *model, CATEGORIES)
        np.testing.assert_allclose(found, wanted, rtol=1e-5, atol=1e-4)
        exact += wanted @ counts
        by_rate = naive.by_rate(true, letters, *model, own) * counts
        runs = np.split(by_rate, 16 * (len(counts) // 16 * np.arange(1, 4) // 4), axis=1)
        under_cat += sum(run[k].sum() for k, run in enumerate(runs))
    assert under_cat > exact  # The ranking tells the slow sites from the fast.
    assert here.log_likelihood == pytest.approx(exact, rel=1e-6)
    assert passes.slopes(tree, cat, None)[0].log_likelihood == pytest.approx(under_cat, rel=1e-6)


def test_a_search_under_cat_ends_in_true_likelihoods():
    random = np.random.default_rng(5)
    true, start = random_tree(random, N, 0.15), random_tree(random, N)
    alignments, block = proteins(true, 400)
    passes, rates = passes_of(block, [1, 1], estimate_shapes=True)
    found = most_likely_tree(passes, [start], rates, UNCONSTRAINED)
    assert found.best.tree.topology == Phylogram.of(true).topology
    for tree, rates, log_likelihood, _ in (found.best, *found.starts):
        exact = sum(
            naive.log_likelihood(
                tree.as_tree(), rows, *exchange_model("lg"), rate * rates_of(shape)
            )
            for rows, rate, shape in zip(alignments, rates.rate, rates.shape, strict=True)
        )
        assert log_likelihood == pytest.approx(exact, abs=0.15)


def test_fitted_lengths_are_a_peak():
    true = random_tree(np.random.default_rng(4), N, 0.1)
    alignments, passes, rates = collection(true, sites=200, absent=0.2)
    start = Phylogram.of(true._replace(length=true.length * 0 + 0.02))
    tree, _, found, _ = fit_lengths(passes, start, rates, 0.002)
    peak = by_gene(tree, alignments).sum()
    assert found == pytest.approx(peak, abs=0.01)
    for step in 0.1 * np.eye(len(tree.length)):
        for factor in (1 - step, 1 + step):
            assert by_gene(tree.with_lengths(tree.length * factor), alignments).sum() < peak + 0.01


def test_a_trees_likelihood_does_not_depend_on_where_its_fit_starts():
    random = np.random.default_rng(6)
    true, shapes = random_tree(random, N, 0.1), [0.2, 0.5, 1.0, 3.0]
    trees = (true._replace(length=rate * true.length) for rate in RATES)
    alignments = [
        sequences.evolve(random, t, 500, "hky", s) for t, s in zip(trees, shapes, strict=True)
    ]
    block, fits = [[partition_of(rows)] for rows in alignments], []
    for guess, length in (([66, 1, 0.01, 1], true.length * 0 + 0.02), (RATES, true.length)):
        passes, rates = passes_of(block, guess, estimate_shapes=True)
        fits.append(fit_all(passes, Phylogram.of(true._replace(length=length)), rates))
    assert fits[0].log_likelihood == pytest.approx(fits[1].log_likelihood, abs=0.5)
    tree, rates, _, genes = fits[0]
    np.testing.assert_allclose(rates.rate / rates.rate.mean(), RATES / RATES.mean(), rtol=0.15)
    for rows, rate, shape, found in zip(alignments, rates.rate, rates.shape, genes, strict=True):
        near = [
            naive.log_likelihood(tree.as_tree(), rows, *GTR, r * rate * rates_of(s * shape))
            for r, s in ((1, 1), (0.9, 1), (1.1, 1), (1, 0.7), (1, 1.4))
        ]
        assert found == pytest.approx(near[0], abs=0.01)
        assert found > max(near[1:]) - 0.05


@pytest.mark.parametrize("seed", range(3))
def test_the_search_finds_the_tree_from_a_random_one_unless_it_is_constrained(seed):
    random = np.random.default_rng(seed)
    true, start = random_tree(random, N, 0.08), random_tree(random, N)
    _, passes, rates = collection(true, sites=600, absent=0)
    free = most_likely_tree(passes, [start], rates, UNCONSTRAINED)
    assert free.best.tree.topology == Phylogram.of(true).topology
    constraint = constraint_of(start, np.array([0, 1, 2, 3, 4, -1, -1, -1, -1]))
    bound = most_likely_tree(passes, [start], rates, constraint)
    assert free.starts[0].log_likelihood == pytest.approx(bound.starts[0].log_likelihood, abs=0.5)
    assert bound.starts[0].log_likelihood < bound.best.log_likelihood < free.best.log_likelihood - 1
    for tree in (bound.best.tree, *replicate_trees(passes, bound, 0, 10, "genes", None)):
        assert constraint.is_met_by(tree.splits)


@pytest.fixture(scope="module")
def two_peaks():
    """Taxon 0 is at one end of a ladder in some genes, and at the other in slightly more."""
    random, n, genes = np.random.default_rng(0), 14, []
    home, away = ladder(list(range(n))), ladder([*range(1, n), 0])
    for tree, lacking in [(home, [])] * 5 + [(away, [])] * 6 + [(home, [0])] * 20:
        rows = evolve(random, tree, 300)
        rows[lacking] = ord("-")
        genes.append([partition_of(rows)])
    return Phylogram.of(home), Phylogram.of(away), *passes_of(genes, np.ones(len(genes)))


def test_a_distant_regraft_gets_past_a_peak_and_the_replicates_see_both(two_peaks, monkeypatch):
    home, away, passes, rates = two_peaks
    found = most_likely_tree(passes, [home.as_tree()], rates, UNCONSTRAINED)
    assert found.best.tree.topology == away.topology
    replicates = Counter(
        tree.topology for tree in replicate_trees(passes, found, 0, 100, "genes", None)
    )
    assert 10 < replicates[home.topology] < replicates[away.topology]
    monkeypatch.setattr(search, "distant_regrafts", lambda *_: [])
    stuck = most_likely_tree(passes, [home.as_tree()], rates, UNCONSTRAINED)
    assert stuck.best.log_likelihood < found.best.log_likelihood - 10


def test_a_peak_that_only_genes_outside_the_sample_speak_for_is_found(two_peaks, monkeypatch):
    home, away, passes, rates = two_peaks
    monkeypatch.setattr(proposals, "_LEAST_WORK", 1)
    monkeypatch.setattr(
        passes, "placements", lambda _, places, *__: np.zeros((len(places.target), 2))
    )
    found = most_likely_tree(passes, [home.as_tree()], rates, UNCONSTRAINED)
    assert found.best.tree.topology == away.topology


def test_replicates_take_another_tree_as_often_as_their_genes_favour_it(two_peaks):
    home, away, passes, rates = two_peaks
    best, other = (fit_all(passes, tree, rates) for tree in (away, home))
    trees = list(replicate_trees(passes, Result(best, [], [], [other]), 0, 400, "genes", None))
    draws = np.random.default_rng(1).integers(passes.genes, size=(4000, passes.genes))
    wanted = np.mean((other.by_gene - best.by_gene)[draws].sum(1) > 0)
    assert 0.1 < wanted < 0.9
    assert np.mean([tree.topology == home.topology for tree in trees]) == pytest.approx(
        wanted, abs=0.07
    )


def test_a_branch_that_no_site_speaks_of_is_in_a_third_of_the_replicates():
    star = Tree(np.array([4, 4, 5, 5, 5, -1]), np.array([0.002] * 4 + [0, 0]), 4)
    _, passes, rates = collection(star, sites=300, absent=0)
    found = most_likely_tree(passes, [star, ladder([0, 2, 1, 3])], rates, UNCONSTRAINED)
    trees = replicate_trees(passes, found, 0, 300, "genes", None)
    assert 75 < sum(tree.topology == found.best.tree.topology for tree in trees) < 125


def test_the_partitions_of_a_gene_are_drawn_together():
    tree = Phylogram.of(true := random_tree(np.random.default_rng(7), N, 0.1))
    alignments, apart, rates = collection(true)
    a, b, c, d = map(partition_of, alignments)
    together, _ = passes_of([[a], [b, c, d]], [1, 1])
    trials, counts = list(map(tree.trial, all_regrafts(tree.topology)[:5])), np.array([[2.0], [1]])
    here = together.slopes(tree, rates, None)[0]
    genes = apart.gains_by_gene(here, trials)
    found = together.gains(here, trials, counts)
    np.testing.assert_allclose(found.by_replicate[:, 0], [2, 1, 1, 1] @ genes)
    np.testing.assert_allclose(found.gene_squares, genes[0] ** 2 + genes[1:].sum(0) ** 2)


def test_a_far_faster_gene_is_left_out_of_the_scale_but_third_positions_are_not():
    rates, sites = np.array([1, 2, 66, 0.1, 0.2, 12]), np.array([300, 300, 300, 100, 100, 100.0])
    gene = np.array([0, 1, 2, 3, 3, 3])
    scale, too_fast = mean_rate(rates, sites, gene, np.ones(4))
    assert (scale, too_fast.nonzero()) == (pytest.approx((1 + 2 + 4.1) / 3), ([2],))
    scale, too_fast = mean_rate(rates, sites, gene, np.array([1, 30, 1, 1]))
    assert (scale, too_fast.tolist()) == (pytest.approx((1 + 4.1) / 2), [False, True, True, False])
