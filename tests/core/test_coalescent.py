"""Quartet scores against brute force, the search, and the figures for each branch."""

from collections import Counter
from itertools import combinations

import numpy as np
import pytest
from scipy import stats
from scipy.integrate import quad

import phyloweave
from phyloweave.core.blocks import LocalBlocks
from phyloweave.core.coalescent.figures import ancestral_diversity, figures_of
from phyloweave.core.coalescent.passes import QuartetPasses, Votes
from phyloweave.core.coalescent.search import Climber, coalescent_tree, replicate_topologies
from phyloweave.core.coalescent.weights import Weighting, branch_supports, census, scale_of
from phyloweave.core.resampling import draw
from phyloweave.core.simulation.coalescent import coalescent_gene_tree
from phyloweave.core.simulation.trees import DatedTree
from phyloweave.core.trees.constraint import UNCONSTRAINED
from phyloweave.core.trees.gene_tree import GeneTree
from phyloweave.core.trees.moves import interchange, rearranged
from phyloweave.core.trees.splits import splits_by_node, tree_of_splits
from phyloweave.core.trees.topology import (
    inner_branches,
    topology_of,
    tree_of_topology,
)
from phyloweave.core.trees.tree import Tree, path_lengths
from phyloweave.core.trees.tree_block import pack_trees
from phyloweave.storage.formats.newick import read_newick
from tests.naive import quartets as naive
from tests.synthetic import random_tree

N = 8


def random_genes(seed, copies, count=7):
    """Trees with polytomies and missing taxa, their supports, and their leaves' taxa."""
    random, genes = np.random.default_rng(seed), []
    for leaves in random.integers(4, 12 if copies else N + 1, count):
        splits = splits_by_node(random_tree(random, leaves))
        tree = tree_of_splits([s for s in splits if random.random() < 0.8], int(leaves))
        tree = tree._replace(length=0.01 + random.exponential(0.2, len(tree.parent)))
        taxon = random.integers(N, size=leaves) if copies else random.permutation(N)[:leaves]
        genes.append((tree, random.random(len(tree.parent)), taxon))
    return genes


def passes_of(genes, by_support=True, by_length=True):
    trees = [GeneTree([""] * tree.leaves, tree, support) for tree, support, _ in genes]
    spans = [slice(0, 3), slice(3, len(genes))]
    blocks = [
        pack_trees(
            trees[s],
            np.concatenate([taxon for *_, taxon in genes[s]]),
            np.zeros(len(trees[s]), bool),
        )
        for s in spans
    ]
    loaders = [lambda block=block: block for block in blocks]
    return QuartetPasses(
        LocalBlocks(loaders), spans, N, Weighting("fraction", by_support, by_length)
    )


@pytest.mark.parametrize("weights", [(True, True), (True, False), (False, True), (False, False)])
@pytest.mark.parametrize("copies", [False, True])
def test_scores_and_shares_against_brute_force(copies, weights):
    genes, random = random_genes(sum(weights), copies), np.random.default_rng(0)
    groups = [random.permutation(np.arange(N) % 4) for _ in range(11)]
    cuts = [tuple(sum(1 << t for t in range(N) if g[t] == k) for k in range(4)) for g in groups]
    counts, passes = random.integers(3, size=(len(genes), 2)), passes_of(genes, *weights)

    def naive_scores(cut, by_length):
        for tree, support, taxon in genes:
            used = (
                tree._replace(length=tree.length * by_length),
                support if weights[0] else np.ones_like(support),
            )
            yield naive.scores(*used, taxon, cut)

    for cut, scores, shares in zip(
        cuts, passes.scores(cuts, counts), passes.votes(cuts).total, strict=True
    ):
        by_gene = np.array([found for found, _ in naive_scores(cut, weights[1])])
        np.testing.assert_allclose(scores, counts.T @ by_gene, atol=1e-11)
        wanted = sum(found / max(quartets, 1) for found, quartets in naive_scores(cut, False))
        np.testing.assert_allclose(shares, wanted, atol=1e-11)
    assert np.ptp(passes.votes(cuts).total) > 0


@pytest.mark.parametrize("copies", [False, True])
def test_internodes_against_the_paths(copies):
    genes = random_genes(5, copies)
    for (x, y), found in zip(combinations(range(N), 2), passes_of(genes).internodes(), strict=True):
        known = [d for gene in genes if (d := naive.internodes(*gene, x, y)) is not None]
        assert found == pytest.approx([sum(known), len(known)])


