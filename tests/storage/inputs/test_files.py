"""Finding the genes among a user's files."""

import gzip
import shutil
import tarfile
import zipfile

import pytest

from phyloweave.flows.over_genes import gene_blocks
from tests.helpers import as_fasta, read_fasta


def test_globs_lists_and_single_files_equal_the_folder(run, genes, tmp_path):
    files = sorted(genes.iterdir())
    (tmp_path / "list.txt").write_text("# mine\n" + "".join(f"genes/{f.name}\r\n" for f in files))
    expected = run(genes).all_files()
    for inputs in ([genes / "*.fasta"], [tmp_path / "list.txt"], files[::-1], [genes, files[0]]):
        assert run(*inputs).all_files() == expected


@pytest.mark.parametrize("kind", ["tar", "tar:gz", "tar:bz2", "tar:xz", "zip"])
def test_archives_equal_the_folder_and_stay_packed(run, genes, tmp_path, monkeypatch, kind):
    monkeypatch.setattr(gene_blocks, "_PRELOAD_BYTES", 1)
    monkeypatch.setattr("phyloweave.flows.stages.scan._KEPT_BYTES", 0)
    expected = run(genes, "--bootstrap", 5).all_files()
    first = genes / "gene_1.fasta"
    first.with_suffix(".fasta.gz").write_bytes(gzip.compress(first.read_bytes()))
    first.unlink()
    path = tmp_path / "packed"
    with (
        zipfile.ZipFile(path, "w")
        if kind == "zip"
        else tarfile.open(path, f"w{kind[3:]}") as archive
    ):
        for file in sorted(genes.iterdir(), reverse=True):
            (archive.write if kind == "zip" else archive.add)(file, f"../up/{file.name}")
    shutil.rmtree(genes)
    assert run(path, "--bootstrap", 5).all_files() == expected
    assert not list(tmp_path.parent.glob("up")) + list(tmp_path.rglob("*.fasta*"))


def test_an_archive_cut_short_is_refused(run, genes, tmp_path):
    with tarfile.open(tmp_path / "genes.tar", "w") as archive:
        archive.add(genes, "genes")
    with tarfile.open(tmp_path / "genes.tar") as archive:
        cut = archive.getmembers()[4].offset
    (tmp_path / "genes.tar").write_bytes((tmp_path / "genes.tar").read_bytes()[:cut])
    assert "genes.tar: is damaged" in run(tmp_path / "genes.tar", expect=2).stderr


def test_an_object_store_prefix(run, genes, s3):
    s3.upload(genes.iterdir(), "my genes")
    s3.put("my genes/", b"")
    s3.put("my genes too/other.fasta", b">broken")
    assert run("s3://lab/my genes/").all_files() == run(genes).all_files()
    assert run("s3://lab/my genes/gene_1.fasta").record["genes_used"] == 1
    assert "s3://lab/absent: no such object" in run("s3://lab/absent", expect=2).stderr


def test_the_content_decides_the_format(run, genes):
    expected = run(genes).files()
    for file, ending in zip(
        sorted(genes.iterdir()), [".ali", ".msa.trim", ".txt", "", ".phy", ".nwk"], strict=True
    ):
        file.rename(genes / (file.stem + ending))
    assert run(genes).files() == expected


def test_other_files_are_ignored_and_listed(run, genes):
    expected = run(genes).files()
    junk = {
        "iqtree.log": b"(c) somebody, 2020\nstarted\n",
        "stats.csv": b"gene,length,taxa\ng1,300,8\ng2,200,7\ng3,100,8\n",
        "counts.txt": b"12\n",
        "lengths.txt": b"300\n450\n120\n",
        "taxa.txt": b"taxon_1\ntaxon_2\n",
        "run.sh": b"#!/bin/sh\n(cd genes; ls)\n",
        "README": b"> a quotation\n",
        "figure.png": b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR",
        ".DS_Store": b"\0\0\0\1Bud1",
        ".old.fasta": b">a\nAC\n",
        "__MACOSX/gene_9.fasta": b"\0\5\x16\7",
    }
    for name, data in junk.items():
        (genes / name).parent.mkdir(exist_ok=True)
        (genes / name).write_bytes(data)
    done = run(genes)
    assert done.files() == expected
    ignored = {name for name, row in done.table("genes").items() if row["status"] == "ignored"}
    assert ignored == {name.split("/")[-1] for name in junk}
    assert (done.record["files_ignored"], done.record["genes_skipped"]) == (len(junk), 0)
    assert f"Ignored  {len(junk)} files" in done.stderr


def test_nothing_counts_twice(run, cli, genes, tmp_path):
    expected = run(genes).files()
    shutil.make_archive(tmp_path / "backup", "zip", genes)
    (tmp_path / "trees").mkdir()
    for file in sorted(genes.iterdir()):
        tree = cli("tree", file).stdout
        for name in ("genes/{}.treefile", "genes/{}.contree", "trees/RAxML_bestTree.{}"):
            (tmp_path / name.format(file.name)).write_text(tree)
        (genes / f"{file.name}.mldist").write_text(cli("distances", file).stdout)
        shutil.copy(file, genes / f"{file.name}.uniqueseq.phy")
    (genes / "all.trees").write_text(tree * 6)
    assert run(genes, tmp_path / "trees", tmp_path / "backup.zip").files() == expected
    (genes / "all.trees").unlink()
    assert run(genes, "--use", "trees").record["chosen"]["models"] == {"internode": 6}
    assert run(genes, "--use", "matrices").record["chosen"]["models"] == {"given": 6}


