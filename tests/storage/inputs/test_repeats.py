"""A gene counts once, in whatever form it comes again."""

import numpy as np
import pytest

import phyloweave
from phyloweave.core.sequences import sketch
from tests.helpers import as_fasta, read_fasta
from tests.synthetic import evolve, fasta, random_tree

# NCBI's first table, in its order of the bases.
CODE = "FFLLSSSSYY**CC*WLLLLPPPPHHQQRRRRIIIMTTTTNNKKSSRRVVVVAAAADDEEGGGG"
CODONS = dict(zip((a + b + c for a in "TCAG" for b in "TCAG" for c in "TCAG"), CODE, strict=True))


def translated(row):
    return "".join(CODONS.get(row[at : at + 3], "X") for at in range(0, len(row), 3))


@pytest.mark.parametrize("length", [0, 21, 60, 600])
def test_sketches_against_their_definition(length):
    random = np.random.default_rng(length)
    rows = ["".join(random.choice(list("ACGT-"), length, p=[0.24] * 4 + [0.04])) for _ in range(4)]
    rows.append(rows[0])
    characters = np.frombuffer("".join(rows).lower().encode(), np.uint8).reshape(5, length)
    found = sketch.sketches(characters)
    for one, texts, shift in zip(found, (rows, map(translated, rows)), (3, 6), strict=True):
        words, size = sketch._RANDOM[one.alphabet].tolist(), 64 // shift + 1
        kept = [[words[ord(c)] for c in text if c not in "-X*"] for text in texts]
        hashes = {
            sum(word << shift * k for k, word in enumerate(row[at : at + size][::-1])) % 2**64
            for row in kept
            for at in range(len(row) - size + 1)
        }
        assert one.hashes.tolist() == sorted(hashes)[: sketch.SIZE]
        assert one.residues == sum(map(len, kept))


FORMS = {
    "as it is": lambda rows: rows,
    "in lower case, upside down": lambda rows: {n: r.lower() for n, r in reversed(rows.items())},
    "trimmed": lambda rows: {n: r[10:-5] for n, r in rows.items()},
    "with fewer taxa": lambda rows: dict(list(rows.items())[1:]),
    "aligned otherwise": lambda rows: {
        n: f"{r[:i]}---{r[i:]}" for i, (n, r) in enumerate(rows.items())
    },
    "translated": lambda rows: {n: translated(r) for n, r in rows.items()},
}


@pytest.mark.parametrize("form", FORMS)
def test_a_second_form_of_a_gene_is_left_out(run, genes, form):
    for path in genes.iterdir():
        path.write_text(as_fasta({n: r[: len(r) // 3 * 3] for n, r in read_fasta(path).items()}))
    expected = run(genes, "--bootstrap", 5).files()
    (genes / "other.fa").write_text(as_fasta(FORMS[form](read_fasta(genes / "gene_2.fasta"))))
    done = run(genes, "--bootstrap", 5)
    assert done.files() == expected
    assert done.table("genes")["other"]["note"] == "the same gene as gene_2"
    assert "no gene counts twice" in done.stderr
    assert run(genes, "--repeated-genes", "keep", "--outliers", "keep").record["genes_used"] == 7


def test_a_copy_cut_in_many_places_is_known_by_its_name(run, genes):
    rows = read_fasta(genes / "gene_2.fasta")
    cut = {n: "".join(c for at, c in enumerate(r) if at % 60) for n, r in rows.items()}
    (genes / "gene_2.gb.fasta").write_text(as_fasta(cut))
    assert run(genes).table("genes")["gene_2.gb"]["status"] == "ignored"
    (genes / "gene_2.gb.fasta").rename(genes / "other.fasta")
    done = run(genes)
    assert done.record["genes_used"] == 7
    assert "1 gene may be there twice" in done.stderr


def test_a_concatenation_gives_way_to_its_parts(run, genes):
    expected = run(genes, "--bootstrap", 5).files()
    parts = [read_fasta(path) for path in sorted(genes.iterdir())]
    gaps = ["-" * len(min(part.values())) for part in parts]
    whole = {
        t: "".join(p.get(t, g) for p, g in zip(parts, gaps, strict=True))
        for t in set().union(*parts)
    }
    for name in ("all.fasta", "supermatrix.fa"):
        (genes / name).write_text(as_fasta(whole))
    done = run(genes, "--bootstrap", 5)
    assert done.files() == expected
    assert done.table("genes")["all"]["note"].startswith("a concatenation that has gene_1")


def test_paralogs_and_genes_that_hardly_vary_are_different_genes(run, tmp_path):
    random, names = np.random.default_rng(0), [f"t{i}" for i in range(8)]
    (genes := tmp_path / "genes").mkdir()
    for family in range(20):
        rows = evolve(random, random_tree(random, 8, 0.002), 400)
        (genes / f"OG{family}.1.fa").write_text(fasta(names, rows))
        rows[:, random.random(400) < 0.08] = ord("A")
        (genes / f"OG{family}.2.fa").write_text(fasta(names, rows))
    done = run(genes, "--outliers", "keep")
    assert (done.record["genes_used"], "twice" in done.stderr) == (40, False)


def test_a_file_of_all_the_trees_beside_each_ones_own(run, genes, tmp_path):
    (trees := tmp_path / "trees").mkdir()
    for path in genes.iterdir():
        (trees / f"{path.stem}.nwk").write_text(phyloweave.build_tree(path).newick)
    expected = run(trees, "--bootstrap", 5).files()
    text = "\n".join(path.read_text() for path in sorted(trees.iterdir()))
    (trees / "astral_input.tre").write_text(text)
    assert run(trees, "--bootstrap", 5).files() == expected
    (trees / "astral_input.tre").write_text(f"{text}\n{text}")
    done = run(trees / "astral_input.tre")
    assert done.record["genes_used"] == 12
    assert "6 genes may be there twice" in done.stderr