@pytest.mark.parametrize("seed", range(4))
def test_the_total_and_that_the_search_ends_at_a_peak(seed):
    genes = random_genes(seed, copies=False)
    passes, start = passes_of(genes), random_tree(np.random.default_rng(seed), N)
    total = sum(naive.agreement(start, *gene) for gene in genes)
    assert passes.total(start) == pytest.approx(total)
    bush = tree_of_splits(splits_by_node(start)[N::2], N)
    assert passes.total(bush) == pytest.approx(sum(naive.agreement(bush, *gene) for gene in genes))

    def score(topology):
        return passes.total(tree_of_topology(topology, np.arange(N), N))

    (peak,), (gain,) = Climber(passes, [passes.once[:, 0]], UNCONSTRAINED).climb(
        [topology_of(start)], [0], [None]
    )
    assert score(peak) == pytest.approx(total + gain)
    found = coalescent_tree(passes, start, UNCONSTRAINED)
    for topology in (peak, found):
        moves = [interchange(b, partner) for b in inner_branches(topology) for partner in (2, 3)]
        best = max(score(rearranged(topology, [move])) for move in moves)
        assert best <= score(topology) + 1e-9
        assert topology_of(tree_of_topology(topology, np.arange(N), N)) == topology


def test_a_regraft_gets_a_taxon_past_a_peak_of_the_interchanges():
    """Taxon 0 is at one end of a ladder in most genes, and at the other in the rest."""

    def ladder(order):
        tree = tree_of_splits([sum(1 << t for t in order[:k]) for k in range(2, N - 1)], N)
        return tree._replace(length=np.ones(len(tree.parent)))

    def gene(order, sure):
        tree = ladder(order)
        return tree, np.where(np.isin(splits_by_node(tree), sure), 1.0, 0.0), np.arange(N)

    home, away = list(range(N)), [*range(1, N), 0]
    genes = [gene(home, [0b11])] * 6 + [gene(away, splits_by_node(ladder(away)))] * 5
    passes, start = passes_of(genes, by_length=False), topology_of(ladder(home))
    counts = [passes.once[:, 0], *(draw(0, b, len(genes), N)[0] for b in range(8))]
    climber = Climber(passes, counts, UNCONSTRAINED)
    (peak,), _ = climber.climb([start], [0], [None])
    assert peak == start
    moved = rearranged(peak, climber.gaining_regrafts(peak))
    totals = [
        passes.total(tree_of_topology(t, np.arange(passes.n), passes.n)) for t in (moved, peak)
    ]
    assert totals[0] > totals[1]
    assert moved == topology_of(ladder(away))


def test_a_gene_with_two_copies_of_each_taxon_has_one_vote():
    once, twice = (
        read_newick(text)[0] for text in ("((a,b),c,d);", "(((a,a),(b,b)),(c,c),(d,d));")
    )
    genes = [
        (g.tree._replace(length=np.ones(len(g.support))), np.ones(len(g.support)), taxa)
        for g in (once, twice) * 2
        for taxa in [np.array(["abcd".index(name) for name in g.names])]
    ]
    by_gene = passes_of(genes, by_length=False).scores_by_gene([(1, 2, 4, 8)])[0]
    np.testing.assert_allclose(by_gene, [[1, 0, 0]] * 4)


def test_a_branch_that_no_gene_has_a_say_on_is_in_a_third_of_the_replicates():
    tree = random_tree(np.random.default_rng(0), N)
    unknown, *others = splits_by_node(tree)[N:-1]
    star = tree_of_splits(others, N)
    gene = star._replace(length=np.ones(len(star.parent))), np.ones(len(star.parent)), np.arange(N)
    found = list(
        replicate_topologies(passes_of([gene] * 5), topology_of(tree), 0, 300, UNCONSTRAINED)
    )
    counts = Counter(clade for topology in found for clade in topology.clades)
    assert [counts[split] for split in others] == [300] * 4
    assert 75 < counts[unknown] < 125


@pytest.mark.parametrize(
    ("labels", "scale", "supports"),
    [
        (["100 50", "1 0"], "percent", [1, 0.5, 0.01, 0]),
        (["100 50", "90 80", "0.9 0.2"], "percent", [1, 0.5, 0.9, 0.8, 0.9, 0.2]),
        (["1 0.02", "0.5 0.35"], "fraction", [1, 0.02, 0.5, 0.35]),
        (["1 0.333", "90/0.5 0.2"], "abayes", [1, 0, 0.25, 0]),
        (["0 0", "0 0"], "none", [1] * 4),
        (["101 102", " "], "none", [1] * 4),
        (["70 ", " "], "percent", [0.7, 0, 1, 1]),
    ],
)
def test_the_scale_of_supports(labels, scale, supports):
    trees = read_newick("".join("((a,b){},c,(d,e){});".format(*x.split(" ")) for x in labels))
    block = pack_trees(trees, np.tile(np.arange(5), len(trees)), np.zeros(len(trees), bool))
    assert scale_of(census(block)) == scale
    inner = (block.taxon < 0) & (block.parent >= 0)
    assert branch_supports(block, scale)[inner] == pytest.approx(supports)


