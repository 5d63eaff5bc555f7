"""Families with paralogs, individuals and fragments, in whole runs."""

import re

import numpy as np
import pytest

import phyloweave
from phyloweave.flows.over_genes import gene_blocks
from phyloweave.storage.inputs.entries import Entry, File
from phyloweave.tasks import families
from phyloweave.tasks.copies import are_individuals
from phyloweave.tasks.raw_genes import raw_gene
from tests.helpers import as_fasta, read_fasta
from tests.naive.trees import robinson_foulds

SPECIES = ("--taxon-pattern", "^([^@]+)")


@pytest.fixture(scope="module")
def paralogs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("paralogs")
    options = {"taxa": 9, "genes": 12, "sites": 900, "rates": 6, "deletion": 0, "seed": 1}
    return folder, phyloweave.simulate(folder, duplications=3, losses=2, **options).tree


@pytest.mark.parametrize("source", ["genes", "true_gene_trees.nwk"])
def test_all_the_trees_come_from_groups_of_orthologs(run_default, paralogs, source, monkeypatch):
    folder, truth = paralogs
    options = (folder / source, *SPECIES, "--bootstrap", 5)
    done = run_default(*options, "--workers", 1)
    assert {robinson_foulds(done.text(n), truth) for n in done.record["chosen"]["analyses"]} == {0}
    genes = done.table("genes").values()
    assert len({row["family"] for row in genes}) == 12 < len(genes)
    assert {row["copies_merged"] for row in genes} == {"0"}
    assert "taken as paralogs" in done.stderr
    assert "5 replicates of whole families" in done.stderr
    monkeypatch.setattr(gene_blocks, "FEWEST_GENES", 1)
    assert run_default(*options, "--workers", 3).all_files() == done.all_files()
    monkeypatch.setattr(families, "cut_family", None)
    if source == "genes":
        assert run_default(*options, "--gamma", 1, out=done.out).record["gene_trees_reused"] == 0
    piece = next(row["gene"] for row in genes if row["gene"] != row["family"])
    again = run_default(*options, "--exclude-genes", piece, out=done.out)
    assert again.table("genes")[piece.partition(".group")[0]]["status"] == "excluded"


def test_the_distance_analysis_keeps_them_unless_it_is_asked(run, paralogs):
    source = (paralogs[0] / "genes", *SPECIES)
    assert run(*source).files() == run(*source, "--paralogs", "keep").files()
    split = run(*source, "--paralogs", "split", "--resample", "both", "--bootstrap", 2)
    assert split.record["genes_used"] > 12


def test_a_family_counts_once_however_many_groups_it_has(run_default, tmp_path):
    """Six families of one copy say ab, and three of four copies say ac."""
    single, copy = "((a,b),c,(d,e));", "(((a,c),b),(d,e))"
    (file := tmp_path / "trees").write_text(single * 6 + f"(({copy},{copy}),{copy},{copy});" * 3)
    done = run_default(file, "--paralogs", "split", "--bootstrap", 300)
    row = next(row for row in done.table("branches").values() if row["taxa"] == "a,c")
    assert (done.record["genes_used"], float(row["q1"])) == (18, pytest.approx(3 / 9))
    # It wins if two or more of the nine are of the second kind. Drawn singly, it would in 90%.
    assert float(row["bootstrap"]) == pytest.approx(100 * (1 - 0.026 - 0.117), abs=5)


def test_a_genome_duplication_is_a_peak_on_its_branch(run_default, tmp_path):
    kept = ["((a,b),(c,d))", "((a,b),c)", "(a,(c,d))", "((a,b),d)"]
    trees = [f"(({x},{y}),(e,(f,f)),(g,h));" for x in kept for y in kept]
    (file := tmp_path / "trees").write_text("".join(trees) + "(((a,b),(c,d)),(e,f),(g,h));" * 9)
    done = run_default(file, "--outgroup", "g,h", "--bootstrap", 0)
    counts = {row["taxa"]: row["duplications"] for row in done.table("branches").values()}
    peak = counts.pop("a,b,c,d", None) or counts.pop("e,f,g,h")
    assert (int(peak) >= 12, set(counts.values())) == (True, {"0"})
    assert done.table("taxa")["f"]["duplications"] == "16"
    assert f"the most on an inner branch are {peak}" in done.stderr


def test_fragments_are_joined(run_default, genes):
    whole = run_default(genes, "--bootstrap", 3)
    for file in genes.iterdir():
        rows = read_fasta(file)
        taxon, row = rows.popitem()
        rows[f"{taxon}@{file.stem}a"] = row[:50] + "-" * len(row[50:])
        rows[f"{taxon}@{file.stem}b"] = "-" * 50 + row[50:]
        file.write_text(as_fasta(rows))
    done = run_default(genes, *SPECIES, "--bootstrap", 3)
    assert done.files() == whole.files()
    assert "12 fragments were joined" in done.stderr


def test_individuals_stay_and_a_repeat_assumes_the_same(run_default, genes, tmp_path):
    (table := tmp_path / "map").write_text("".join(f"taxon_{k}\ts{k // 2}\n" for k in range(1, 9)))
    options = (genes, "--taxon-map", table, "--bootstrap", 0)
    done = run_default(*options)
    assert "taken as individuals" in done.stderr
    assert done.files() == run_default(*options, "--paralogs", "keep").files()
    assert run_default("--config", done.out / "run.json").record["settings"]["paralogs"] == "keep"


def labelled(label, counts_vary, missing=0.0):
    random, jobs = np.random.default_rng(0), []
    for gene in range(30):
        counts = random.integers(1, 4, 6) if counts_vary else [3] * 6
        rows = [(t, k, n) for t, n in zip("abcdef", counts, strict=True) for k in range(n)]
        rows = [row for row in rows if random.random() >= missing]
        entry = Entry(File("")).with_content(labels=tuple(label(gene, *row) for row in rows))
        jobs.append(raw_gene(entry, [taxon for taxon, *_ in rows], None))
    return jobs


@pytest.mark.parametrize(
    ("label", "counts_vary", "missing", "expected"),
    [
        (lambda g, t, k, n: f"{t}_{k}", False, 0, True),
        (lambda g, t, k, n: f"{t}_{k}", False, 0.3, True),
        (lambda g, t, k, n: f"uce-{g}_{t}{k} |uce-{g}", False, 0.3, True),
        (lambda g, t, k, n: f"{t} sp. {k}", False, 0.3, True),
        (lambda g, t, k, n: t, False, 0, True),
        (lambda g, t, k, n: t, True, 0, False),
        (lambda g, t, k, n: f"{t}_{k}", True, 0, False),
        (lambda g, t, k, n: f"{t}.{k or 'main'}" if n > 1 else t, True, 0, False),
        (lambda g, t, k, n: f"{t}@{g * 991 + k * 97 + ord(t) * 13}", False, 0, False),
    ],
)
def test_individuals_are_told_by_their_labels(label, counts_vary, missing, expected):
    assert are_individuals(labelled(label, counts_vary, missing)) == expected


def test_simulated_copies_grow_at_their_net_rate_and_indels_balance():
    made = phyloweave.simulate(taxa=6, genes=300, sites=100, deletion=0, duplications=1, indels=0.2)
    lengths = [len(row) for gene in made.genes.values() for row in gene.values()]
    assert len(lengths) / (6 * 300) == pytest.approx(np.e, rel=0.1)
    assert np.mean(lengths) == pytest.approx(100, rel=0.03)
    assert len(set(lengths)) > 10
    assert set(re.findall(r"taxon[^:]+", made.gene_tree("gene_001"))) == set(made.genes["gene_001"])
