"""The likelihood engine against naive pruning and IQ-TREE, and its search."""

import re
import shutil
import subprocess

import numpy as np
import pytest
from scipy.optimize import minimize, minimize_scalar
from scipy.special import softmax

from phyloweave.core.arrays import square
from phyloweave.core.distance_trees.methods import infer_tree
from phyloweave.core.distances.pairwise import pairwise_distances
from phyloweave.core.likelihood import branch, pruning
from phyloweave.core.likelihood.cat import cat_engine, expected_rates
from phyloweave.core.likelihood.engine import (
    as_tiles,
    equal_weights,
    new_engine,
    only,
    set_model,
    set_rates,
)
from phyloweave.core.likelihood.gamma import gamma_rates
from phyloweave.core.likelihood.gene_tree import Start, likelihood_tree
from phyloweave.core.likelihood.interchange import SPARE_SLOTS, interchange_round, new_quartet
from phyloweave.core.likelihood.models import eigensystem
from phyloweave.core.likelihood.patterns import site_patterns, usable_rows
from phyloweave.core.options import DistanceOptions, LikelihoodOptions, TreeOptions
from phyloweave.core.sequences.alignment import Alignment
from phyloweave.core.sequences.protein_models import exchange_model
from phyloweave.core.simulation import sequences
from phyloweave.core.trees.splits import splits_by_node
from phyloweave.core.trees.tree import Tree, leaf_ranges
from phyloweave.storage.formats.newick import write_newick
from tests.naive import likelihood as naive
from tests.naive.trees import robinson_foulds
from tests.synthetic import evolve, fasta, random_tree

# In the order A, G, C, T. IQ-TREE lists the same as AC, AG, AT, CG, CT, with GT = 1.
GTR = (
    np.array([[0, 5, 1.5, 0.4], [5, 0, 0.8, 1], [1.5, 0.8, 0, 7], [0.4, 1, 7, 0]]),
    np.array([0.35, 0.15, 0.2, 0.3]),
)
MODELS = {"dna": GTR, "protein": exchange_model("lg")}
IN_IQTREE = {"dna": "GTR{1.5,5,0.4,0.8,7}+F{0.35,0.2,0.15,0.3}", "protein": "LG"}
CASES = ("plain", "three taxa", "no length", "ambiguous", "saturated", "2,000 taxa", "two speeds")