def whole_votes(genes):
    return Votes(np.array(genes, float), np.array(list(map(np.diag, genes))))


@pytest.mark.parametrize("z", [(5, 1, 2), (2.5, 3, 0.5), (40, 30, 12), (7, 0, 0), (0, 4, 4)])
def test_the_figures_against_their_definitions(z):
    found, n = {k: v[0] for k, v in figures_of(whole_votes([z])).items()}, sum(z)

    def evidence(k):  # Its share is uniform above a third, and the rivals halve the rest.
        return quad(lambda p: p**k * ((1 - p) / 2) ** (n - k), 1 / 3, 1, epsabs=0)[0]

    assert found["local_posterior"] == pytest.approx(evidence(z[0]) / sum(map(evidence, z)))
    assert [found[q] * n for q in ("q1", "q2", "q3")] == pytest.approx(
        [z[0], max(z[1:]), min(z[1:])]
    )
    assert found["polytomy_p"] == pytest.approx(stats.chisquare(z).pvalue)
    agreeing = 1 - 2 / 3 * np.exp(-found["coalescent_units"])
    assert agreeing == pytest.approx(np.clip(z[0] / n, 1 / 3, n / (n + 1)))
    for name, two in (("asymmetry_p", sorted(z)[:2]), ("rival_p", [z[0], max(z[1:])])):
        assert found[name] == pytest.approx(stats.chisquare(two).pvalue if any(two) else 1)


def test_the_figures_of_no_genes_and_of_very_many():
    found = figures_of(whole_votes([[0, 0, 0], [60_000, 30_000, 10_000], [100, 90_000, 0]]))
    assert found["local_posterior"] == pytest.approx([1 / 3, 1, 0])
    assert np.isnan(found["q1"][0])
    assert found["polytomy_p"][0] == found["asymmetry_p"][0] == 1


def test_simulated_gene_trees_follow_the_coalescent():
    """((0,1),2),3: the inner branch lasts 0.6 units, and two lineages wait 1 on average."""
    duration = np.array([0.2, 0.2, 0.5, 1, 0.3, 0.5, 0])
    species = DatedTree(Tree(np.array([4, 4, 5, 6, 5, 6, -1]), duration * 0.1, 4), duration)
    random = np.random.default_rng(0)
    genes = [coalescent_gene_tree(random, species, 2) for _ in range(4000)]
    counts = Counter(splits_by_node(gene)[4] for gene in genes)
    rival = np.exp(-0.6) / 3
    shares = [counts[split] / 4000 for split in (0b011, 0b101, 0b110)]
    assert shares == pytest.approx([1 - 2 * rival, rival, rival], abs=0.02)
    mean = np.mean([path_lengths(gene) for gene in genes], 0)
    assert mean == pytest.approx(path_lengths(species.tree) + 2 * 0.05, rel=0.04)


@pytest.mark.parametrize("shape", [{}, {"diameter": 0.5}])
def test_the_height_decides_how_much_the_genes_disagree(tmp_path, shape):
    def disagreement(height):
        made = phyloweave.simulate(tmp_path / str(height), coalescent_units=height, **shape)
        assert made.tree == phyloweave.simulate(**shape).tree
        trees = (tmp_path / str(height) / "true_gene_trees.nwk").read_text().split()
        assert trees == [made.gene_tree(name) for name in made.genes]
        return np.mean([phyloweave.compare(tree, made.tree)["rf"] for tree in trees])

    assert disagreement(1e6) == 0 < disagreement(30) < 0.4 < disagreement(2)


def test_genes_that_hardly_vote_give_no_ancestral_diversity():
    """Their branches have no coalescent units, and those without a length would give 0 / 0."""
    tree = random_tree(np.random.default_rng(0), N)
    flat, faint = tree._replace(length=0 * tree.length), np.full(len(tree.parent), 0.02)
    others = [random_tree(np.random.default_rng(seed), N) for seed in (1, 2)]
    genes = [(each, faint, np.arange(N)) for each in (tree, tree, tree, *others)]
    assert ancestral_diversity(passes_of(genes), flat) is None
