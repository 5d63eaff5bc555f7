"""The command line, the TOML file and the Python API."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import phyloweave
from phyloweave.settings.model import RunSettings
from tests.helpers import Run, read_fasta
from tests.naive.trees import splits_of_newick
from tests.servers import COMMAND


def imported_by(*arguments):
    command = [sys.executable, "-X", "importtime", *COMMAND[1:], *map(str, arguments)]
    log = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    return {line.rpartition("|")[2].strip().partition(".")[0] for line in log.splitlines()}


@pytest.mark.parametrize("arguments", [["--help"], ["run", "--help"]])
def test_help_is_light(arguments):
    modules = imported_by(*arguments)
    assert "typer" in modules
    assert not modules & {"numba", "dask", "distributed", "prefect", "xarray"}


def test_direct_needs_neither_prefect_nor_a_cluster(genes, tmp_path):
    modules = imported_by("run", genes, "--out", tmp_path / "out", "--direct", "--bootstrap", 2)
    assert "numba" in modules
    assert not modules & {"distributed", "prefect"}


def test_every_setting_is_an_option(cli):
    text = cli("run", "--help").stdout
    assert [n for n in RunSettings.model_fields if f"--{n.replace('_', '-')}" not in text] == [
        "inputs"
    ]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (
            ["--method", "upgma"],
            "--method should be 'auto', or should be 'nj', 'unj', 'bionj', 'mvr', 'stc'",
        ),
        (["--bootstrap", "-1"], "--bootstrap should be greater than or equal to 0"),
        (["--gamma", "0"], "--gamma should be greater"),
        (["--gamma", "nan"], "--gamma should be"),
        (["--gamma", "1", "--model", "p"], "the model p has no form with --gamma"),
        (["--taxon-pattern", "abc"], "--taxon-pattern needs a group"),
        (["--taxon-pattern", "("], "--taxon-pattern is not a regular expression"),
        (["--scheduler", "tcp://127.0.0.1:1"], "cannot go with --direct"),
        (["--taxon-map", "absent.tsv"], "absent.tsv: cannot be read"),
        (["absent"], "absent: no such file or folder"),
        (["--nonesuch"], "--nonesuch"),
    ],
)
def test_bad_usage(run, genes, options, cause):
    done = run(genes, *options, expect=2)
    assert cause in done.stderr
    assert not done.out.exists()


@pytest.mark.parametrize(
    "url", ["s3://me:hunter2@lab/x", "s3://me:a/hunter2@lab/x", "az://lab/x?sig=hunter2"]
)
def test_credentials_in_an_address_go_nowhere(run, genes, url):
    for arguments in ([url], [genes, "--taxon-map", url]):
        done = run(*arguments, expect=2)
        assert "must hold no credentials" in done.stderr
        assert "hunter2" not in done.stderr
        assert not done.out.exists()


def test_a_config_file_with_options_on_top(cli, run, genes, tmp_path):
    config = tmp_path / "run.toml"
    config.write_text(
        'inputs = ["genes"]\nout = "mine"\ndirect = true\nbootstrap = 3\nmodel = "p"\n'
    )
    assert cli("run", "--config", config, "--model", "k2p").returncode == 0
    assert Run(tmp_path / "mine").files() == run(genes, "--bootstrap", 3, "--model", "k2p").files()
    config.write_text("bootstraps = 3\n")
    assert (
        f"{config}: bootstraps is not a setting; did you mean bootstrap?"
        in cli("run", "--config", config).stderr
    )


def test_standard_input(cli, genes):
    matrix = cli("distances", genes / "gene_1.fasta").stdout
    piped = subprocess.check_output([*COMMAND, "tree", "-"], input=matrix, text=True)
    assert piped == cli("tree", genes / "gene_1.fasta").stdout


def test_the_steps_of_the_api_equal_a_run(genes, tmp_path):
    store = phyloweave.run(genes, tmp_path / "out", bootstrap=0, direct=True, refine="none")
    matrices = {
        file.stem: phyloweave.distances(read_fasta(file)) for file in sorted(genes.iterdir())
    }
    assert phyloweave.build_tree(phyloweave.combine(genes)).newick == store.tree.newick
    for combined in (phyloweave.combine(matrices), phyloweave.combine(genes)):
        xr.testing.assert_allclose(
            combined.drop_dims(["gene", "outlier"]), store.supermatrix, rtol=1e-6
        )
        xr.testing.assert_allclose(combined.rate, store.genes.rate, rtol=1e-6)
        expected = pytest.approx(splits_of_newick(store.tree.newick), rel=1e-5)
        assert splits_of_newick(phyloweave.build_tree(combined).newick) == expected


def test_matrices_of_any_library():
    skbio = pytest.importorskip("skbio")
    names, values = (
        list("dcba"),
        np.array([[0, 3, 6, 7], [3, 0, 7, 8], [6, 7, 0, 7], [7, 8, 7, 0.0]]),
    )
    expected = "((a:4,b:3):2,c:2,d:1);"
    assert phyloweave.build_tree(values, names=names).newick == expected
    holed = phyloweave.distances(np.ma.masked_equal(values, 8))
    np.testing.assert_array_equal(holed.isnull(), values == 8)
    frame = pd.DataFrame(values, names, names)
    for matrix in (
        frame,
        frame[sorted(names)],
        frame.astype("Float64"),
        xr.DataArray(frame),
        skbio.DistanceMatrix(values, names),
    ):
        assert phyloweave.build_tree(matrix, values**2).newick == expected
        assert phyloweave.combine([matrix, matrix]).distance.loc["d", "b"] == 6
    np.testing.assert_allclose(phyloweave.combine([values, 3 * values]).distance, 2 * values)


def test_sequences_in_any_container():
    rows = ["ACGTACGTAC", "ACGTACGTAA", "ACGTACGTTA"]
    expected = phyloweave.distances(dict(zip("zyx", rows, strict=True)), model="p")
    assert expected.loc["z"].values.tolist() == [0, 0.1, 0.2]
    for form in (rows, np.array([list(row) for row in rows]), np.array(rows, "S")):
        xr.testing.assert_identical(
            phyloweave.distances(form, names=list("zyx"), model="p"), expected
        )


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: phyloweave.build_tree(np.ones((2, 3))), "square matrix"),
        (lambda: phyloweave.build_tree(1 - np.eye(3), names=["a"]), "a name for each"),
        (lambda: phyloweave.build_tree(1 - np.eye(3), np.full((3, 3), np.nan)), "no variance"),
        (lambda: phyloweave.combine([]), "no genes"),
        (lambda: phyloweave.distances({"a": "AC"}, modle="p"), "did you mean model"),
    ],
)
def test_bad_arguments(call, cause):
    with pytest.raises(phyloweave.InputError, match=cause):
        call()
