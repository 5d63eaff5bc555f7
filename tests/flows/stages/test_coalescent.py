"""`--analysis coalescent`, and the likelihood gene trees behind it."""

import shutil

import numpy as np
import pytest

import phyloweave
from phyloweave.core.likelihood import gene_tree
from phyloweave.flows.over_genes import sizing
from phyloweave.flows.stages import coalescent, tree_passes
from phyloweave.results.record import RunRecord
from phyloweave.results.report.methods import methods
from phyloweave.tasks import gene_trees
from tests.helpers import as_fasta, read_fasta
from tests.naive.supports import concordance
from tests.naive.trees import parse, robinson_foulds, splits_of_newick

COALESCENT = ("--analysis", "coalescent")


@pytest.fixture(scope="module")
def sorted_lineages(tmp_path_factory):
    folder = tmp_path_factory.mktemp("coalescent")
    options = {"taxa": 12, "genes": 80, "sites": 300, "rates": 2, "coalescent_units": 8, "seed": 1}
    return folder, phyloweave.simulate(folder, **options).tree


def trees_run(run, tmp_path, trees, *options, **expected):
    (tmp_path / "trees.nwk").write_text("\n".join(trees))
    return run(tmp_path / "trees.nwk", *COALESCENT, *options, **expected)


def branch(done, taxa):
    (row,) = [row for row in done.table("branches").values() if row["taxa"] == taxa]
    return row


def test_from_alignments(run, cli, sorted_lineages):
    folder, truth = sorted_lineages
    done = run(
        folder / "genes", *COALESCENT, "--bootstrap", 20, "--gene-trees", "--outliers", "keep"
    )
    assert robinson_foulds(done.newick, truth) == 0
    assert (done.out / "coalescent.nwk").read_text() == done.newick
    assert phyloweave.open_store(done.out).trees["coalescent"].newick + "\n" == done.newick
    assert (done.record["chosen"]["analysis"], done.record["likelihood_trees"]) == (
        "coalescent",
        80,
    )
    assert len((done.out / "bootstrap.nwk").read_text().split()) == 20
    fitted = phyloweave.distances(done.newick).sortby(["taxon", "other_taxon"])
    np.testing.assert_allclose(fitted, done.matrix[1], atol=0.1 * done.matrix[1].max())
    written = (done.out / "gene_trees.nwk").read_text().split()
    assert written[0] + "\n" == cli("tree", folder / "genes/gene_01.fasta", "--method", "ml").stdout
    collapsed = []
    for tree in map(parse, written):
        for node in tree.internal_nodes(exclude_seed_node=True):
            if float(node.label) <= 0.34:
                node.edge.collapse()
        collapsed.append(tree.as_string("newick", unquoted_underscores=True, suppress_rooting=True))
    expected = concordance(done.newick, collapsed)
    for row in done.table("branches").values():
        counts = int(row["decisive_genes"]), int(row["concordant_genes"])
        assert counts == expected[frozenset(row["taxa"].split(","))]
    assert "local_posterior=" in (done.out / "species.nex").read_text()
    assert (
        "maximum likelihood: GTR, with four gamma rates" in (done.out / "report.html").read_text()
    )


def test_the_figures_of_counted_trees_under_either_analysis(run, tmp_path):
    trees = ["((a,b),c,d);"] * 70 + ["((a,c),b,d);"] * 25 + ["((a,d),b,c);"] * 5
    for analysis in ("coalescent", "distance"):
        row = branch(trees_run(run, tmp_path, trees, "--analysis", analysis), "a,b")
        figures = [float(row[name]) for name in ("q1", "q2", "q3", "coalescent_units")]
        assert figures == pytest.approx([0.7, 0.25, 0.05, -np.log(1.5 * 0.3)])
        assert float(row["asymmetry_p"]) < 0.001 < 0.999 < float(row["local_posterior"])


def test_a_few_sure_genes_outweigh_many_unsure_ones(run, tmp_path):
    for sure, unsure in ((100, 10), (1, 0.08), (1, 0.36)):
        trees = [f"((a,b){sure},c,d);"] * 2 + [f"((a,c){unsure},b,d);"] * 5
        assert branch(trees_run(run, tmp_path, trees), "a,b")["concordant_genes"] == "2"
    for option in ("--quartet-weights", "--support-scale"):
        done = trees_run(run, tmp_path, trees, option, "none")
        assert (branch(done, "a,c")["concordant_genes"], done.record["quartet_score"]) == ("5", 5)


