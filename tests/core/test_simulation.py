"""The simulator, against the distributions that it claims."""

import shlex
from collections import Counter

import numpy as np
import pytest
from scipy.linalg import expm

import phyloweave
from phyloweave.core.sequences.alignment import RESIDUES
from phyloweave.core.simulation.sequences import _descend, evolve, rate_matrix
from phyloweave.core.trees.tree import Tree
from tests.helpers import ROOT, read_fasta
from tests.naive.trees import parse, robinson_foulds, splits_of_newick
from tests.synthetic import random_tree

PAIR = Tree(np.array([2, 2, -1]), np.array([0.1, 0.4, 0]), 2)


def test_the_kernel_applies_each_event_in_turn():
    random = np.random.default_rng(1)
    tree, jumps = random_tree(random, 6), np.sort(random.random((4, 3)))
    states, events = random.integers(0, 4, (10, 5), np.uint8), np.arange(10) * 7
    site, luck = random.integers(0, 5, 63), random.random(63)

    def naive(node):
        row = states[-1].copy() if tree.parent[node] == 9 else naive(tree.parent[node])
        for event in range(7 * node, 7 * node + 7):
            row[site[event]] = np.searchsorted(jumps[row[site[event]]], luck[event])
        return row

    _descend(tree.parent, states, events, site, luck, jumps)
    np.testing.assert_array_equal(states[:9], [naive(node) for node in range(9)])


@pytest.mark.parametrize("model", ["jc69", "k2p", "hky", "poisson", "lg"])
def test_site_patterns_follow_the_matrix_exponential(model):
    rates, frequency = rate_matrix(model)
    letters = RESIDUES["dna" if len(rates) == 4 else "protein"]
    counts = Counter(
        zip(*evolve(np.random.default_rng(1), PAIR, 200_000, model).tolist(), strict=True)
    )
    found = np.array([[counts[a, b] for b in letters] for a in letters])
    expected = 200_000 * frequency[:, None] * expm(0.5 * rates)
    assert ((found - expected) ** 2 / expected).mean() < 2.2


@pytest.mark.parametrize("gamma", [None, 0.5])
@pytest.mark.parametrize(("model", "estimator"), [("k2p", "k2p"), ("hky", "tn93"), ("wag", "wag")])
def test_distances_estimate_the_true_path_lengths(model, estimator, gamma):
    settings = {"taxa": 5, "genes": 1, "sites": 100_000, "deletion": 0, "diameter": 0.25}
    tree, genes, rates = phyloweave.simulate(**settings, rates="2", model=model, gamma=gamma)
    truth = phyloweave.distances(tree).sortby(["taxon", "other_taxon"]).values
    assert (truth.max(), rates) == (pytest.approx(0.25), {"gene_1": 2})
    found = phyloweave.distances(genes["gene_1"], model=estimator, gamma=gamma)
    np.testing.assert_allclose(found, 2 * truth, rtol=0.04, atol=0.002)


def test_trees_have_yule_shapes_and_the_protocols_length():
    trees = [phyloweave.simulate(seed=seed).tree for seed in range(60)]
    assert [sum(splits_of_newick(tree).values()) for tree in trees] == pytest.approx([1] * 60)
    cherries = [sum(len(side) in (2, 46) for side in splits_of_newick(tree)) for tree in trees]
    assert np.mean(cherries) == pytest.approx(48 / 3, abs=0.6)  # Uniform trees would have 12.4.
    assert {len(parse(tree).seed_node.child_nodes()) for tree in trees} == {3}


def presence(**settings):
    genes = phyloweave.simulate(sites=1, **settings).genes
    taxa = [f"taxon_{i + 1:02}" for i in range(settings["taxa"])]
    return np.array([[taxon in gene for taxon in taxa] for gene in genes.values()])


def test_uniform_and_uneven_deletion():
    even = presence(taxa=48, genes=300, deletion=0.75)
    assert even.mean() == pytest.approx(0.25, abs=0.01)
    assert even.mean(0).max() < 0.35
    assert presence(taxa=10, genes=50, deletion=0.99).sum(1).tolist() == [4] * 50
    # Criscuolo & Gascuel give these for the data of Driskell et al.: 2777, 3, 59 and 121.
    uneven = presence(taxa=69, genes=254, deletion=0.84, uneven=True)
    by_taxon, by_gene = uneven.mean(0), uneven.sum(1)
    found = uneven.sum(), sum(by_taxon > 0.5), max(by_gene), sum(by_gene <= 5)
    assert found == pytest.approx((2777, 3, 59, 121), rel=0.1, abs=2)


def test_gaps_are_at_the_ends_and_change_no_residue():
    settings = {"taxa": 60, "genes": 10, "sites": "300-400", "seed": 3}
    whole, gappy = (
        phyloweave.simulate(**settings, deletion=0),
        phyloweave.simulate(**settings, gaps=0.4),
    )
    assert whole.tree == gappy.tree
    rows = [
        (row, whole.genes[name][t]) for name, gene in gappy.genes.items() for t, row in gene.items()
    ]
    assert np.mean([row.count("-") / len(row) for row, _ in rows]) == pytest.approx(0.4, abs=0.04)
    for row, full in rows:
        assert full[len(row) - len(row.lstrip("-")) :].startswith(row.strip("-"))
    assert len({len(row.lstrip("-")) - len(row) for row, _ in rows}) > 100


def test_the_command_writes_what_the_function_returns(cli, run, tmp_path):
    options = ("--taxa", 9, "--genes", 12, "--sites", "900-1000", "--diameter", 0.5, "--seed", 2)
    assert cli("simulate", "--out", tmp_path / "a", *options, "--model", "jtt").returncode == 0
    made = phyloweave.simulate(
        taxa=9, genes=12, sites=(900, 1000), diameter=0.5, seed=2, model="jtt"
    )
    assert {f.stem: read_fasta(f) for f in (tmp_path / "a" / "genes").iterdir()} == dict(made.genes)
    done = run(tmp_path / "a")
    assert done.record["chosen"]["models"] == {"lg": 12}
    assert robinson_foulds(done.newick, (tmp_path / "a" / "true.nwk").read_text()) == 0
    again = cli("simulate", "--out", tmp_path / "a")
    assert (again.returncode, "already holds genes" in again.stderr) == (2, True)


def test_the_example_comes_from_its_stated_command(cli, tmp_path, monkeypatch):
    command = (ROOT / "examples" / "README.md").read_text().split("`phyloweave ")[1].split("`")[0]
    monkeypatch.chdir(tmp_path)
    cli(*shlex.split(command))
    made = list((tmp_path / "examples").rglob("*.*"))
    assert len(made) == 42
    for path in made:
        assert path.read_bytes() == (ROOT / path.relative_to(tmp_path)).read_bytes()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--taxa", "3"], "--taxa should be greater than or equal to 4"),
        (["--taxa", "999999"], "more than the limit"),
        (["--sites", "9-3"], "--sites must give the lower end first"),
        (["--sites", "many"], "--sites should be a valid integer"),
        (["--sites", "99999999", "--taxa", "20000"], "GiB of memory"),
        (["--deletion", "1"], "--deletion should be less than 1"),
        (["--out", "s3://lab/x"], "--out must be a folder"),
    ],
)
def test_bad_settings(cli, tmp_path, options, cause):
    done = cli("simulate", "--out", tmp_path / "out", *options)
    assert (done.returncode, cause in done.stderr) == (2, True)
    assert not (tmp_path / "out").exists()
