"""Unaligned genes in whole runs, and the export of what was analysed."""

import shutil
import subprocess

import numpy as np
import pytest

import phyloweave
from phyloweave.flows.over_genes import gene_blocks
from phyloweave.storage.store.backends import Folder
from phyloweave.tasks import aligners, alignments, kalign_process
from tests.hard_cases import as_rows, coding
from tests.helpers import as_fasta, needs_kalign, read_fasta, write_genes
from tests.naive.trees import robinson_foulds
from tests.synthetic import evolve, random_tree

pytestmark = needs_kalign
BOTH = ("--export", "alignments", "--export", "concatenation")


@pytest.fixture
def raw(tmp_path):
    """Six unaligned proteins, and their tree."""
    options = {"taxa": 7, "genes": 6, "sites": 200, "rates": 6, "deletion": 0.1, "seed": 2}
    made = phyloweave.simulate(tmp_path / "raw", model="lg", indels=0.1, **options)
    return tmp_path / "raw" / "genes", made.tree


def test_they_give_the_true_tree_and_are_aligned_once(run_default, run, raw, monkeypatch):
    genes, truth = raw
    done = run_default(genes, "--bootstrap", 3, "--workers", 1)
    assert robinson_foulds(done.newick, truth) == 0
    assert "6 genes by Kalign" in done.stderr
    assert "Lassmann 2020" in (done.out / "report.html").read_text()
    monkeypatch.setattr(gene_blocks, "FEWEST_GENES", 1)
    assert run_default(genes, "--bootstrap", 3, "--workers", 3).all_files() == done.all_files()
    rows = read_fasta(genes / "gene_1.fasta")
    rows.popitem()
    (genes / "gene_1.fasta").write_text(as_fasta(rows))
    again = run(genes, "--taxon-pattern", r"(\d)", out=done.out)
    assert again.record["alignments_reused"] == 5
    assert again.all_files() == run(genes, "--taxon-pattern", r"(\d)").all_files()


def test_another_model_needs_no_aligning(run, raw):
    again = run(raw[0], "--model", "wag", out=run(raw[0]).out).record
    assert (again["alignments_reused"], again["genes_reused"]) == (6, 0)


def test_a_few_that_are_left_of_a_block_are_repacked_and_damage_is_mended(run, raw):
    out, few = run(raw[0], "--workers", 1).out, raw[0] / "gene_[12].fasta"
    assert run(few, out=out).record["alignments_reused"] == 2
    (chunk,) = out.glob("store.zarr/alignments/*/character/c/0")
    chunk.write_bytes(chunk.read_bytes()[::-1])
    assert run(few, "--model", "p", out=out).all_files() == run(few, "--model", "p").all_files()


def test_an_excluded_taxon_has_no_say_in_the_alignment(run, raw):
    done = run(raw[0], "--exclude-taxa", "taxon_3")
    for file in raw[0].iterdir():
        file.write_text(as_fasta({k: v for k, v in read_fasta(file).items() if k != "taxon_3"}))
    assert done.files() == run(raw[0]).files()


def test_what_is_not_aligned_for_the_user(run, cli, raw, monkeypatch):
    genes = raw[0]
    assert "gene_1.fasta: not aligned" in run(genes, "--aligner", "none", expect=2).stderr
    assert "not aligned" in cli("distances", genes / "gene_1.fasta").stderr
    (genes / "damaged.fasta").write_text(">taxon_1\nMK-VL\n>taxon_2\nMKVL\n>taxon_3\nMKEVL\n")
    assert "damaged.fasta: not aligned" in run(genes, expect=2).stderr
    monkeypatch.setattr(aligners, "version", absent)
    monkeypatch.setenv("PATH", "")
    assert "pip install kalign-python" in run(genes, expect=2).stderr


def absent(name):
    raise aligners.PackageNotFoundError(name)


def test_a_family_that_is_too_large_is_named(run, raw, monkeypatch):
    genes = raw[0]
    expected = run(genes).files()
    rows = {f"taxon_{k}": "MKVLE" * 100 + "LEQ" * k for k in range(1, 5)}
    (genes / "titin.fasta").write_text(as_fasta(rows))
    monkeypatch.setattr(alignments, "LONGEST", 400)
    stopped = run(genes, expect=2)
    assert "titin.fasta: too large to align" in stopped.stderr
    assert run(genes, "--skip-bad", out=stopped.out).files() == expected


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ("import os; os.kill(os.getpid(), 9)", "kalign was killed, probably for lack of memory"),
        ("import absent_kalign", "No module named 'absent_kalign'"),
        ("raise MemoryError", "MemoryError"),
    ],
)
def test_a_failing_kalign_costs_no_gene(run, raw, tmp_path, monkeypatch, fault, cause):
    (script := tmp_path / "failing.py").write_text(fault)
    with monkeypatch.context() as patch:
        patch.setattr(kalign_process, "__file__", str(script))
        stopped = run(raw[0], "--skip-bad", expect=1)
    assert "while gene_1 was being aligned" in stopped.stderr
    assert cause in stopped.stderr
    again = run(raw[0], "--skip-bad", out=stopped.out)
    assert (again.record["genes_used"], robinson_foulds(again.newick, raw[1])) == (6, 0)


