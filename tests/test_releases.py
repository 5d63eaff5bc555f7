"""The store of every release keeps opening.

Each release's archive has six simulated `genes`, and the `out` that it made of them with OPTIONS.
"""

import json
import tarfile

import numpy as np
import pytest
import xarray as xr

import phyloweave
from tests.helpers import ROOT, Run

FIXTURES = ROOT / "tests" / "fixtures"
OPTIONS = ("--bootstrap", 4, "--gene-trees", "--outgroup", "taxon_1")
DEFAULT_ANALYSIS = {"ddeb378": "distance", "1ad3b5e": "all", "963658a": "all"}


@pytest.fixture(params=DEFAULT_ANALYSIS)
def release(request):
    return request.param


@pytest.fixture
def released(release, tmp_path):
    with tarfile.open(FIXTURES / f"run-{release}.tar.xz") as archive:
        archive.extractall(tmp_path / "released", filter="data")
    return tmp_path / "released" / "genes", Run(tmp_path / "released" / "out")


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


def test_a_released_store_is_drawn_and_shown(cli, released, tmp_path):
    old = released[1]
    assert cli("draw", old.out, "--out", tmp_path / "old.svg").returncode == 0
    assert "taxon_1" in (tmp_path / "old.svg").read_text().replace(" ", "_")
    assert "6 genes" in phyloweave.open_store(old.out)._repr_html_()


def test_a_rerun_on_a_released_store_gives_the_files_of_a_fresh_run(run, release, released):
    genes, old = released
    options = (genes, *OPTIONS, "--analysis", DEFAULT_ANALYSIS[release])
    again = run(*options, out=old.out)
    assert again.all_files() == run(*options).all_files()
    assert again.record["previous"]["rf"] == 0
    assert not (old.out / "edited-results").exists()