def test_lengths_count_only_if_they_can_be_substitutions(run, tmp_path):
    def trees(unit):
        short, long = f"{0.01 * unit}", f"{0.6 * unit}"
        return ["((a:X,b:X):X,c:X,d:X);".replace("X", short)] * 3 + [
            "((a:X,c:X):X,b:X,d:X);".replace("X", length) for length in (long, long, short, short)
        ]

    for unit, weights, taxa in ((1, "hybrid", "a,b"), (1e6, "support", "a,c")):
        done = trees_run(run, tmp_path, trees(unit))
        assert (done.record["chosen"]["quartet_weights"], branch(done, taxa)["size"]) == (
            weights,
            "2",
        )


def test_copies_polytomies_and_roots(run, tmp_path):
    trees = ["(((a_1,a_2),(b_1,b_2)),(c_1,(d_1,d_2)));", "((a_1,b_1),(a_2,c_1),d_1);"]
    trees += ["(a_1,b_1,c_1,d_1);", "(a_1,b_1,c_1);"]
    done = trees_run(run, tmp_path, trees, "--taxon-pattern", "(.)_", "--gene-trees")
    row = branch(done, "a,b")
    assert [float(row[q]) for q in ("q1", "q2", "q3")] == [0.75, 0.25, 0]
    assert (row["decisive_genes"], row["concordant_genes"]) == ("3", "1")
    assert (done.out / "gene_trees.nwk").read_text().split()[1] == "((a,b),(a,c),d);"


def test_each_copy_in_an_alignment_is_a_leaf(run, genes):
    rows = read_fasta(genes / "gene_1.fasta")
    first, second, *_ = rows
    extra = {f"{first}@2": rows[second], f"{second}@2": "-" * len(rows[first])}
    (genes / "gene_1.fasta").write_text(as_fasta(rows | extra))
    options = ("--taxon-pattern", "^([^@]+)", "--paralogs", "keep", "--outliers", "keep")
    done = run(genes, *COALESCENT, "--gene-trees", *options)
    tree = (done.out / "gene_trees.nwk").read_text().split()[0]
    assert (tree.count(first), tree.count(second)) == (2, 1)


@pytest.mark.parametrize("analysis", ["distance", "coalescent"])
def test_asking_for_the_gene_trees_recomputes_nothing(run, genes, monkeypatch, analysis):
    options = (genes, "--analysis", analysis)
    out, fresh = run(*options).out, run(*options, "--gene-trees")
    monkeypatch.delattr(gene_trees, "tree_of_any_size")
    again = run(*options, "--gene-trees", out=out)
    assert again.record["genes_reused"] == 6
    assert again.all_files() == fresh.all_files()


def test_a_rerun_infers_only_the_new_trees_and_retires_the_old_analysis(run, genes, tmp_path):
    shutil.move(genes / "gene_3.fasta", tmp_path)
    out = run(genes, "--analysis", "distance").out
    assert run(genes, *COALESCENT, out=out).record["genes_reused"] == 5
    shutil.move(tmp_path / "gene_3.fasta", genes)
    for reused, gone in ((5, []), (2, [1, 2, 4, 5])):
        for number in gone:
            (genes / f"gene_{number}.fasta").unlink()
        again = run(genes, *COALESCENT, "--bootstrap", 3, out=out)
        assert again.record["gene_trees_reused"] == reused
        assert again.all_files() == run(genes, *COALESCENT, "--bootstrap", 3).all_files()


def test_workers_blocks_and_the_order_of_rows_change_nothing(
    run, sorted_lineages, tmp_path, monkeypatch
):
    monkeypatch.setattr(tree_passes, "_WORTHWHILE_LEAVES", 100)  # several shards
    options = (*COALESCENT, "--bootstrap", 10, "--gene-trees")
    expected = run(sorted_lineages[0] / "genes", *options, "--workers", 1).all_files()
    (tmp_path / "genes").mkdir()
    for file in (sorted_lineages[0] / "genes").iterdir():
        rows = dict(reversed(read_fasta(file).items()))
        (tmp_path / "genes" / file.name).write_text(as_fasta(rows))
    monkeypatch.setattr(sizing, "_MOST_BLOCK_PAIRS", 2000)
    assert run(tmp_path / "genes", *options, "--workers", 3).all_files() == expected