@pytest.mark.skipif(not shutil.which("mafft"), reason="MAFFT is absent")
def test_mafft_if_it_is_asked_for_or_kalign_is_absent(run, raw, monkeypatch):
    done = run(raw[0], "--aligner", "mafft", out=run(raw[0]).out)
    assert (done.record["aligned"]["aligner"], done.record["alignments_reused"]) == ("mafft", 0)
    assert robinson_foulds(done.newick, raw[1]) == 0
    monkeypatch.setattr(aligners, "version", absent)
    unasked = run(raw[0])
    assert ("6 genes by MAFFT" in unasked.stderr, unasked.files()) == (True, done.files())


@pytest.fixture
def mixed(tmp_path):
    """Aligned genes of three kinds, under names that IQ-TREE would cut short."""
    random = np.random.default_rng(0)
    tree = random_tree(random, 6, 0.05)
    genes = dict(zip(("exon 1", "protein"), coding(random, tree, 150), strict=True))
    genes["spacer"] = evolve(random, tree, 200)[1:]
    named = {g: {f"Mus sp. {k}": v for k, v in as_rows(c).items()} for g, c in genes.items()}
    write_genes(named, tmp_path / "mixed")
    return tmp_path / "mixed", "--repeated-genes", "keep", "--clean", "none", "--bootstrap", 0


def test_the_export_is_what_was_analysed(run_default, mixed):
    done = run_default(*mixed, *BOTH)
    folder = done.out / "export"
    assert (folder / "partitions.txt").read_text().splitlines() == [
        *(f"GTR+FO+G4, exon_1_{p} = {p}-{447 + p}\\3" for p in (1, 2, 3)),
        *("LG+G4, protein = 451-600", "GTR+FO+G4, spacer = 601-800"),
    ]
    genes = [read_fasta(file) for file in sorted((folder / "alignments").iterdir())]
    assert list(genes[0].values()) == list(read_fasta(mixed[0] / "exon 1.fasta").values())
    wanted = {name: "".join(gene.get(name, "-" * 200) for gene in genes) for name in genes[0]}
    assert read_fasta(folder / "concatenation.fasta") == wanted


@pytest.mark.skipif(not shutil.which("iqtree2"), reason="IQ-TREE is absent")
@pytest.mark.parametrize(
    ("words", "genes", "rows"),
    [
        ("-s concatenation.fasta -p partitions.txt", "[es]*", 6),
        ("-s concatenation.fasta -p partitions.txt", "protein*", 6),
        ("-S alignments -m JC", "[es]*", 11),
    ],
)
def test_iqtree_runs_the_export_as_it_is(run_default, mixed, words, genes, rows):
    folder = run_default(mixed[0] / genes, *mixed[1:], *BOTH).out / "export"
    command = ["iqtree2", *words.split(), "--fast", "-pre", "x"]
    subprocess.run(command, cwd=folder, check=True, capture_output=True, timeout=60)
    assert (folder / "x.treefile").read_text().count("Mus_sp._t") == rows


def test_the_export_names_the_fitted_model_and_nothing_like_an_option(run_default, mixed):
    (gene := mixed[0] / "-p.fasta").write_text((mixed[0] / "protein.fasta").read_text())
    done = run_default(gene, *mixed[1:], *BOTH, "--model", "wag", "--gamma", "none")
    assert (done.out / "export/partitions.txt").read_text() == "WAG, _p = 1-150\n"
    assert [file.name for file in done.out.glob("export/alignments/*")] == ["_p.fasta"]


def test_the_export_comes_and_goes_with_the_results(run, genes, monkeypatch):
    out = run(genes, *BOTH, out=genes / "out").out
    assert run(genes, *BOTH, out=out).record["nothing_new"]
    with monkeypatch.context() as patch:
        patch.setattr(Folder, "adopt", lambda *_: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            run(genes, "--export", "alignments", "--exclude-genes", "gene_1", out=out)
    run(genes, "--export", "alignments", "--exclude-genes", "gene_1", out=out)
    assert [file.name for file in (out / "export").iterdir()] == ["alignments"]
    assert len(list(out.glob("export/alignments/*"))) == 5
    assert not (run(genes, out=out).out / "export").exists()
    (out / "export").mkdir()
    assert "holds export, which no run wrote" in run(genes, *BOTH, out=out, expect=2).stderr
