"""Site profiles, codons, SNPs and saturated rows, in whole runs."""

import re
import shutil
import warnings

import numpy as np
import pytest

import phyloweave
from phyloweave.core.sequences.genetic_codes import reverse_complement
from phyloweave.core.simulation import sequences
from phyloweave.flows.over_genes import site_passes
from phyloweave.flows.stages import site_profiles
from phyloweave.storage.formats.newick import write_newick
from tests.hard_cases import as_characters, as_rows, coding, long_branched, names_of
from tests.helpers import Run, as_fasta, read_fasta, write_genes
from tests.naive.trees import leaves_under, parse, robinson_foulds, splits_of_newick
from tests.synthetic import evolve, random_tree

QUICK = ("--bootstrap", 0)


def joins(newick, taxa):
    others = frozenset(leaves_under(parse(newick).seed_node)).difference(taxa)
    return bool({frozenset(taxa), others} & splits_of_newick(newick).keys())


@pytest.fixture(scope="module")
def attracted(tmp_path_factory):
    """Proteins with two long branches: their folder, the truth, those taxa, and the default run."""
    folder = tmp_path_factory.mktemp("attracted")
    genes, truth, long = long_branched(2, 60)
    write_genes(genes, folder / "genes")
    with pytest.warns(UserWarning, match="depend on the model"):
        phyloweave.run(folder / "genes", folder / "out", bootstrap=20, direct=True, workers=1)
    return folder / "genes", truth, long, Run(folder / "out")


def test_site_profiles_part_long_branches_that_one_matrix_joins(run_default, attracted):
    genes, truth, long, done = attracted
    assert robinson_foulds(done.newick, truth) == 0
    assert "long branches that site profiles part" in done.record["rule"]
    assert all(taxon in " ".join(done.record["warnings"]) for taxon in long)
    assert [t for t, row in done.table("taxa").items() if row["long_branch"] == "True"] == long
    assert np.mean([joins(tree, long) for tree in done.text("bootstrap").split()]) < 0.5
    assert "Wang et al. 2018" in (done.out / "report.html").read_text()
    plain = run_default(genes, *QUICK, "--site-profiles", "none")
    assert joins(plain.text("concatenation"), long)
    assert f"can be an artefact: {long[0]} with {long[1]}" in plain.stderr


def test_they_are_stored_and_are_the_same_under_a_constraint_and_in_a_score(
    run_default, attracted, tmp_path, monkeypatch
):
    genes, _, _, first = attracted
    shutil.copytree(first.out, out := tmp_path / "again")
    monkeypatch.setattr(site_profiles, "store_profiles", None)
    wrong = ("--constraint", first.out / "coalescent.nwk")
    again = run_default(genes, *QUICK, *wrong, "--score-tree", first.out / "species.nwk", out=out)
    assert again.record["site_profiles_reused"]
    assert again.record["rule"] == first.record["rule"]
    scores = {name: score["log_likelihood"] for name, score in again.record["scores"].items()}
    assert scores["given"] == pytest.approx(first.record["log_likelihood"], abs=0.5)
    assert scores["concatenation"] < scores["given"] - 1


def test_workers_and_blocks_do_not_change_them(run_default, attracted, monkeypatch):
    monkeypatch.setattr(site_passes, "_WORTHWHILE_CELLS", 10_000)  # several shards
    monkeypatch.setattr(site_passes, "_CELLS_PER_RESULT", 0)
    options = (attracted[0] / "g0[0-5].fasta", "--bootstrap", 3, "--site-profiles", 5)
    one = run_default(*options, "--workers", 1)
    assert len(list(one.out.glob("store.zarr/profiles/*/zarr.json"))) > 1
    monkeypatch.setattr(site_passes, "_BLOCK_CELLS", 1)
    assert run_default(*options, "--workers", 2).all_files() == one.all_files()


def test_proteins_of_one_profile_get_none(run_default, tmp_path):
    write_genes(long_branched(1, 1, taxa=8, genes=4)[0], tmp_path / "genes")
    done = run_default(tmp_path / "genes", *QUICK)
    assert "no site profiles, as their mixture" in done.stderr
    assert (
        done.files() == run_default(tmp_path / "genes", *QUICK, "--site-profiles", "none").files()
    )


@pytest.fixture
def exons(tmp_path):
    """Three coding genes and one that is not; and the same with those three translated."""
    random = np.random.default_rng(0)
    tree = random_tree(random, 8, 0.05)
    genes = {f"g{k}": coding(random, tree, 150) for k in range(3)}
    genes["spacer"] = [evolve(random, tree, 400)] * 2
    for k, name in enumerate(("dna", "protein")):
        write_genes({gene: as_rows(both[k]) for gene, both in genes.items()}, tmp_path / name)
    return tmp_path / "dna", tmp_path / "protein"


def test_only_coding_genes_get_a_model_for_each_position(run_default, exons):
    def models(done):
        return [row["substitution_model"].count("GTR") for row in done.table("genes").values()]

    done, whole, split = (
        run_default(exons[0], *QUICK, "--codons", way) for way in ("auto", "none", "positions")
    )
    assert list(map(models, (done, whole, split))) == [[3, 3, 3, 1], [1] * 4, [3] * 4]
    assert done.record["log_likelihood"] > whole.record["log_likelihood"] + 100
    assert done.text("distance") == whole.text("distance")


