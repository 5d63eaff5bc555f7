"""Against answers recorded from ape, phangorn and PHYLIP; fixtures/outside/make.py says how."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import phyloweave
from tests.naive.trees import splits_of_newick

HERE = Path(__file__).parent / "fixtures" / "outside"


def assert_distances(alignment, answer, tolerance, **settings):
    ours = phyloweave.distances(HERE / f"{alignment}.fasta", **settings)
    np.testing.assert_allclose(ours, np.loadtxt(HERE / f"{answer}.txt"), rtol=tolerance)


@pytest.mark.parametrize("model", ["p", "jc69", "k2p", "f84", "tn93", "logdet"])
def test_dist_dna(model):
    assert_distances(
        "dna_complete" if model == "logdet" else "dna", f"ape_{model}", 1e-10, model=model
    )


@pytest.mark.parametrize("model", ["jc69", "k2p", "tn93"])
def test_dist_dna_with_gamma(model):
    assert_distances("dna", f"ape_{model}_gamma", 1e-10, model=model, gamma=0.64)


@pytest.mark.parametrize(
    ("answer", "gamma"), [("protdist_jtt", None), ("protdist_jtt_gamma", 0.64)]
)
def test_protdist(answer, gamma):
    # Up to 0.8% apart. phangorn, which shares our table of JTT, agrees far more closely.
    assert_distances("protein", answer, 0.01, model="jtt", gamma=gamma)


@pytest.mark.parametrize("model", ["jtt", "wag", "lg"])
def test_phangorn(model):
    assert_distances("protein", f"phangorn_{model}", 1e-4, model=model)


# On other inputs BIONJ's last few lengths can differ by 1e-3, as rounding settles ape's last tie.
@pytest.mark.parametrize(("method", "tolerance"), [("nj", 1e-9), ("bionj", 1e-7), ("mvr", 1e-9)])
def test_trees(method, tolerance):
    matrices = (np.loadtxt(HERE / f"{name}.txt") for name in ("distance", "variance"))
    names = [f"t{i:02}" for i in range(14)]
    tree = phyloweave.build_tree(*matrices, names=names, method=method, keep_negative=True)
    expected = splits_of_newick((HERE / f"ape_{method}.nwk").read_text())
    assert splits_of_newick(tree.newick) == pytest.approx(expected, abs=tolerance)


def test_sdm_with_unit_lengths():
    files = [np.loadtxt(HERE / f"gene{gene}.txt") for gene in range(5)]
    genes = [xr.DataArray(rows[1:], [rows[0].astype(int)] * 2) for rows in files]
    result = phyloweave.combine(genes, combine="ssm", scale_constraint="sum")
    for name in ("distance", "variance"):
        np.testing.assert_allclose(result[name], np.genfromtxt(HERE / f"ape_sdm_{name}.txt"), 1e-6)