@pytest.mark.parametrize(
    ("module", "name", "calls", "reused"),
    [(gene_trees, "load_rows", 2, 64), (coalescent, "replicate_topologies", 0, 80)],
)
def test_a_run_that_stops_in_a_stage_goes_on_from_there(
    run, sorted_lineages, tmp_path, monkeypatch, module, name, calls, reused
):
    options = (sorted_lineages[0] / "genes", *COALESCENT, "--bootstrap", 5, "--workers", 1)
    options += ("--outliers", "keep")
    real, left = getattr(module, name), iter(range(calls, -9, -1))
    with monkeypatch.context() as patch:
        patch.setattr(module, name, lambda *a: real(*a) if next(left) > 0 else 1 / 0)
        with pytest.raises(ZeroDivisionError):
            run(*options, out=tmp_path / "out")
    again = run(*options, out=tmp_path / "out")
    assert again.record["gene_trees_reused"] == reused
    assert again.all_files() == run(*options).all_files()


def test_the_methods_claim_only_the_likelihood_trees_that_were_made(run, genes):
    record = RunRecord.model_validate(run(genes, *COALESCENT).record)
    assert "Gene trees were inferred by maximum likelihood" in methods(record)[0]
    record.likelihood_trees_used, record.chosen.refine = 4, "spr"
    record.chosen.analyses = ["distance", "coalescent"]
    text, references = methods(record)
    assert "Gene trees were inferred for 4 of the genes by maximum likelihood" in text
    assert "The other genes kept the trees supplied." in text
    assert "the likelihood gene trees" not in text
    assert "and SPR (Lefort et al. 2015)" in text
    assert "10.1093/molbev/msv150" in dict(references).values()


def test_a_gene_of_any_size_gets_its_likelihood_tree(run, cli, genes, monkeypatch):
    usual = run(genes, *COALESCENT, "--gene-trees").text("gene_trees").split()
    monkeypatch.setattr(gene_tree, "MOST_BYTES", 0)
    done = run(genes, *COALESCENT, "--gene-trees")
    assert done.record["likelihood_trees"] == 6
    found = done.text("gene_trees").split()
    *others, furthest = sorted(map(robinson_foulds, found, usual))
    assert not any(others)
    assert furthest <= 0.25  # one branch
    alone = cli("tree", genes / "gene_1.fasta", "--method", "ml").stdout
    assert robinson_foulds(alone, found[0]) == 0


def test_a_users_file_with_the_name_of_a_tree_is_left_alone(run, genes, tmp_path):
    (tmp_path / "out").mkdir()
    (tmp_path / "out" / "coalescent.nwk").write_text("mine")
    assert "was left alone" in run(genes, *COALESCENT, out=tmp_path / "out").stderr
    run(genes, "--analysis", "distance", out=tmp_path / "out")
    assert (tmp_path / "out" / "coalescent.nwk").read_text() == "mine"


def test_three_taxa_and_one_gene(run, tmp_path):
    (tmp_path / "gene").write_text(as_fasta({"a": "AACGTT", "b": "AACGTA", "c": "AACCTA"}))
    done = run(tmp_path / "gene", *COALESCENT, "--bootstrap", 5)
    assert len(splits_of_newick(done.newick)) == 3
    assert "a single gene cannot be resampled" in done.stderr


def test_what_cannot_work_is_refused(run, cli, genes, tmp_path):
    (tmp_path / "matrix").write_text(cli("distances", genes / "gene_1.fasta").stdout)
    for arguments, cause in (
        (
            (tmp_path / "matrix", *COALESCENT),
            "needs alignments or gene trees, but the input has matrices",
        ),
        ((genes, *COALESCENT, "--resample", "sites"), "resamples only genes"),
        ((genes, "--method", "ml"), "see --analysis"),
    ):
        done = run(*arguments, expect=2)
        assert cause in done.stderr
        assert not done.out.exists()
    assert "is not an alignment" in cli("tree", tmp_path / "matrix", "--method", "ml").stderr


def test_one_alignment_in_python(genes):
    rows = read_fasta(genes / "gene_1.fasta")
    tree = phyloweave.build_tree(rows, method="ml")
    assert tree.name.values[: len(rows)].tolist() == sorted(rows)
    assert 0.33 < tree.support.min() <= tree.support.max() <= 1
    assert tree.newick != phyloweave.build_tree(rows, method="ml", gamma=0.1).newick
    with pytest.warns(UserWarning, match="has no model k2p"):
        assert phyloweave.build_tree(rows, method="ml", model="k2p").newick == tree.newick
