"""The genes' substitution models in a whole run: shown, stored, and the same in every run."""

import re

import numpy as np
import pytest

import phyloweave
from phyloweave.core.likelihood import gene_tree
from phyloweave.tasks import gene_trees
from tests.helpers import as_fasta, read_fasta
from tests.naive.trees import parse, splits_of_newick
from tests.synthetic import evolve, fasta, random_tree

GTR = r"GTR\{(?:[\d.e+-]+,){4}[\d.e+-]+\}\+F\{(?:[\d.]+,){3}[\d.]+\}\+G4\{[\d.]+\}"
QUICK = ("--bootstrap", 0)


def models(done):
    return {gene: row["substitution_model"] for gene, row in done.table("genes").items()}


def log_likelihoods(done):
    return {tree: scores["log_likelihood"] for tree, scores in done.record["scores"].items()}


def test_models_are_shown_and_are_reused_under_options_that_do_not_touch_them(
    run_default, genes, monkeypatch
):
    first = run_default(genes, *QUICK)
    shown, patterns = models(first), set(first.out.glob("store.zarr/patterns/*"))
    assert all(re.fullmatch(GTR, model) for model in shown.values())
    assert len(set(shown.values())) == 6
    assert first.record["chosen"]["substitution_models"] == {"GTR": 6}
    monkeypatch.delattr(gene_trees, "tree_of_any_size")
    unused = run_default(genes, *QUICK, "--reap-window", 9, "--sia-overlap", 9, out=first.out)
    assert (unused.record["genes_reused"], unused.record["gene_trees_reused"]) == (6, 6)
    assert (models(unused), set(unused.out.glob("store.zarr/patterns/*"))) == (shown, patterns)


def test_genes_get_their_models_however_their_trees_are_found(run_default, genes, monkeypatch):
    usual = log_likelihoods(run_default(genes, *QUICK))["concatenation"]
    named = run_default(genes, *QUICK, "--analysis", "all", "--gene-tree-method", "bionj")
    monkeypatch.setattr(gene_tree, "MOST_BYTES", 1000)
    for done, by_likelihood in ((named, 0), (run_default(genes, *QUICK), 6)):
        assert done.record["likelihood_trees"] == by_likelihood
        assert all(re.fullmatch(GTR, model) for model in models(done).values())
        assert log_likelihoods(done)["concatenation"] == pytest.approx(usual, abs=2)


def test_one_tree_has_one_likelihood_in_every_kind_of_run(run_default, tmp_path):
    phyloweave.simulate(tmp_path, taxa=12, genes=20, sites=300, rates=3, coalescent_units=1)
    genes, wrong = tmp_path / "genes", tmp_path / "wrong.nwk"
    free = run_default(genes, *QUICK)
    names = sorted(free.table("taxa"))
    wrong.write_text("(" * 11 + names[0] + "".join(f",{name})" for name in names[1:]) + ";")
    bound = run_default(genes, *QUICK, "--constraint", wrong)
    scored = log_likelihoods(run_default(genes, *QUICK, "--score-tree", wrong))
    assert scored["given"] == pytest.approx(bound.record["log_likelihood"], abs=0.5)
    assert scored["given"] < scored["concatenation"] - 100
    best = free.out / "concatenation.nwk"
    far = run_default(genes, *QUICK, "--constraint", wrong, "--score-tree", best)
    assert far.record["log_likelihood"] == pytest.approx(scored["concatenation"], abs=0.5)


def test_a_gene_of_foreign_sequences_is_named_and_does_not_scale_the_tree(run_default, tmp_path):
    random, names = np.random.default_rng(0), [f"t{i}" for i in range(8)]
    (genes := tmp_path / "genes").mkdir()
    tree = random_tree(random, 8, 0.005)
    for k, rate in enumerate([1] * 9 + [40]):
        (genes / f"g{k}.fasta").write_text(fasta(names, evolve(random, tree, 600, rate)))
    done = run_default(genes, *QUICK, "--outliers", "keep")
    length = parse((done.out / "concatenation.nwk").read_text()).length()
    assert length == pytest.approx(tree.length[:-1].sum(), rel=0.1)
    assert re.search(r"far faster than the typical one.*: g9\.", done.stderr)
    assert (float(done.table("genes")["g9"]["rate"]) > 10) == ("rate of over 10" in done.stderr)
    assert [gene for gene, row in done.table("genes").items() if row["note"]] == ["g9"]


@pytest.mark.parametrize("options", [(), ("--gaps", "reap")])
def test_codon_positions_are_one_gene_with_a_model_each(run_default, tmp_path, options):
    random, names = np.random.default_rng(1), [f"t{i}" for i in range(7)]
    tree, lines, loci = random_tree(random, 7, 0.03), [], []
    for g in range(3):
        by_position = [evolve(random, tree, 150, rate) for rate in (0.5, 0.1, 3)]
        loci.append(np.stack(by_position, 2).reshape(7, -1))
        lines += [f"DNA, g{g}_pos{p} = {450 * g + p}-{450 * g + 450}\\3\n" for p in (1, 2, 3)]
    (tmp_path / "all.fasta").write_text(fasta(names, np.hstack(loci)))
    (tmp_path / "codons").write_text("".join(lines))
    (tmp_path / "loci").write_text(
        "".join(f"DNA, g{g} = {450 * g + 1}-{450 * g + 450}\n" for g in range(3))
    )
    codons, whole = (
        run_default(
            tmp_path / "all.fasta",
            "--partitions",
            tmp_path / file,
            "--gene-trees",
            "--codons",
            "none",
            *options,
        )
        for file in ("codons", "loci")
    )
    assert list(models(codons)) == ["g0", "g1", "g2"]
    assert all(re.fullmatch(f"{GTR}; {GTR}; {GTR}", model) for model in models(codons).values())
    assert len((codons.out / "gene_trees.nwk").read_text().split()) == 3
    assert codons.files(["distance.nwk"]) == whole.files(["distance.nwk"])
    assert codons.record["log_likelihood"] > whole.record["log_likelihood"] + 60
    assert splits_of_newick(codons.newick).keys() == splits_of_newick(whole.newick).keys()
    assert "9 partitions are codon positions, and are taken as 3 genes" in codons.stderr
    assert "In 3 genes, the codon positions had models" in (codons.out / "report.html").read_text()


def test_a_protein_under_a_named_matrix_keeps_it(run_default, genes):
    for gene in genes.iterdir():
        rows = {k: v.translate(str.maketrans("ACGT", "LIEQ")) for k, v in read_fasta(gene).items()}
        gene.write_text(as_fasta(rows))
    assert all("+F+G4" in model for model in models(run_default(genes, *QUICK)).values())
    named = run_default(genes, *QUICK, "--analysis", "all", "--model", "jtt", "--gamma", "none")
    assert set(models(named).values()) == {"JTT"}