@pytest.mark.parametrize(
    "left",
    [
        ["{}.treefile", "{}.uniqueseq.phy"],
        ["RAxML_bestTree.{}", "{}.phy.reduced", "RAxML_result.{}.RUN.0"],
        ["RAxML_bipartitions.{}", "RAxML_bipartitionsBranchLabels.{}", "RAxML_bootstrap.{}"],
        ["{}.contree", "{}.ufboot"],
        ["{}_phyml_tree.txt", "{}_phyml_boot_trees.txt"],
    ],
)
def test_by_products_leave_one_tree_for_each_gene(run, tmp_path, left):
    (tmp_path / "trees").mkdir()
    for gene in ("g1", "g2"):
        for name in left:
            text = ">a\nAC\n>b\nAG\n>c\nAT\n" if ".phy" in name else "(a:1,b:1,(c:1,d:1):1);\n"
            (tmp_path / "trees" / name.format(gene)).write_text(text * (1 + ("boot" in name)))
    assert run(tmp_path / "trees").record["chosen"]["models"] == {"internode": 2}


def test_genes_with_one_name_are_told_apart(run, genes):
    for number, folder in enumerate("ab", 1):
        (genes / folder).mkdir()
        (genes / f"gene_{number}.fasta").rename(genes / folder / "aligned.fasta")
    assert {"a/aligned.fasta", "b/aligned.fasta", "gene_3"} < set(run(genes).table("genes"))


def test_results_among_the_inputs_are_not_read_back(run, genes):
    for out in (genes, genes / "results"):
        assert run(genes, out=out).all_files() == run(genes, out=out).all_files()
        assert run(genes / "*", out=out).record["genes_used"] == 6


@pytest.fixture
def concatenation(genes, tmp_path):
    """The genes end to end, with absent taxa as gaps, and the range of each."""
    parts = {file.stem: read_fasta(file) for file in sorted(genes.iterdir())}
    rows, ranges = {taxon: "" for part in parts.values() for taxon in part}, {}
    for name, part in parts.items():
        start, length = len(next(iter(rows.values()))), len(next(iter(part.values())))
        ranges[name] = (start + 1, start + length)
        rows = {taxon: row + part.get(taxon, "-" * length) for taxon, row in rows.items()}
    (tmp_path / "all.fasta").write_text(as_fasta(rows))
    return rows, ranges


@pytest.mark.parametrize(
    "form",
    [
        "DNA, {name} = {a}-{b}\n",
        "GTR+G{{1,2}}, {name}={a}-{b}\\3, {a1}-{b}\\3, {a2}-{b}\\3\n",
        "charset '{name}' = {a}-{b}\\3 {a1}-{b}\\3 {a2} - {b}\\3; [one gene]\n",
    ],
)
def test_partitions_give_back_the_genes(run, genes, tmp_path, concatenation, form):
    lines = [
        form.format(name=n, a=a, a1=a + 1, a2=a + 2, b=b) for n, (a, b) in concatenation[1].items()
    ]
    (tmp_path / "parts").write_text("".join(lines))
    done = run(tmp_path / "all.fasta", "--partitions", tmp_path / "parts", "--bootstrap", 5)
    assert done.files() == run(genes, "--bootstrap", 5).files()
    assert list(done.table("genes")) == list(concatenation[1])


def test_a_nexus_file_brings_its_own_partitions(run, genes, tmp_path, concatenation):
    rows, ranges = concatenation
    matrix = "".join(f"{name} {row}\n" for name, row in rows.items())
    sets = "".join(f"charset {name} = {a}-{b};\n" for name, (a, b) in ranges.items())
    (tmp_path / "all.nex").write_text(
        f"#NEXUS\nbegin data; matrix\n{matrix}; end; begin sets; {sets} end;"
    )
    assert run(tmp_path / "all.nex").files() == run(genes).files()


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("DNA, a = 1-99999999999", "partition a reaches site 99999999999"),
        ("DNA, a = 1-50\nDNA, b = 20-90", "partitions a and b both hold site 20"),
        ("DNA, a = 1-50\nDNA, b = 0-9", "line 2: 0-9 is not a range"),
        ("DNA, a = 1-50\nnonsense", "line 2: expected a partition"),
    ],
)
def test_bad_partitions(run, tmp_path, concatenation, text, cause):
    (tmp_path / "parts").write_text(text)
    message = run(tmp_path / "all.fasta", "--partitions", tmp_path / "parts", expect=2).stderr
    assert f"{tmp_path / 'parts'}: " in message
    assert cause in message


def test_mrbayes_names_the_partition_to_use(run, genes, tmp_path, concatenation):
    sets = "".join(f"charset {name} = {a}-{b};\n" for name, (a, b) in concatenation[1].items())
    (tmp_path / "parts").write_text(
        f"begin mrbayes; {sets} charset third = 3-.\\3; charset rest = 1-.\\3 2-.\\3;"
        f"partition codons = 2: rest, third; partition Genes = 6: {', '.join(concatenation[1])};"
        "set partition = genes; end;"
    )
    done = run(tmp_path / "all.fasta", "--partitions", tmp_path / "parts")
    assert done.files() == run(genes).files()


def test_partitions_that_name_their_files(run, genes, tmp_path):
    lines = [f"charset {path.stem} = genes/{path.name}: *;" for path in sorted(genes.iterdir())]
    (tmp_path / "parts").write_text("\n".join(lines))
    assert run(genes, "--partitions", tmp_path / "parts").files() == run(genes).files()
    lines[0] = "charset a = gene_1.fasta: 1-70; charset b = gene_1.fasta: DNA, 71-.;"
    (tmp_path / "parts").write_text("\n".join(lines))
    assert run(genes, "--partitions", tmp_path / "parts").table("genes")["a"]["length"] == "70"
    (genes / "gene_2.fasta").unlink()
    assert (
        "gene_2.fasta', which is not"
        in run(genes, "--partitions", tmp_path / "parts", expect=2).stderr
    )