def case(name, alphabet):
    random = np.random.default_rng(CASES.index(name))
    n = {"three taxa": 3, "2,000 taxa": 2000, "two speeds": 1200}.get(name, 14)
    tree = random_tree(random, n, {"saturated": 1.5, "two speeds": 0.2}.get(name, 0.05))
    if name == "no length":
        tree.length[random.random(len(tree.length)) < 0.4] = 0
    rows = evolve(random, tree, 12 if n > 100 else 150, protein=alphabet == "protein")
    if (
        name == "two speeds"
    ):  # One side of the tree wants the lowest rate, and the other the highest.
        first, size = leaf_ranges(tree)
        rows[first[:n] < size[:-1].max() // 2] = rows[0]
    if name == "ambiguous":
        codes = b"RYSWKMBDHVNu-?" if alphabet == "dna" else b"BZJXa*-?"
        odd = random.random(rows.shape) < 0.3
        rows[odd] = random.choice(list(codes), odd.sum())
        rows[:, :20] = ord("-")
    return tree, rows


def engine_for(tree, rows, alphabet, shape=0.5, weights=None):
    rates, slots = gamma_rates(shape or np.inf), len(tree.parent) + SPARE_SLOTS
    weights = equal_weights(len(rates)) if weights is None else weights
    engine = new_engine(*as_tiles([site_patterns(rows, alphabet)]), weights, slots)
    set_model(engine, 0, eigensystem(*MODELS[alphabet]))
    set_rates(engine, 0, rates)
    return engine, pruning.as_branches(tree)


def rows_of(characters, partition=None):
    """Named so that they stay in their order."""
    return usable_rows(
        Alignment([f"{i:03}" for i in range(len(characters))], characters, partition)
    )


def look_at(engine, branches, at):
    first, second = branches.ends[at].tolist()
    pruning.face(engine, branches, first, at)
    pruning.face(engine, branches, second, at)
    return branch.tabulate(engine, first, second)


def expected(tree, rows, alphabet, shape=0.5):
    rates = naive.category_rates(shape) if shape else [1]
    return naive.log_likelihood(tree, rows, *MODELS[alphabet], rates)


@pytest.mark.parametrize("alphabet", MODELS)
@pytest.mark.parametrize("name", CASES)
def test_against_naive_pruning(name, alphabet):
    tree, rows = case(name, alphabet)
    for shape in (0.5, None) if name == "plain" else (0.5,):
        engine, branches = engine_for(tree, rows, alphabet, shape)
        wanted = pytest.approx(expected(tree, rows, alphabet, shape), rel=1e-6)
        assert pruning.tree_likelihood(engine, branches) == wanted
        for at in np.random.default_rng(0).permutation(len(branches.length))[:5].tolist():
            scale = look_at(engine, branches, at)
            assert scale + branch.log_likelihood(engine, branches.length[at]) == wanted


@pytest.mark.parametrize("alphabet", MODELS)
def test_each_site_under_categories_of_unequal_weight(alphabet):
    (tree, rows), weights = case("ambiguous", alphabet), np.array([0.6, 0.05, 0.25, 0.1])
    engine, branches = engine_for(tree, rows, alphabet, weights=weights)
    patterns, rates = site_patterns(rows, alphabet), naive.category_rates(0.5)
    columns = naive.letters(patterns.codes, alphabet)
    wanted = naive.by_site(tree, columns, *MODELS[alphabet], rates, weights)
    total = pruning.tree_likelihood(engine, branches)
    assert total == pytest.approx(wanted @ patterns.counts, rel=1e-6)
    found = engine.sites.log_likelihood.ravel()[: len(wanted)]
    np.testing.assert_allclose(found, wanted, rtol=1e-5, atol=1e-5)
    by_rate = naive.by_rate(tree, columns, *MODELS[alphabet], rates) + np.log(weights)[:, None]
    posterior = engine.sites.posterior.reshape(4, -1)[:, : len(wanted)]
    np.testing.assert_allclose(posterior, softmax(by_rate, 0), atol=1e-5)
    at_a_branch = look_at(engine, branches, 3) + branch.log_likelihood(engine, branches.length[3])
    assert at_a_branch == pytest.approx(total, rel=1e-6)


def test_partitions_have_their_own_models_and_rates_on_one_tree():
    tree, rows = case("plain", "dna")
    parts = [
        (rows[:, :40], GTR, np.array([0.1, 0.5, 1, 2])),
        (rows[:, 40:], (1 - np.eye(4), np.full(4, 0.25)), np.array([1, 2, 3, 9.0])),
    ]
    tiles = as_tiles([site_patterns(sites, "dna") for sites, *_ in parts])
    engine = new_engine(*tiles, equal_weights(4), len(tree.parent) + SPARE_SLOTS)
    for p, (_, model, rates) in enumerate(parts):
        set_model(engine, p, eigensystem(*model))
        set_rates(engine, p, rates)
    wanted = [naive.log_likelihood(tree, sites, *model, rates) for sites, model, rates in parts]
    branches = pruning.as_branches(tree)
    alone = [pruning.tree_likelihood(only(engine, p), branches) for p in range(2)]
    assert alone == pytest.approx(wanted, rel=1e-6)
    assert pruning.tree_likelihood(engine, branches) == pytest.approx(sum(wanted), rel=1e-6)
    at_a_branch = look_at(engine, branches, 5) + branch.log_likelihood(engine, branches.length[5])
    assert at_a_branch == pytest.approx(sum(wanted), rel=1e-6)


@pytest.mark.parametrize("name", ["plain", "ambiguous"])
def test_under_cat_runs_of_tiles_have_their_expected_rates(name):
    tree, rows = case(name, "protein")
    rows, model = np.unique(rows, axis=1), MODELS["protein"]
    mixture, branches = engine_for(tree, rows, "protein")
    patterns, rates = site_patterns(rows, "protein"), naive.category_rates(0.5)
    pruning.tree_likelihood(mixture, branches)
    engine = cat_engine(
        expected_rates(mixture), patterns, eigensystem(*model), len(mixture.partials)
    )
    letters = naive.letters(patterns.codes, "protein")
    chances = softmax(naive.by_rate(tree, letters, *model, rates), 0)
    posterior, wanted = rates @ chances, 0
    ranking, tiles = np.argsort(posterior, kind="stable"), -(-len(posterior) // 16)
    for k, run in enumerate(np.split(ranking, 16 * (tiles * np.arange(1, 4) // 4))):
        rate = np.average(posterior[run], weights=patterns.counts[run])
        assert engine.models.rates[k, 0] == pytest.approx(rate, rel=1e-4)
        wanted += naive.by_rate(tree, letters[:, run], *model, [rate])[0] @ patterns.counts[run]
    assert pruning.tree_likelihood(engine, branches) == pytest.approx(wanted, rel=1e-5)
    scale, length = look_at(engine, branches, 4), branches.length[4]
    assert scale + branch.log_likelihood(engine, length) == pytest.approx(wanted, rel=1e-5)
    low, middle, high = (branch.log_likelihood(engine, t) for t in (0.19, 0.2, 0.21))
    differences = (high - low) / 0.02, (high - 2 * middle + low) / 1e-4
    assert branch.derivatives(engine, 0.2) == pytest.approx(differences, rel=0.05)


@pytest.mark.skipif(not shutil.which("iqtree2"), reason="IQ-TREE is absent")
@pytest.mark.parametrize("alphabet", MODELS)
@pytest.mark.parametrize("name", ["plain", "no length", "ambiguous", "2,000 taxa"])
def test_against_iqtree(name, alphabet, tmp_path):
    tree, rows = case(name, alphabet)
    names = [f"t{i}" for i in range(len(rows))]
    (tmp_path / "rows").write_text(fasta(names, rows))
    (tmp_path / "tree").write_text(write_newick(tree, names))
    options = [
        "-m",
        f"{IN_IQTREE[alphabet]}+G4{{0.5}}",
        "-st",
        "DNA" if alphabet == "dna" else "AA",
    ]
    command = ["iqtree2", "-s", "rows", "-te", "tree", "-blfix", "-keep-ident", *options]
    subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
    theirs = re.search(r"likelihood of the tree: (\S+)", (tmp_path / "rows.iqtree").read_text())
    ours = pruning.tree_likelihood(*engine_for(tree, rows, alphabet))
    assert ours == pytest.approx(float(theirs[1]), rel=1e-5)


@pytest.mark.parametrize("alphabet", MODELS)
def test_a_branchs_derivatives_and_best_length(alphabet):
    tree, rows = case("no length", alphabet)
    engine, branches = engine_for(tree._replace(length=tree.length + 1e-6), rows, alphabet)
    rates = naive.category_rates(0.5)
    for at in (0, 3, 4, 9):

        def at_length(length, node=branches.ends[at, 0]):
            lengths = np.where(np.arange(len(tree.length)) == node, length, tree.length + 1e-6)
            return naive.log_likelihood(
                tree._replace(length=lengths), rows, *MODELS[alphabet], rates
            )

        look_at(engine, branches, at)
        low, middle, high = map(at_length, (0.0199, 0.02, 0.0201))
        differences = (high - low) / 2e-4, (high - 2 * middle + low) / 1e-8
        assert branch.derivatives(engine, 0.02) == pytest.approx(differences, rel=2e-3, abs=0.1)
        best = minimize_scalar(lambda t: -at_length(t), bounds=(1e-6, 1), options={"xatol": 1e-4})
        for guess in (1e-6, 0.02, 5.0):
            assert at_length(branch.best_length(engine, guess)) > -best.fun - 0.02


def test_abayes_is_the_share_of_three_fully_fitted_quartets():
    random, rates = np.random.default_rng(3), naive.category_rates(0.5)
    tree = Tree(np.array([4, 4, 5, 5, 5, -1]), np.array([0.1, 0.1, 0.1, 0.1, 0.02, 0]), 4)
    rows = evolve(random, tree, 200)

    def fitted(order):
        def loss(lengths):
            fitting = tree._replace(length=np.append(lengths, 0))
            return -naive.log_likelihood(fitting, rows[order], *GTR, rates)

        return -minimize(loss, tree.length[:-1], bounds=[(1e-6, 1)] * 5).fun

    orders = ([0, 1, 2, 3], [0, 2, 1, 3], [0, 3, 2, 1])
    odds = np.exp((found := np.array(list(map(fitted, orders)))) - found.max())
    assert 0.4 < 1 / odds.sum() < 0.99
    for order in orders:
        engine, branches = engine_for(tree, rows[order], "dna")
        pruning.improve_lengths(engine, branches)
        moves = interchange_round(engine, branches, new_quartet(), np.ones(5, bool))
        assert moves == (order != orders[odds.argmax()])
        assert np.nanmax(branches.support) == pytest.approx(1 / odds.sum(), abs=0.02)


@pytest.mark.parametrize("alphabet", MODELS)
def test_interchanges_only_gain_and_keep_the_partials_right(alphabet):
    _, rows = case("plain", alphabet)
    engine, branches = engine_for(random_tree(np.random.default_rng(9), 14), rows, alphabet)
    pending, before = np.ones(len(branches.length), bool), -np.inf
    while interchange_round(engine, branches, new_quartet(), pending):
        now = look_at(engine, branches, 0) + branch.log_likelihood(engine, branches.length[0])
        assert now == pytest.approx(
            expected(pruning.as_tree(branches)[0], rows, alphabet), rel=1e-6
        )
        assert now > before
        before = now
    assert np.isfinite(before)


@pytest.mark.parametrize(("model", "shape"), [("hky", 0.35), ("lg", 1.5)])
def test_a_long_gene_gives_its_tree_its_lengths_and_its_shape(model, shape):
    random = np.random.default_rng(1)
    tree = random_tree(random, 12, 0.08)
    rows = sequences.evolve(random, tree, {"hky": 20_000, "lg": 3000}[model], model, shape)
    gene, (fitted,) = likelihood_tree(rows_of(rows), LikelihoodOptions())
    true, ours = (dict(zip(splits_by_node(t), t.length, strict=True)) for t in (tree, gene.tree))
    assert ours == pytest.approx(true | {0: 0}, rel=0.2, abs=0.01)
    assert gene.tree.length.sum() == pytest.approx(tree.length[:-1].sum(), rel=0.04)
    assert gene.support[12:-1].min() > 0.99
    assert fitted.shape == pytest.approx(shape, rel=0.12)


def test_branches_among_identical_sequences_have_no_support():
    rows = case("plain", "dna")[1][[0, 0, 0, 0, 1, 2, 3]]
    gene = likelihood_tree(rows_of(rows), LikelihoodOptions()).gene
    supports = dict(zip(splits_by_node(gene.tree)[7:-1], gene.support[7:-1], strict=True))
    within = [support for split, support in supports.items() if split < 0b1111]
    assert within == pytest.approx([1 / 3] * 2, abs=0.002)


def test_deep_dna_ends_nearer_the_truth_than_from_distances_with_gamma_rates():
    random, wrong = np.random.default_rng(0), np.zeros(2)
    for _ in range(8):
        truth, names = random_tree(random, 30, 0.1), [f"t{k:02}" for k in range(30)]
        truth.length[:30] = 0.8
        rows = usable_rows(Alignment(names, sequences.evolve(random, truth, 300, "hky", 1.0)))
        distance = square(pairwise_distances(rows.encoded, DistanceOptions(gamma=0.5))[0], 30)
        corrected = Start(distance, infer_tree(distance, None, TreeOptions("bionj", refine="nni")))
        for k, start in enumerate((None, corrected)):
            found = likelihood_tree(rows, LikelihoodOptions(), start).gene.tree
            wrong[k] += robinson_foulds(write_newick(found, names), write_newick(truth, names))
    assert wrong[0] < 0.9 * wrong[1]
