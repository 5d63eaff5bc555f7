"""The two promises: programs written for a release keep working, and its stores keep opening.

The archive has six simulated `genes`, and the `out` that release ddeb378 made of them with OPTIONS.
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


@pytest.fixture
def released(tmp_path):
    with tarfile.open(FIXTURES / "run-ddeb378.tar.xz") as archive:
        archive.extractall(tmp_path / "released", filter="data")
    return tmp_path / "released" / "genes", Run(tmp_path / "released" / "out")


def test_nothing_that_was_released_has_gone(run, released):
    promised = set((FIXTURES / "interface-ddeb378.txt").read_text().splitlines())
    assert len(promised) > 400
    assert not promised - interface.facts(run(released[0], *OPTIONS).out)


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
    np.testing.assert_array_equal(store.supermatrix.distance, old.matrix[1])
    assert store.genes.gene.values.tolist() == list(old.table("genes"))
    assert store.taxa.taxon.values.tolist() == list(old.table("taxa"))
    assert store.branches.taxa.values.tolist() == [
        r["taxa"] for r in old.table("branches").values()
    ]
    assert store.outliers.sizes["outlier"] == len(old.table("outliers"))
    for file in genes.iterdir():
        xr.testing.assert_allclose(store.gene(file.stem), phyloweave.distances(file), rtol=1e-6)


def test_a_rerun_reuses_a_released_stores_work(run, released):
    genes, old = released
    before = old.files(["species.nwk", "bootstrap.nwk", "gene_trees.nwk"])
    again = run(genes, *OPTIONS, out=old.out)
    assert (again.record["genes_reused"], again.record["replicates_reused"]) == (6, 4)
    assert again.record["previous"]["rf"] == 0
    assert again.files(["bootstrap.nwk", "gene_trees.nwk"]).items() < before.items()