def test_translating_gives_the_tree_of_the_proteins(run_default, exons):
    done = run_default(exons[0], *QUICK, "--codons", "translate")
    assert done.files() == run_default(exons[1], *QUICK).files()
    assert "found no reading frame in 1 gene, used as given: spacer" in done.stderr
    assert "3 genes translated" in done.stderr


def test_dropping_third_positions_and_a_wrong_code(run, exons):
    lengths = [
        row["length"] for row in run(exons[0], "--codons", "drop-third").table("genes").values()
    ]
    assert lengths == ["300", "300", "300", "400"]
    for file in exons[0].glob("g*"):
        rows = read_fasta(file).items()
        file.write_text(as_fasta({k: v[:210] + "TGA" + v[210:] for k, v in rows}))
    assert "Is --genetic-code 1 right?" in run(exons[0], "--codons", "translate").stderr
    assert "stop" not in run(exons[0], "--codons", "translate", "--genetic-code", 4).stderr


def test_snps_get_their_constant_sites_back(run_default, tmp_path):
    random = np.random.default_rng(1)
    tree = random_tree(random, 8, 0.03)
    rows = sequences.evolve(random, tree, 12_000, "hky")
    varies, truth = (rows != rows[0]).any(0), write_newick(tree, names_of(tree))
    (snps := tmp_path / "snps.fasta").write_text(as_fasta(as_rows(rows[:, varies])))
    counts = ",".join(str(np.count_nonzero(rows[0, ~varies] == base)) for base in b"ACGT")
    estimated, given, bare = (
        run_default(snps, *QUICK, "--constant-sites", way) for way in ("auto", counts, "none")
    )
    assert splits_of_newick(given.newick) == pytest.approx(splits_of_newick(truth), abs=0.006)
    assert given.record["constant_sites"]["added"] == np.count_nonzero(~varies)
    assert f"counting the {np.count_nonzero(~varies):,} constant sites" in given.stderr
    assert parse(estimated.newick).length() == pytest.approx(parse(truth).length(), rel=0.3)
    assert "ascertainment correction" in estimated.stderr
    assert "only one alignment" in estimated.stderr
    assert parse(bare.newick).length() > 2.5 * parse(truth).length()


def test_snps_keep_an_outgroup_that_differs_at_most_of_them(run_default, tmp_path):
    random = np.random.default_rng(1)
    tree = random_tree(random, 8, 0.001)
    tree.length[0] = 0.08
    rows, names = sequences.evolve(random, tree, 20_000, "hky"), names_of(tree)
    (snps := tmp_path / "snps.fasta").write_text(as_fasta(as_rows(rows[:, np.ptp(rows, 0) > 0])))
    assert "are saturated" in run_default(snps, "--model", "tn93", "--bootstrap", 0).stderr
    done = run_default(snps, *QUICK, "--outgroup", names[0])
    assert (
        splits_of_newick(done.newick).keys() == splits_of_newick(write_newick(tree, names)).keys()
    )
    assert (done.record["chosen"]["models"], done.record["chosen"]["gamma"]) == ({"p": 1}, None)
    assert "unlike the others" not in done.stderr


def test_a_vcf_is_told_how_to_become_an_alignment(run, tmp_path):
    (tmp_path / "calls.vcf").write_text("##fileformat=VCFv4.2\n#CHROM\tPOS\tID\tREF\tALT\n")
    assert "vcf2phylip" in run(tmp_path / "calls.vcf", expect=2).stderr


def test_a_row_on_the_wrong_strand_is_in_no_likelihood(run_default, genes):
    options = (genes, *QUICK, "--gene-trees", "--outliers", "keep")
    rows = read_fasta(genes / "gene_1.fasta")
    taxon, row = rows.popitem()
    (genes / "gene_1.fasta").write_text(as_fasta(rows))
    without = run_default(*options)
    turned = reverse_complement(as_characters([row])).tobytes().decode()
    (genes / "gene_1.fasta").write_text(as_fasta(rows | {taxon: turned}))
    done = run_default(*options)
    assert re.search(f"saturated against the rest.*: {taxon} in gene_1", done.stderr)
    assert taxon in done.table("genes")["gene_1"]["note"]
    assert done.text("gene_trees") == without.text("gene_trees")
    assert done.record["log_likelihood"] == pytest.approx(without.record["log_likelihood"], abs=0.5)


def test_the_type_of_the_sequences_can_be_stated(run, genes):
    assert run(genes, "--sequence-type", "protein").record["chosen"]["models"] == {"lg": 6}
    assert run(genes, "--sequence-type", "dna").files() == run(genes).files()


def test_purines_and_pyrimidines_are_nucleotides(run_default, genes):
    rows = read_fasta(genes / "gene_1.fasta").items()
    coded = {taxon: row.translate(str.maketrans("AGCT", "RRYY")) for taxon, row in rows}
    (genes / "gene_1.fasta").write_text(as_fasta(coded))
    assert run_default(genes, *QUICK).record["chosen"]["substitution_models"] == {"GTR": 6}


def test_a_gene_that_varies_throughout_among_many_taxa_is_not_taken_for_snps():
    random = np.random.default_rng(0)
    rows = evolve(random, random_tree(random, 150, 0.05), 200)
    assert (rows != rows[0]).any(0).all()
    with warnings.catch_warnings(action="error"):
        phyloweave.build_tree(as_rows(rows), method="ml")
