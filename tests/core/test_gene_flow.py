"""The contrasts, their patterns, and the events that are found in true gene trees."""

import numpy as np
import pytest

from phyloweave.core.blocks import LocalBlocks
from phyloweave.core.coalescent.weights import Weighting
from phyloweave.core.gene_flow import patterns
from phyloweave.core.gene_flow.contrasts import add_contrasts
from phyloweave.core.gene_flow.events import find_gene_flow
from phyloweave.core.gene_flow.evidence import Evidence
from phyloweave.core.gene_flow.lineages import Lineages, relative_ages
from phyloweave.core.gene_flow.patterns import Backbone, Move, best_moves, pattern_of
from phyloweave.core.gene_flow.sides import sides_of
from phyloweave.core.trees.gene_tree import GeneTree
from phyloweave.core.trees.rooting import root_at_midpoint
from phyloweave.core.trees.splits import members, tree_of_splits
from phyloweave.core.trees.topology import topology_of
from phyloweave.core.trees.tree import Tree
from phyloweave.core.trees.tree_block import pack_trees
from tests.core.test_coalescent import N, random_genes
from tests.naive import gene_flow as naive
from tests.networks import network
from tests.synthetic import random_tree

WEIGHTING = Weighting("fraction", True, False)


def block_of(genes):
    trees = [GeneTree([""] * tree.leaves, tree, support) for tree, support, _ in genes]
    return pack_trees(
        trees, np.concatenate([taxon for *_, taxon in genes]), np.zeros(len(genes), bool)
    )


def events_in(species, trees):
    n = species.leaves
    block = block_of([(tree, np.ones(len(tree.parent)), np.arange(n)) for tree in trees])
    counted = [np.ones(len(trees), bool)]
    evidence = Evidence(LocalBlocks([lambda: block]), counted, topology_of(species), WEIGHTING)
    return find_gene_flow(evidence, Lineages(root_at_midpoint(species)))


@pytest.mark.parametrize("copies", [False, True])
def test_contrasts_against_the_quartets(copies):
    genes = [(t, 0.75 + s / 4, taxon) for t, s, taxon in random_genes(3, copies, count=12)]
    sides, masks = sides_of(topology_of(random_tree(np.random.default_rng(1), N)))
    sums = add_contrasts(block_of(genes), np.arange(12) > 0, sides, WEIGHTING, None)
    for found, groups in zip(sums.contrasts, naive.facing_away(sides, masks), strict=True):
        each = (naive.contrast(t, s * (s >= 0.85), taxon, *groups) for t, s, taxon in genes[1:])
        known = np.array([value for value in each if value is not None])
        assert found == pytest.approx([known.sum(), known @ known, len(known)], abs=1e-9)
    assert sums.contrasts[:, 1].max() > 0


def moves_of(sides, masks, recipient):
    """To each branch that is at least two nodes away."""
    home = sides.opposite[recipient]
    near = {home, *sides.fork[home]}
    donors = (d for d, mask in enumerate(masks) if not mask & masks[recipient] and d not in near)
    return [Move(recipient, d, along, 1, 0) for d in donors for along in patterns.ALONG]


def test_patterns_against_the_moved_tree_and_the_search_against_them_all():
    random = np.random.default_rng(0)
    sides, masks = sides_of(topology_of(random_tree(random, N)))
    length = random.uniform(0.2, 1, len(masks))
    length, size = (length + length[sides.opposite]) / 2, [mask.bit_count() for mask in masks]
    tree, tests = Backbone(sides, np.array(size, float), length), [*naive.facing_away(sides, masks)]
    residual, precision = random.normal(0, 0.2, len(tests)), random.uniform(1, 9, len(tests))
    spans = random.random((len(masks), 2)) + np.array([0, 0.5])
    moves = best_moves(tree, np.arange(len(masks)), spans, residual, precision)
    found = {move.recipient: move for move in moves}
    assert len(found) > N
    for recipient, best in found.items():
        scores, moving = [], masks[recipient]
        for move in moves_of(sides, masks, recipient):
            if spans[move.donor, 1] < spans[recipient, 0]:
                continue
            cells, contrasts = pattern_of(tree, move, masks)
            evidence, weight = (contrasts * precision[cells]) @ np.c_[residual[cells], contrasts]
            share = np.clip(evidence / weight, 0, patterns.MOST_SHARE)
            scores.append(2 * share * evidence - share**2 * weight)
        assert best.score == pytest.approx(max(scores))
        # The moved tree, as splits: the recipient joins each side that holds the donor.
        donor, splits = masks[best.donor], []
        for mask, stem in zip(masks, length, strict=True):
            if mask == donor:
                splits += [(mask, stem * (1 - best.along)), (mask | moving, stem * best.along)]
            elif not mask & moving:
                splits.append((mask | moving if mask & donor == donor else mask, stem))

        def distance(x, y, splits=splits):
            pairs = [(a, b) for a in members(x) for b in members(y)]
            return np.mean([sum(t for s, t in splits if (s >> a ^ s >> b) & 1) for a, b in pairs])

        wanted = [
            distance(x, y) + distance(s, o) - distance(x, o) - distance(s, y)
            for x, s, y, o in tests
        ]
        cells, contrasts = pattern_of(tree, best._replace(share=1), masks)
        np.testing.assert_allclose(np.bincount(cells, contrasts, len(tests)), wanted, atol=1e-9)


def test_lineage_sorting_alone_raises_few_alarms():
    made = (network(seed, (), n=10, genes=150, units=3) for seed in range(20))
    assert sum(bool(events_in(each.species, each.genes)) for each in made) <= 2


def test_two_events_are_found_with_their_shares():
    shares = []
    for seed in range(5):
        species, events, genes = network(seed, (0.3, 0.15))
        found = {event.flow.recipient: event.flow for event in events_in(species, genes)[:2]}
        if all(r in found and found[r].donor & donor for r, donor in events):
            shares.append([found[recipient].share for recipient, _ in events])
    assert len(shares) >= 4
    assert np.median(shares, 0) == pytest.approx([0.3, 0.15], rel=0.25)


def test_four_taxa_cannot_tell_the_direction():
    ab, ac = (tree_of_splits([s], 4)._replace(length=np.ones(6)) for s in (0b11, 0b101))
    (event,) = events_in(ab, [ab] * 60 + [ac] * 30)
    assert event.flow.recipient | event.flow.donor in (0b0101, 0b1010)
    assert event.rivals


def test_a_donor_may_be_older_than_its_recipient_but_not_younger():
    """((((0, 1), 2), (3, 4)), 5), with nodes at 1, 4, 2, 5 and 8. Taxa 3 and 4 are fast."""
    lengths = np.array([1, 1, 4, 4, 4, 8, 3, 1, 6, 3, 0.0])
    tree = Tree(np.array([6, 6, 7, 8, 8, 10, 7, 9, 9, 10, -1]), lengths, 6)
    ages = relative_ages(tree)
    assert ages[6:9] / ages[9] == pytest.approx([0.2, 0.8, 0.4])
    sides = [0b1, 0b111, 0b1000, 0b11000, 0b100000, 0b111100]
    spans = dict(zip(sides, Lineages(tree, outgroup=1).spans(sides), strict=True))

    def gives(donor, recipient):
        return spans[donor][1] >= spans[recipient][0]

    assert gives(0b11000, 0b1)
    assert gives(0b111, 0b1000)
    assert not gives(0b1000, 0b111)
    assert not any(gives(donor, 0b100000) or gives(donor, 0b111100) for donor in sides)
    assert not gives(0b111100, 0b1)
