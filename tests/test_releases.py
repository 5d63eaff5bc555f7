"""The two promises: programs written for a release keep working, and its stores keep opening.

Each release's archive has six simulated `genes`, and the `out` that it made of them with OPTIONS.
"""

import json
import tarfile

import numpy as np
import pytest
import xarray as xr

import phyloweave
from tests import interface
from tests.helpers import ROOT, Run

FIXTURES = ROOT / "tests" / "fixtures"
OPTIONS = ("--bootstrap", 4, "--gene-trees", "--outgroup", "taxon_1")
DEFAULT_ANALYSIS = {"ddeb378": "distance", "1ad3b5e": "all"}


@pytest.fixture(params=DEFAULT_ANALYSIS)
def release(request):
    return request.param


@pytest.fixture
def released(release, tmp_path):
    with tarfile.open(FIXTURES / f"run-{release}.tar.xz") as archive:
        archive.extractall(tmp_path / "released", filter="data")
    return tmp_path / "released" / "genes", Run(tmp_path / "released" / "out")


def test_nothing_that_was_released_has_gone(run, release, released):
    promised = set((FIXTURES / f"interface-{release}.txt").read_text().splitlines())
    assert len(promised) > 400
    done = run(released[0], *OPTIONS, "--analysis", DEFAULT_ANALYSIS[release])
    assert not promised - interface.facts(done.out)


def test_a_released_store_opens_whole(released):
    genes, old = released
    store = phyloweave.open_store(old.out)
    assert store.record == json.loads((old.out / "run.json").read_text())
    for name, trees in (
        ("species", [store.tree.newick]),
        ("consensus", [store.consensus.newick]),
        ("bootstrap", store.bootstrap.newick.values.tolist()),
        ("gene_trees", store.gene_trees.newick.values.tolist()),
    ):
        assert trees == (old.out / f"{name}.nwk").read_text().split()
    for name, tree in store.trees.items():
        assert tree.newick in {file.read_text().strip() for file in old.out.glob("*.nwk")}, name
    np.testing.assert_array_equal(store.supermatrix.distance, old.matrix[1])
    assert store.genes.gene.values.tolist() == list(old.table("genes"))
    assert store.taxa.taxon.values.tolist() == list(old.table("taxa"))
    assert store.branches.taxa.values.tolist() == [
        r["taxa"] for r in old.table("branches").values()
    ]
    assert store.outliers.sizes["outlier"] == len(old.table("outliers"))
    for file in genes.iterdir():
        xr.testing.assert_allclose(store.gene(file.stem), phyloweave.distances(file), rtol=1e-6)


def test_a_rerun_reuses_a_released_stores_work(run, release, released):
    """All but the gene trees of 1ad3b5e, whose models were not fitted by likelihood."""
    genes, old = released
    same = {"ddeb378": ["bootstrap.nwk", "gene_trees.nwk"], "1ad3b5e": ["distance.nwk"]}[release]
    before, patterns = old.files(same), set(old.out.glob("store.zarr/patterns/*"))
    again = run(genes, *OPTIONS, "--analysis", DEFAULT_ANALYSIS[release], out=old.out)
    assert (again.record["genes_reused"], again.record["replicates_reused"]) == (6, 4)
    assert set(again.out.glob("store.zarr/patterns/*")) == patterns
    assert again.files(same) == before
