"""No run replaces a file that it did not write, or good results by those of a shrunken input."""

import shutil
from functools import partial

import pytest

from phyloweave import InputError
from phyloweave.flows.executor import Executor
from phyloweave.flows.pipeline import execute
from phyloweave.flows.progress import unwatched
from phyloweave.flows.stages import write
from phyloweave.settings.model import RunSettings
from tests.helpers import Run, as_fasta, read_fasta

MAP = "taxon_1\tfirst\n"


def everything(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture
def failed(run, genes, tmp_path):
    """The folder of a first run that failed after it had stored some work."""
    (genes / "bad.fasta").write_text(">a\nA-C\n>b\nA\n")
    out = run(genes, out=tmp_path / "failed", expect=2).out
    (genes / "bad.fasta").unlink()
    assert (out / "store.zarr").is_dir()
    return out


@pytest.mark.parametrize("name", ["taxa.tsv", "species.nwk", "run.json", "report.html"])
def test_a_failed_first_run_does_not_make_the_folder_ours(run, genes, failed, name):
    (failed / name).write_text(MAP)
    assert f"holds {name}" in run(genes, "--taxon-map", failed / name, out=failed, expect=2).stderr
    assert (failed / name).read_text() == MAP
    (failed / name).rename(failed / "map.tsv")
    assert "first" in run(genes, "--taxon-map", failed / "map.tsv", out=failed).newick


def test_a_gene_named_like_a_result_is_read_beside_a_failed_run(run, genes, failed):
    for file in genes.iterdir():
        shutil.copy(file, failed / file.name.replace("gene_1.fasta", "supermatrix.phy"))
    assert run(failed).record["genes_used"] == 6


def test_a_file_that_appears_during_the_first_run_is_not_replaced(
    run, genes, tmp_path, monkeypatch
):
    out, render = tmp_path / "out", write.render
    monkeypatch.setattr(
        write, "render", lambda *a: (out / "taxa.tsv").write_text(MAP) and render(*a)
    )
    assert "holds taxa.tsv" in run(genes, out=out, expect=2).stderr
    assert (out / "taxa.tsv").read_text() == MAP


@pytest.mark.parametrize("name", ["taxa.tsv", "species.svg", "gene_trees.nwk", "run.json"])
def test_an_edited_result_is_kept(run, genes, name):
    out = run(genes, "--gene-trees", out=genes).out
    edited = (out / name).read_bytes().replace(b"taxon", b"TAXON").replace(b"gene", b"GENE")
    (out / name).write_bytes(edited)
    again = run(genes, "--model", "p", out=out)
    assert list(everything(out / "edited-results").values()) == [edited]
    assert f"{name} was changed" in again.stderr
    third = run(genes, out=out)
    assert (third.record["files_ignored"], len(everything(out / "edited-results"))) == (0, 1)


def test_an_edited_result_is_not_replaced_while_it_is_an_input(run, genes):
    out = run(genes).out
    (out / "taxa.tsv").write_text(MAP)
    assert "rename it" in run(genes, "--taxon-map", out / "taxa.tsv", out=out, expect=2).stderr
    assert (out / "taxa.tsv").read_text() == MAP


def scheduled(genes, out, **options):
    settings = RunSettings(inputs=genes, out=out, analysis="distance", bootstrap=0, **options)
    return execute(settings, partial(Executor, 1), unwatched, is_scheduled=True)


def without_genes(genes):
    for file in sorted(genes.iterdir())[2:]:
        file.unlink()


def without_a_taxon(genes):
    for file in genes.iterdir():
        file.write_text(as_fasta({k: v for k, v in read_fasta(file).items() if k != "taxon_2"}))


def with_half_the_sites(genes):
    for file in sorted(genes.iterdir())[:3]:
        file.write_text(as_fasta({k: v[: len(v) // 2] for k, v in read_fasta(file).items()}))


@pytest.mark.parametrize(
    ("shrink", "named"),
    [
        (without_genes, "4 of its 6 genes: gene_3, gene_4, gene_5, gene_6"),
        (without_a_taxon, "1 of its 8 taxa: taxon_2"),
        (with_half_the_sites, r"\d\d% of its residues, from gene_[123]"),
    ],
)
def test_a_scheduled_run_on_a_shrunken_input_changes_nothing(run, genes, shrink, named):
    out = run(genes).out
    before, status = everything(out), out / "status.json"
    shrink(genes)
    for _ in range(2):
        with pytest.raises(InputError, match=named):
            scheduled(genes, out)
        assert everything(out) == before | {status: status.read_bytes()}
        assert '"failed"' in status.read_text()
    assert not scheduled(genes, out, max_loss=0.7).nothing_new
    assert Run(out).all_files() == run(genes).all_files()


def test_exclusions_and_a_growing_file_of_trees_are_no_loss(run, tmp_path):
    trees = [f"((a:{i},b:1):1,c:2,(d:1,e:{i}):2);\n" for i in range(1, 12)]
    (file := tmp_path / "trees.nwk").write_text("".join(trees[:9]))
    out = run(file).out
    file.write_text("".join(trees))
    assert scheduled(file, out, exclude_genes="trees_0[1-4]", exclude_taxa="a").genes_used == 7
