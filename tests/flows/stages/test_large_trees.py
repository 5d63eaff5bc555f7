"""Whole runs by the methods for thousands of taxa, on trees that are cut into small windows."""

import numpy as np
import pytest

import phyloweave
from phyloweave.core.trees import windows
from phyloweave.flows.over_genes import sizing
from phyloweave.flows.stages import supermatrix
from phyloweave.settings import auto
from phyloweave.storage.formats.newick import write_newick
from tests.flows.stages.test_samples import as_folder, farthest_from, flaws, rows_of
from tests.naive.trees import robinson_foulds, splits_of_newick
from tests.networks import network
from tests.synthetic import evolve, random_tree

NAMES = [f"t{taxon:02}" for taxon in range(24)]
FEW = ("--bootstrap", 20)


@pytest.fixture(autouse=True)
def small_limits(monkeypatch):
    monkeypatch.setattr(auto, "MOST_OF_A_SMALL_TREE", 20)
    monkeypatch.setattr(supermatrix, "MOST_AS_TEXT", 20)
    monkeypatch.setattr(windows, "OWN_TAXA", 8)
    monkeypatch.setattr(windows, "_OUTSIDERS", 4)


@pytest.fixture
def sound():
    random = np.random.default_rng(5)
    tree = random_tree(random, len(NAMES), 0.015)
    return write_newick(tree, NAMES), [evolve(random, tree, 400) for _ in range(25)]


def test_both_methods_give_the_same_results(run_default, sound, tmp_path):
    true, genes = sound
    for number, gene in enumerate(genes):
        gene[number % 7 :: 7] = ord("-")
    folder = as_folder(genes, tmp_path / "genes", NAMES)
    large, small = run_default(folder, *FEW), run_default(folder, *FEW, "--large-tree", "no")
    assert [done.record["chosen"]["is_large"] for done in (large, small)] == [True, False]
    for name in ("distance", "coalescent", "concatenation"):
        found, expected = (splits_of_newick(done.text(name)) for done in (large, small))
        assert found == pytest.approx(expected, abs=0.003)
    assert robinson_foulds(large.newick, true) == 0
    assert large.record["verdicts"] == small.record["verdicts"]
    for score in ("log_likelihood", "quartet_score"):
        assert large.record[score] == pytest.approx(small.record[score], rel=1e-3)
    assert {row["bootstrap"] for row in large.table("coalescent").values()} == {""}
    assert "only the species tree has replicates" in large.stderr
    assert "parsimony proposed within a radius" in (large.out / "report.html").read_text()

    assert not (large.out / "supermatrix.phy").exists()
    stored, expected = (phyloweave.open_store(done.out) for done in (large, small))
    np.testing.assert_allclose(
        stored.supermatrix.distance, expected.supermatrix.distance, atol=0.02
    )
    with pytest.raises(KeyError, match="a large run keeps none"):
        stored.gene("g000")
    again = run_default("--config", large.out / "run.json", "--export", "matrices", "--workers", 3)
    np.testing.assert_allclose(again.matrix[1], stored.supermatrix.distance, rtol=1e-6)
    assert again.files(["bootstrap.nwk", "branches.tsv"]) == large.files(
        ["bootstrap.nwk", "branches.tsv"]
    )


def test_a_sample_is_contaminated_from_another_window(run_default, sound, tmp_path):
    true, genes = sound
    source = farthest_from(0, genes)
    for gene in genes[::5]:
        gene[0] = gene[source]
    done = run_default(
        as_folder(genes, tmp_path / "genes", NAMES), *FEW, "--analysis", "coalescent"
    )
    assert flaws(done) == {"t00": "contaminated"}
    assert done.table("taxa")["t00"]["contaminant"] == NAMES[source]
    assert (robinson_foulds(done.newick, true), rows_of(done, "gene_flow")) == (0, [])


def test_gene_flow_is_found_in_windows(run_default, tmp_path):
    made = network(1, [0.3])
    (tmp_path / "trees").write_text("\n".join(write_newick(tree, NAMES) for tree in made.genes))
    large, small = (run_default(tmp_path / "trees", *FEW, "--large-tree", w) for w in ("yes", "no"))
    found, expected = rows_of(large, "gene_flow")[0], rows_of(small, "gene_flow")[0]
    assert (found["recipient"], found["donor"]) == (expected["recipient"], expected["donor"])
    assert float(found["share"]) == pytest.approx(float(expected["share"]), abs=0.08)
    assert robinson_foulds(large.newick, small.newick) == 0
    child, donor = (found[end].split(",")[0] for end in ("recipient", "donor"))
    other = next(name for name in NAMES if name not in (child, donor))
    tested = run_default(
        tmp_path / "trees", "--bootstrap", 0, "--hybrid", f"{child},{other},{donor}"
    )
    assert rows_of(tested, "hybrid_tests")[0]["hybrid"] == child


def test_a_named_method_stays_exact(run_default, sound, tmp_path):
    folder = as_folder(sound[1][:3], tmp_path / "genes", NAMES)
    assert not run_default(folder, "--method", "mvr", "--bootstrap", 0).record["chosen"]["is_large"]
    said = run_default(folder, "--method", "mvr", "--large-tree", "yes", expect=2).stderr
    assert "cannot go with an option of the distance tree" in said


def test_proteins_with_site_profiles_and_a_tree_to_score(run_default, tmp_path):
    random = np.random.default_rng(1)
    tree = random_tree(random, len(NAMES), 0.05)
    folder = as_folder(
        [evolve(random, tree, 200, protein=True) for _ in range(3)], tmp_path / "genes", NAMES
    )
    (tmp_path / "mine").write_text(f"(({','.join(NAMES[:5])}),{','.join(NAMES[5:])});")
    done = run_default(folder, *FEW, "--site-profiles", 2, "--score-tree", tmp_path / "mine")
    assert robinson_foulds(done.text("concatenation"), write_newick(tree, NAMES)) == 0
    assert [row["verdict"] for row in done.table("branches").values()] == ["contradicted"]
    assert done.record["chosen"]["is_large"]


def test_the_workers_share_a_giant_gene(run_default, sound, tmp_path, monkeypatch):
    folder = as_folder([np.hstack(sound[1][:4]), sound[1][4]], tmp_path / "genes", NAMES)
    whole = run_default(folder, *FEW, "--gene-trees")
    monkeypatch.setattr(sizing, "GIANT", 20_000)
    shared = run_default(folder, *FEW, "--gene-trees", "--workers", 3)
    assert splits_of_newick(shared.newick) == pytest.approx(
        splits_of_newick(whole.newick), abs=1e-3
    )
    ours, theirs = (
        splits_of_newick(done.text("gene_trees").split()[0]) for done in (shared, whole)
    )
    assert ours == pytest.approx(theirs, abs=1e-3)
    assert 0 < shared.record["log_likelihood"] - whole.record["log_likelihood"] < 25
    alone, names = run_default(folder, *FEW, "--gene-trees", "--workers", 1), shared.record["files"]
    assert alone.files(names) == shared.files(names)
