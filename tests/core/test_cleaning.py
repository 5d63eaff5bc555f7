"""Foreign stretches, blind branches, contamination and wandering taxa, against naive twins."""

from itertools import combinations, product

import numpy as np
import pytest

from phyloweave.core.arrays import condense, square
from phyloweave.core.blocks import LocalBlocks
from phyloweave.core.coalescent.passes import QuartetPasses
from phyloweave.core.coalescent.weights import Weighting
from phyloweave.core.distance_trees.outliers import contamination
from phyloweave.core.distances import stretches
from phyloweave.core.distances.stretches import ODD, foreign_stretches
from phyloweave.core.gene_flow.contrasts import Projections, add_contrasts, project
from phyloweave.core.gene_flow.sides import sides_of
from phyloweave.core.likelihood.blind_branches import slide
from phyloweave.core.sequences.alignment import encode
from phyloweave.core.supermatrix.matrix_block import pack_block
from phyloweave.core.support.wandering import rogue_taxa, standing_for, unplaced_taxa
from phyloweave.core.trees.gene_tree import GeneTree
from phyloweave.core.trees.splits import members, splits_by_node, tree_of_splits
from phyloweave.core.trees.topology import topology_of
from phyloweave.core.trees.tree_block import pack_trees
from tests.core.test_coalescent import N, random_genes
from tests.naive import cleaning as naive
from tests.naive import gene_flow, quartets
from tests.synthetic import evolve, random_tree

WEIGHTING = Weighting("fraction", True, True)


def test_marks_and_their_excess_against_the_columns():
    random = np.random.default_rng(0)
    codes = random.choice(5, (7, 60), p=[0.5, 0.1, 0.05, 0.05, 0.3]).astype(np.uint8)
    nearest = np.array([random.permutation(np.delete(range(7), row)) for row in range(7)])
    marks = np.zeros_like(codes)
    stretches.mark_residues(codes, 4, nearest, marks)
    for row, column in np.ndindex(codes.shape):
        assert marks[row, column] == naive.mark(codes, 4, nearest, row, column)
    totals = np.array([(marks == ODD).sum(0), (marks > 0).sum(0)])
    wanted = [naive.excess_of_others(marks, 2, column) for column in range(60)]
    np.testing.assert_allclose(stretches._excess_of_others(marks[2], totals), wanted)
    quarters = np.array_split(np.flatnonzero(full := np.maximum(marks[2], 1)), 4)
    rates = ((np.sum(full[np.r_[a, b]] == ODD) + 1) / 31 for a, b in combinations(quarters, 2))
    assert stretches._rate_of_sounder_half(full, np.ones(60)) == pytest.approx(min(rates))


@pytest.mark.parametrize("seed", range(3))
def test_the_best_reading_against_them_all(seed):
    random = np.random.default_rng(seed)
    marks, expected = random.integers(3, size=6).astype(np.uint8), random.uniform(0.01, 0.1, 6)
    marks[2] = ODD
    found = stretches.best_reading(marks, expected, 1.0, is_foreign := np.zeros(6, bool))
    assert found == pytest.approx(naive.best_reading(marks, expected, 1.0))
    assert is_foreign[2]
    for opening in np.linspace(0.5, 12, 24):
        gains = naive.best_reading(marks, expected, opening) > 0
        assert stretches.can_open(marks, expected, opening) == gains


@pytest.mark.parametrize("protein", [False, True])
def test_a_foreign_stretch_is_found_but_no_fast_row_or_one_that_crossed(protein):
    random = np.random.default_rng(1)
    tree = random_tree(random, 12, 0.02)
    tree.length[5] = 0.3
    rows = evolve(random, tree, 600, protein=protein)
    rows[3] = rows[9]
    assert foreign_stretches(encode(rows, None)) == []
    rows[7, 200:260] = random.permutation(rows[0])[:60]
    ((row, first, end),) = foreign_stretches(encode(rows, None))
    assert (row, first, end) == pytest.approx((7, 200, 260), abs=5)
    assert foreign_stretches(encode(rows[::-1], None)) == [(4, first, end)]


@pytest.mark.parametrize("seed", range(6))
def test_blind_branches_against_every_regraft(seed):
    random = np.random.default_rng(seed)
    tree = random_tree(random, 9, 0.1)
    sets = (1 << encode(evolve(random, tree, 40), "dna").codes.astype(np.int32)).astype(np.int32)
    sets[seed, 4:] = 15
    is_blind, matters = np.zeros(len(tree.parent), bool), np.ones(len(tree.parent), bool)
    slide(tree.parent, sets, np.array([seed]), matters, is_blind)
    crossed = naive.crossed_branches(tree, sets, seed)
    assert set(np.flatnonzero(is_blind)) == crossed | ({seed} if crossed else set())


def blind_genes():
    """Each as its tree, supports, taxa and blind nodes; and all of them as a block."""
    random = np.random.default_rng(2)
    genes = [
        (tree, 0.86 + support / 8, taxon, random.random(len(support)) < 0.3)
        for tree, support, taxon in random_genes(4, copies=False)
    ]
    trees = [GeneTree([""] * t.leaves, t, s, is_blind=blind) for t, s, _, blind in genes]
    taxa = np.concatenate([taxon for _, _, taxon, _ in genes])
    return genes, pack_trees(trees, taxa, np.zeros(len(genes), bool))


