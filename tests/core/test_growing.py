"""New rows in an alignment, new leaves in a tree, and what differs between two trees."""

import numpy as np
import pytest

from phyloweave.core.distances.stretches import foreign_stretches, stretches_of_some
from phyloweave.core.likelihood.gene_tree import first_branches, likelihood_tree, slots_for
from phyloweave.core.likelihood.grown_gene import grown_tree, improve_some
from phyloweave.core.likelihood.model_fitting import GeneModel
from phyloweave.core.likelihood.models import models_as_text
from phyloweave.core.likelihood.patterns import usable_rows
from phyloweave.core.likelihood.pruning import improve_lengths
from phyloweave.core.options import LikelihoodOptions
from phyloweave.core.parsimony.stepwise import with_new_rows
from phyloweave.core.sequences import new_rows
from phyloweave.core.sequences.aligning import GAP
from phyloweave.core.sequences.alignment import Alignment, encode
from phyloweave.core.sequences.genetic_codes import reverse_complement
from phyloweave.core.sequences.new_rows import Joiner, Profile, agreement, best_path
from phyloweave.core.trees.changes import Difference
from phyloweave.core.trees.gene_tree import GeneTree, restricted
from phyloweave.core.trees.grafting import grafted
from phyloweave.core.trees.hung import hung, inner_nodes, unhung
from phyloweave.core.trees.local_replicates import Earlier, after_leading_moves, settled_leads
from phyloweave.core.trees.splits import splits_by_node
from phyloweave.storage.formats.newick import read_newick, write_newick
from tests.naive import profiles as naive
from tests.naive.trees import robinson_foulds, splits_of_newick
from tests.synthetic import evolve, random_tree


def names_for(n):
    return [f"t{taxon:03}" for taxon in range(n)]


def text_of(tree):
    return write_newick(tree, names_for(tree.leaves))


@pytest.mark.parametrize("seed", range(12))
def test_the_best_path_through_a_profile(seed):
    random = np.random.default_rng(seed)
    sites, codes = (
        random.integers(1, 40),
        random.integers(4, size=random.integers(1, 40), dtype="u1"),
    )
    profile = Profile(random.normal(0, 4, (5, sites)), -random.exponential(2, (4, sites)))
    band = np.zeros(len(codes), int), np.full(len(codes), sites)
    score, columns = best_path(profile, codes, *band)
    assert score == pytest.approx(naive.best_score(*profile, codes))
    assert score == pytest.approx(naive.score_of(*profile, codes, columns))
    rows = random.integers(5, size=(4, len(codes)), dtype="u1")
    assert agreement(rows, codes).tolist() == (rows == codes).sum(1).tolist()


@pytest.mark.parametrize(("protein", "is_long"), [(False, False), (True, False), (False, True)])
def test_a_row_finds_its_columns_again(protein, is_long, monkeypatch):
    random = np.random.default_rng(1)
    rows = evolve(random, random_tree(random, 12), 3000 if is_long else 400, protein=protein)
    rows[:6, 100:130] = rows[0, 250:262] = GAP
    if is_long:
        monkeypatch.setattr(new_rows, "_MOST_CELLS", 1000)
        rows[0, 1000:1900] = GAP
    joiner, own = Joiner(rows[1:], None), rows[0][rows[0] != GAP]
    assert np.mean(joiner.joined(own).row == rows[0]) > 0.98
    flank = random.choice(own, 150)
    part = joiner.joined(np.concatenate([flank, own[20:90], flank[::-1]])).row
    assert part[25:85].tolist() == rows[0, 25:85].tolist()
    assert np.count_nonzero(part != GAP) < 130
    inserted = joiner.joined(np.insert(own, 50, flank[:21])).row
    assert np.count_nonzero(inserted != GAP) == len(own)
    assert not any(joiner.joined(random.permutation(own)) for _ in range(3 if is_long else 20))
    if not protein:
        turned = joiner.joined(reverse_complement(own))
        assert (turned.is_turned, turned.row.tolist()) == (True, joiner.joined(own).row.tolist())


def test_a_row_that_is_as_long_as_the_alignment_by_chance():
    random = np.random.default_rng(2)
    rows = evolve(random, random_tree(random, 12), 400)
    rows[1:4, 100:130], right = GAP, rows[0].copy()
    assert not Joiner(rows, None).out_of_place()
    rows[0] = np.roll(right, 7)
    (row, joined), *others = Joiner(rows, None).out_of_place().items()
    assert (row, others, joined.row[:390].tolist()) == (0, [], right[:390].tolist())


def test_the_stretches_of_a_few_rows():
    random = np.random.default_rng(3)
    rows = evolve(random, random_tree(random, 120, 0.005), 600)
    for row in (7, 50):
        rows[row, 200:300] = random.permutation(rows[row, 200:300])
    (found,), everyone = (
        stretches_of_some(encode(rows), [7, 9], []),
        foreign_stretches(encode(rows)),
    )
    assert [run.row for run in everyone] == [7, 50]
    assert found == pytest.approx(everyone[0], abs=5)


