"""Settings do what they say."""

import json

import numpy as np
import pytest

import phyloweave
from phyloweave.settings.model import RunSettings
from phyloweave.settings.validation import run_settings
from tests.helpers import Run, as_fasta, read_fasta, write_genes


@pytest.mark.parametrize(
    ("name", "typed", "meant"),
    [
        ("bootstrap", "1,000", 1000),
        ("bootstrap", "1.000", 1000),
        ("bootstrap", "1e3", 1000),
        ("min_gene_occupancy", "50%", 0.5),
        ("min_taxon_coverage", "0,25", 0.25),
        ("gamma", "1,125", 1.125),
        ("taxon_map", "1,000", "1,000"),
    ],
)
def test_numbers_as_people_type_them(name, typed, meant):
    assert (
        getattr(run_settings({"inputs": ".", "out": ".", name: typed}, None, print), name) == meant
    )


def test_gamma_is_estimated_under_any_model():
    (gene,) = phyloweave.simulate(genes=1, gamma=0.5, sites=2000, rates=5).genes.values()
    assert "gamma" not in phyloweave.distances(gene, model="k2p").attrs
    found = phyloweave.distances(gene, model="k2p", gamma="estimate")
    assert found.gamma == phyloweave.distances(gene).gamma
    np.testing.assert_array_equal(found, phyloweave.distances(gene, model="k2p", gamma=found.gamma))
    assert "gamma" not in phyloweave.distances(gene, model="p", gamma="estimate").attrs


@pytest.mark.parametrize(
    "options", [{}, {"model": "k2p", "analysis": "all"}, {"analysis": "distance"}]
)
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_run_can_be_repeated_from_its_record(tmp_path, options):
    write_genes(phyloweave.simulate(taxa=7, genes=5, gamma=0.5).genes, genes := tmp_path / "genes")
    first = phyloweave.run(genes, tmp_path / "first", bootstrap=3, direct=True, **options)
    phyloweave.run(out=tmp_path / "again", config=tmp_path / "first" / "run.json", direct=True)
    expected, chosen = Run(tmp_path / "first"), first.record["chosen"]
    assert Run(tmp_path / "again").files() == expected.files()
    if "model" not in options:
        given = {
            k: v for k, v in chosen.items() if k in RunSettings.model_fields and k != "gene_trees"
        }
        (model,) = chosen["models"]
        phyloweave.run(genes, tmp_path / "typed", bootstrap=3, direct=True, model=model, **given)
        assert Run(tmp_path / "typed").files() == expected.files()


def test_a_file_is_checked_together_with_the_command_line(run, genes, tmp_path):
    (file := tmp_path / "run.toml").write_text('model = "p"\ngamma = 0.5\nseed = -1\n')
    assert (
        run(genes, "--config", file, "--model", "k2p", "--seed", 1).record["chosen"]["gamma"] == 0.5
    )
    assert f"{file}: --seed should be" in run(genes, "--config", file, expect=2).stderr
    file.write_text(json.dumps({"seed": 1}))
    assert "no run.json" in run(genes, "--config", file, expect=2).stderr


def test_short_genes(run, genes):
    lengths = {gene: int(row["length"]) for gene, row in run(genes).table("genes").items()}
    shortest = min(lengths, key=lengths.get)
    done = run(genes, "--min-gene-length", lengths[shortest] + 1)
    assert done.table("genes")[shortest]["status"] == "too_short"
    assert phyloweave.open_store(done.out).gene(shortest).length == lengths[shortest]
    (genes / f"{shortest}.fasta").unlink()
    assert done.files() == run(genes).files()


@pytest.mark.parametrize(
    "option",
    [("--min-taxon-coverage", 0.4), ("--min-gene-occupancy", 0.6), ("--min-gene-length", 100)],
)
def test_a_kept_taxon_passes_the_filters(run, genes, option):
    rows = list(read_fasta(genes / "gene_1.fasta").items())[:4]
    small = {name: row[:90][::-1] for name, row in rows}
    (genes / "small.fasta").write_text(as_fasta(small | {"rare": "A" + min(small.values())[1:]}))
    assert "rare" not in run(genes, *option).newick
    assert "rare" in run(genes, *option, "--keep-taxa", "rare").newick
    assert "nearest names are rare" in run(genes, "--keep-taxa", "rarer", expect=2).stderr


def test_a_kept_taxon_is_no_outlier(run, tmp_path):
    genes = dict(phyloweave.simulate(taxa=12, genes=10, deletion=0, rates=2, seed=1).genes)
    (name, rows), out = next(iter(genes.items())), tmp_path / "out"
    taxon = min(rows)
    rows[taxon] = "".join("A" if at % 3 == 0 else base for at, base in enumerate(rows[taxon]))
    write_genes(genes, tmp_path / "genes")
    assert (
        run(tmp_path / "genes", "--bootstrap", 2, out=out).table("outliers")[name]["taxon"] == taxon
    )
    done = run(tmp_path / "genes", "--bootstrap", 2, "--keep-taxa", taxon, out=out)
    assert not done.table("outliers")
    assert done.record["replicates_reused"] == 0