def by_quartet(gene, groups):
    """Each quartet of taxa, with the supports that count for it."""
    _, support, taxon, blind = gene
    for leaves in product(*([k for k, t in enumerate(taxon) if g >> int(t) & 1] for g in groups)):
        own = support * ~blind if blind[list(leaves)].any() else support
        yield own, [1 << int(taxon[leaf]) for leaf in leaves]


def test_only_a_fragments_quartets_lose_the_blind_branches():
    (genes, block), cut = blind_genes(), (0b11, 0b1100, 0b110000, 0b11000000)
    passes = QuartetPasses(LocalBlocks([lambda: block]), [slice(0, len(genes))], N, WEIGHTING)
    for gene, found in zip(genes, passes.scores_by_gene([cut])[0], strict=True):
        each = (quartets.scores(gene[0], s, gene[2], four)[0] for s, four in by_quartet(gene, cut))
        np.testing.assert_allclose(found, sum(each, np.zeros(3)), atol=1e-11)
    seeing = sum(quartets.scores(*gene[:3], cut)[0].sum() for gene in genes)
    assert 0 < passes.scores([cut], passes.once).sum() < 0.95 * seeing


def test_contrasts_and_their_projections_with_blind_branches():
    (genes, block), counted = blind_genes(), np.ones(7, bool)
    sides, masks = sides_of(topology_of(random_tree(np.random.default_rng(1), N)))

    def contrast(gene, groups):
        each = [gene_flow.contrast(gene[0], s, gene[2], *q) for s, q in by_quartet(gene, groups)]
        return np.mean(each) if each else np.nan

    wanted = np.array(
        [[contrast(g, c) for c in gene_flow.facing_away(sides, masks)] for g in genes]
    )
    sums = add_contrasts(block, counted, sides, WEIGHTING, None)
    np.testing.assert_allclose(sums.contrasts[:, 0], np.nansum(wanted, 0), atol=1e-9)
    onto = Projections(np.array([0, 2]), np.array([3, 7]), np.array([2.0, -1]), np.array([0.1, 0]))
    found = project(block, counted, sides, WEIGHTING, onto)[:, 0]
    np.testing.assert_allclose(
        found, np.nan_to_num(wanted[:, [3, 7]] - [0.1, 0]) @ [2, -1], atol=1e-9
    )


def test_the_evidence_of_contamination_against_the_matrices():
    random, sites = np.random.default_rng(0), 100
    typical, rate = square(random.uniform(0.01, 0.06, 10), 5), random.uniform(0.5, 2, 20)
    counts = [square(random.integers(4, size=10), 5) for _ in rate]
    distance = np.concatenate([condense(each) / sites for each in counts])
    block = pack_block(5, np.full(20, 5), np.tile(range(5), 20), distance, np.full(200, 100.0))
    due = [r * typical * sites for r in rate]
    wanted = [sum((c == k) & (d >= 2) for c, d in zip(counts, due, strict=True)) for k in (0, 1)]
    found = contamination.add_identities(block, rate, condense(typical), None)
    assert found.T.tolist() == [condense(each).tolist() for each in wanted]
    (evidence,) = contamination.pair_evidence(block, rate, np.array([[1, 3]]), typical)
    for row, count, expected in zip(evidence, counts, due, strict=True):
        misfit = (np.sqrt(count[1]) - np.sqrt(expected))[:, [0, 2, 4]] ** 2
        assert row[:3] == pytest.approx([count[1, 3], expected[1, 3], sum(misfit[1] - misfit[3])])


def ladder(order):
    return tree_of_splits(np.cumsum([1 << taxon for taxon in order]).tolist(), len(order))


def test_a_rogue_is_found_unless_it_is_spared():
    others, taxa = list(range(11)), np.arange(12)
    replicates = [(ladder([*others[:k], 11, *others[k:]]), taxa) for k in range(1, 11)]
    tree, everyone = replicates[4][0], (1 << 12) - 1
    assert members(rogue_taxa(tree, replicates, everyone)) == [11]
    assert not rogue_taxa(tree, replicates, everyone, spared=1 << 11) >> 11
    assert not rogue_taxa(tree, [replicates[4]] * 10, everyone)
    node_of = standing_for(tree, everyone >> 1)
    assert len(node_of) == 8
    assert members(splits_by_node(tree)[node_of[0b11111]]) == [0, 1, 2, 3, 4]


def test_taxa_are_unplaced_if_no_gene_notices_their_moves_or_leaves_their_clade():
    tree = ladder(range(40))
    assert not unplaced_taxa(tree, [0b1] * 40)
    lone = [0b10 if taxon == 20 else 0b1 | 0b10 * (taxon in (0, 1)) for taxon in range(40)]
    assert members(unplaced_taxa(tree, lone)) == [20]
    nested = [0b10, 0b11, 0b11, 0b11, *[0b1] * 36]
    assert members(unplaced_taxa(tree, nested)) == [0]


def test_among_many_rows_a_foreign_stretch_is_found_by_its_neighbours(monkeypatch):
    monkeypatch.setattr(stretches, "_MOST_ROWS", 40)
    monkeypatch.setattr(stretches, "_NEIGHBOURS", 16)
    random = np.random.default_rng(1)
    rows = evolve(random, random_tree(random, 70, 0.01), 500)
    rows[33, 200:280] = random.choice(list(b"ACGT"), 80)
    ((row, *ends),) = foreign_stretches(encode(rows, None))
    assert (row, ends) == (33, pytest.approx([200, 280], abs=10))