@pytest.mark.parametrize("seed", range(8))
def test_grafting_gives_a_guide_that_agrees(seed):
    random = np.random.default_rng(seed)
    guide, is_old = random_tree(random, 30), random.permutation(30) < random.integers(4, 30)
    old, taxon, nobody = restricted(guide, is_old), np.flatnonzero(is_old), np.zeros(30, bool)
    tree, is_touched = grafted(old, taxon, guide, nobody)
    assert robinson_foulds(text_of(tree), text_of(guide)) == 0
    assert is_touched.tolist() == (~is_old).tolist()
    kept = restricted(grafted(old, taxon, random_tree(random, 30), nobody).tree, is_old)
    assert splits_of_newick(text_of(kept)) == pytest.approx(splits_of_newick(text_of(old)), 1e-4)


@pytest.mark.parametrize("seed", range(4))
def test_parsimony_places_new_rows_in_a_given_tree(seed):
    random = np.random.default_rng(seed)
    true, is_old = random_tree(random, 25, 0.01), random.permutation(25) < 18
    old, rows = restricted(true, is_old), np.flatnonzero(is_old)
    children, length, _ = with_new_rows(encode(evolve(random, true, 5000)), old, rows)
    assert robinson_foulds(text_of(unhung(children, length)), text_of(true)) == 0


@pytest.mark.parametrize(("protein", "positions"), [(False, 1), (False, 3), (True, 1)])
def test_a_grown_gene_tree_is_like_a_fresh_one(protein, positions):
    random, options = np.random.default_rng(4), LikelihoodOptions()
    letters = evolve(random, random_tree(random, 40, 0.02), 600, protein=protein)

    def rows_of(taxa):
        names = [names_for(40)[taxon] for taxon in taxa]
        return usable_rows(Alignment(names, letters[taxa], np.arange(600) % positions))

    last, rows = likelihood_tree(rows_of(range(37)), options), rows_of(range(1, 40))
    grown = grown_tree(
        rows, options, last.gene, np.arange(-1, 36), models_as_text(last.models)
    ).gene
    fresh = likelihood_tree(rows, options).gene
    found, expected = (
        dict(zip(splits_by_node(g.tree), zip(g.tree.length, g.support, strict=True), strict=True))
        for g in (grown, fresh)
    )
    assert found.keys() == expected.keys()
    for split, (length, support) in expected.items():
        assert found[split][0] == pytest.approx(length, rel=0.06, abs=0.003)
        assert found[split][1] == pytest.approx(support, abs=0.1, nan_ok=True)


def test_improving_some_lengths():
    random = np.random.default_rng(5)
    true = random_tree(random, 9)
    rows = usable_rows(Alignment(names_for(9), evolve(random, true, 200)))
    engine = GeneModel(rows.patterns(), slots_for(rows), LikelihoodOptions()).engine
    improve_lengths(engine, everywhere := first_branches(true))
    improve_some(engine, tree := first_branches(true), is_chosen := np.arange(15) < 6)
    expected = np.where(is_chosen, everywhere.length, first_branches(true).length)
    assert tree.length == pytest.approx(expected)


def test_far_branches_fare_as_in_the_earlier_replicates():
    random, n = np.random.default_rng(6), 60
    tree, is_old = random_tree(random, n), np.arange(n) > 0
    (children, length), taxa = hung(old := restricted(tree, is_old)), np.flatnonzero(is_old)
    nodes = inner_nodes(children)
    drawn = [
        unhung(
            *after_leading_moves(children, length, nodes, random.normal(-1.5, 1, (len(nodes), 2)))
        )
        for _ in range(5)
    ]
    earlier = Earlier((old, taxa), [(each, taxa) for each in drawn], ~is_old)
    children, length = hung(tree)
    is_settled, leads = settled_leads(children, earlier)
    assert n - 20 < is_settled.sum() < n - 4
    splits = [
        splits_by_node(unhung(children, length))[v] for v in inner_nodes(children)[is_settled]
    ]
    for replicate, own in zip(drawn, leads, strict=True):
        lost = [split >> 1 not in splits_by_node(replicate) for split in splits]
        assert (own.max(1) > 0).tolist() == lost


def test_the_difference_of_two_trees():
    before, after = read_newick(
        "((((((A,X),B),C),D),E),(F,G),(H,gone));((((((A,new),B),C),D),(E,X)),(F,H),G);"
    )
    found = Difference(before, after)

    def names(*sides):
        return ["".join(found.named(side)) for side in sides]

    assert sorted(names(*map(found.smaller, found.lost))) == ["ABCX", "ABX", "AX", "EFGH", "FG"]
    assert sorted(names(*map(found.smaller, found.gained))) == ["AB", "ABC", "ABCD", "EX", "FH"]
    shifts = {names(shift[0])[0]: (*names(*shift[1:3]), shift.branches) for shift in found.shifts()}
    assert shifts == {"X": ("A", "E", 4), "H": ("FG", "F", 1)}


def test_a_branch_that_only_gained_a_taxon_is_the_same():
    true = random_tree(np.random.default_rng(7), 50)
    is_old = np.arange(50) % 4 > 0
    old = GeneTree(np.array(names_for(50))[is_old].tolist(), restricted(true, is_old), np.empty(0))
    found = Difference(old, GeneTree(names_for(50), true, np.empty(0)))
    assert (found.lost, found.gained, list(found.shifts())) == ([], [], [])
    assert len(found.after) == is_old.sum() - 3
