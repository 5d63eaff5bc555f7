"""The files of BUSCO, OrthoFinder, HybPiper and others give what their genes would by hand."""

import gzip
import shutil
from collections import defaultdict
from itertools import product

import numpy as np
import pytest

import phyloweave
from tests.hard_cases import as_rows, coding
from tests.helpers import as_fasta, needs_kalign, write_genes
from tests.naive.trees import splits_of_newick
from tests.synthetic import random_tree

pytestmark = needs_kalign


@pytest.fixture
def forms():
    """Four unaligned genes of five taxa, by extension. The last lacks a taxon."""
    random, found = np.random.default_rng(0), {"fna": {}, "faa": {}}
    tree = random_tree(random, 5, 0.2)
    for gene in range(4):
        for (form, genes), rows in zip(found.items(), coding(random, tree, 100), strict=True):
            unit, named = 3 if form == "fna" else 1, list(as_rows(rows).items())[gene == 3 :]
            genes[f"OG{gene}"] = {t: row[unit * k :] for k, (t, row) in enumerate(named)}
    return found


@pytest.fixture
def expected(run, forms, tmp_path):
    def files(form):
        write_genes(forms[form], tmp_path / form)
        return run(tmp_path / form).files()

    return files


def put(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text)


def busco(forms, folder, layout):
    for form, genes in forms.items():
        for gene, rows in genes.items():
            for taxon, row in rows.items():
                own = folder / layout.format(taxon)
                put(own / "single_copy_busco_sequences" / f"{gene}.{form}", f">c:1-9|+\n{row}\n")
                put(own / "multi_copy_busco_sequences" / "9at9.faa", ">a\nMKV>b\nMK\n")
                put(own / "augustus_output" / f"{gene}.faa", ">a\nMKV\n>b\nMK-L\n")
    return folder


@pytest.mark.parametrize(
    "layout",
    ["run_{}", "{}/run_aves_odb10/busco_sequences", "{}.fna/run_aves_odb12/busco_sequences"],
)
def test_busco(run, forms, expected, tmp_path, layout):
    folder, proteins = busco(forms, tmp_path / "in", layout), expected("faa")
    done = run(folder)
    assert (done.files(), done.record["files_ignored"]) == (proteins, 24)
    assert "BUSCO's single-copy proteins, from 5 folders" in done.stderr
    assert run(*folder.iterdir()).files() == proteins
    assert run(shutil.make_archive(tmp_path / "packed", "gztar", folder)).files() == proteins
    assert run(folder, "--sequence-type", "dna").files() == expected("fna")


def test_busco_with_other_lineages_and_with_namesakes(run, forms, expected, tmp_path):
    folder = busco(forms, tmp_path / "in", "{}/run_aves_odb10/busco_sequences")
    first = folder / "t00" / "run_aves_odb10"
    shutil.copytree(first, folder / "t00" / "auto_lineage" / "run_aves_odb10")
    shutil.copytree(first, folder / "t00" / "auto_lineage" / "run_eukaryota_odb10")
    assert run(folder).files() == expected("faa")
    shutil.copytree(folder / "t01", folder / "old" / "t00")
    assert "both named t00" in run(folder, expect=2).stderr
    shutil.rmtree(folder / "old")
    (folder / "t01" / "run_aves_odb10").rename(folder / "t01" / "run_fungi_odb10")
    assert "results for t01 lack the proteins of aves_odb10" in run(folder, expect=2).stderr


def test_orthofinder(run, forms, expected, tmp_path):
    """Each species numbers its genes alike, and the trees put the species in front."""
    folder, taxa = tmp_path / "in" / "Results_Jan01", list(forms["faa"]["OG0"])
    table = ["\t".join(["Orthogroup", *taxa])]
    for gene, rows in forms["faa"].items():
        table.append("\t".join([gene, *(f"g({gene}).t1" * (taxon in rows) for taxon in taxa)]))
        text = "".join(f">g_{gene}_.t1\n{row}\n" for row in rows.values())
        for form in ("Orthogroup_Sequences", "Single_Copy_Orthologue_Sequences"):
            put(folder / form / f"{gene}.fa", text)
        leaves = [f"{taxon}_g_{gene}_.t1:1" for taxon in rows]
        put(folder / "Gene_Trees" / f"{gene}_tree.txt", f"({','.join(leaves)});")
    put(folder / "Orthogroups" / "Orthogroups.tsv", "\r\n".join(table))
    put(folder / "Orthogroup_Sequences" / "OG9.fa", ">lone\nMKV\n")
    put(folder / "WorkingDirectory" / "Species0.fa", ">0_0\nMKV\n>0_1\nMK\n>0_2\nMKL\n")
    done, proteins = run(folder.parent), expected("faa")
    assert (done.files(), done.record["warnings"]) == (proteins, [])
    assert "OrthoFinder's Orthogroup_Sequences" in done.stderr
    assert run(shutil.make_archive(tmp_path / "packed", "zip", folder)).files() == proteins
    assert run(folder / "Single_Copy_Orthologue_Sequences").files() == proteins
    trees = run(folder, "--use", "trees")
    assert (trees.record["trees_given"], trees.matrix[0]) == (4, taxa)
    assert run(folder / "Gene_Trees", "--taxon-pattern", "^(t..)_").files() == trees.files()
    put(folder / "Orthogroup_Sequences" / "OG0.fa", ">x\nMKV\n>y\nMK\n>z\nMKL\n")
    assert "OG0.fa: x has no one species in Orthogroups.tsv" in run(folder, expect=2).stderr


def test_hybpiper(run, forms, expected, tmp_path):
    folder, notes = (
        tmp_path / "in",
        ["single_hit", "multi_contig_stitched_contig_comprising_2_hits"],
    )
    for form, genes in forms.items():
        for g, (gene, rows) in enumerate(genes.items()):
            described = {f"{t} {notes[(g + k) % 2]}": r for k, (t, r) in enumerate(rows.items())}
            put(folder / f"{gene}.{form.upper()}", as_fasta(described))
            if form == "fna":
                longer = {f"{taxon}-{gene}": row + "ACGT" * 99 for taxon, row in rows.items()}
                put(folder / f"{gene}_supercontig.fasta", as_fasta(longer))
        put(folder / f"absent.{form.upper()}", "")
    done = run(folder)
    assert done.files() == expected("fna")
    assert "the coding DNA, and not the supercontigs or proteins" in done.stderr
    assert "4 of them by their proteins" in done.stderr
    assert run(folder, "--sequence-type", "protein").files() == expected("faa")


def test_ali(tmp_path):
    rows = {"Mus m@1": "  MKV*LEQ", "Bos t@2": "MEMKVALE", "Sus s@3": "MDMRV*L  "}
    (tmp_path / "gene.ali").write_text(f"#made by fasta2ali\n#\n \n{as_fasta(rows)}")
    plain = {name: row.ljust(9).replace(" ", "-").replace("*", "-") for name, row in rows.items()}
    found = phyloweave.distances(tmp_path / "gene.ali", model="p")
    np.testing.assert_array_equal(found, phyloweave.distances(plain, model="p"))


def test_busco_names_species_whatever_the_lineage_is_called(run, forms, expected, tmp_path):
    layouts = ("{}/aves_odb10", "{}/out/run_mine/busco_sequences")
    proteins = expected("faa")
    for number, layout in enumerate(layouts):
        assert run(busco(forms, tmp_path / f"in{number}", layout)).files() == proteins


def test_no_species_of_busco_vanishes(run, forms, tmp_path):
    """t01 is a polyploid, of whose two copies one is a little shorter."""
    layout = "{}/run_aves_odb10/busco_sequences"
    folder = busco({"faa": forms["faa"]}, tmp_path / "in", layout)
    shutil.rmtree(own := folder / layout.format("t01"))
    for gene, rows in forms["faa"].items():
        copies = {"c1:1-9|+": rows["t01"], "c2:1-9|+": rows["t01"][3:]}
        put(own / "multi_copy_busco_sequences" / f"{gene}.faa", as_fasta(copies))
    put(folder / layout.format("poor") / "fragmented_busco_sequences" / "OG0.faa", ">c\nMKV\n")
    for name in ("poor", "killed", "t00", "."):
        put(folder / name / "logs" / "busco.log", "")
    done = run(folder, "--analysis", "coalescent")
    assert sorted(done.table("taxa")) == list(forms["faa"]["OG0"])
    assert (done.record["copies"]["taken_as"], done.record["copies"]["families"]) == ("paralogs", 4)
    assert done.record["read"].endswith("from 5 folders, and the duplicated ones of t01")
    said = [
        "left out, as BUSCO found no complete gene for them: poor",
        "left out, as BUSCO did not finish for them: killed",
    ]
    assert done.record["warnings"][:2] == said
    assert run(*folder.iterdir()).record["warnings"] == said


def by_species(genes):
    taxa = sorted({taxon for rows in genes.values() for taxon in rows})
    return {t: {gene: rows[t] for gene, rows in genes.items() if t in rows} for t in taxa}


def test_compleasm(run, forms, expected, tmp_path):
    folder = tmp_path / "in"
    for number, (taxon, rows) in enumerate(by_species(forms["faa"]).items()):
        records = {f"1{gene[2:]}at8782_{number}_0:00a": row for gene, row in rows.items()}
        put(folder / taxon / "aves_odb12" / "gene_marker.fasta", as_fasta(records))
        put(folder / taxon / "aves_odb12" / "translated_protein.fasta", as_fasta(records) * 2)
        put(folder / taxon / "eukaryota_odb12" / "gene_marker.fasta", ">1at2759_1\nMKV\n")
    put(folder / "poor" / "aves_odb12" / "gene_marker.fasta", "")
    put(folder / "killed" / "aves_odb12" / "miniprot_output.gff", "")
    done = run(folder)
    assert done.files() == expected("faa")
    assert done.record["warnings"] == [
        "left out, as compleasm did not finish for them: killed/aves_odb12",
        "left out, as their files are empty: poor",
    ]


@pytest.mark.parametrize(
    ("form", "file", "header"),
    [
        ("faa", "{taxon}.fa", "{gene}"),
        ("fna", "{taxon}_FNA.fasta", "{taxon}-{gene} single_hit"),
        ("fna", "{taxon}/cds.fa", "lcl|{taxon}.1_cds [gene={gene}]"),
        ("fna", "all.fasta", "{gene}_{taxon} |{gene}"),
        ("fna", "{taxon}.unaligned.fasta", "{gene}_{taxon} |{gene}"),
        ("fna", "{gene}.unaligned.fasta", "{gene}_{taxon} |{gene}"),
        ("faa", "all.fasta", "{taxon}|{gene}"),
    ],
)
def test_records_are_gathered_by_gene(run, forms, expected, tmp_path, form, file, header):
    files = defaultdict(dict)
    for gene, rows in forms[form].items():
        for taxon, row in rows.items():
            files[file.format(taxon=taxon, gene=gene)][header.format(taxon=taxon, gene=gene)] = row
    for name, rows in files.items():
        put(tmp_path / "in" / name, as_fasta(rows))
    done = run(tmp_path / "in")
    assert (done.files(), done.record["warnings"]) == (expected(form), [])


def test_phyluces_loci_count_once_and_take_a_pattern_or_a_map(run, forms, expected, tmp_path):
    folder, dna = tmp_path / "in", expected("fna")
    for taxon, rows in by_species(forms["fna"]).items():
        text = as_fasta({f"uce-{g[2:]}_{taxon} |uce-{g[2:]}": row for g, row in rows.items()})
        put(folder / "exploded" / f"{taxon}.unaligned.fasta", text)
        with (folder / "all.fasta").open("a") as file:
            file.write(text)
    put(folder / "aligned" / "uce-0.fasta", as_fasta(forms["fna"]["OG0"]))
    assert run(folder).files() == dna
    assert run(folder / "all.fasta", "--taxon-pattern", r"^uce-\d+_(\S+)").files() == dna
    put(tmp_path / "map.tsv", "".join(f"t0{k}\tspecies{k}\n" for k in range(5)))
    assert run(folder, "--taxon-map", tmp_path / "map.tsv").matrix[0][0] == "species0"


def test_copies_of_a_gene_are_no_species_and_a_damaged_file_can_be_skipped(run, forms, tmp_path):
    rows = forms["fna"]["OG0"]
    write_genes({f"g{k}": {t: r[k:] for t, r in rows.items()} for k in range(3)}, tmp_path / "in")
    text = as_fasta({f"t{k}": rows["t00"] for k in range(999)})
    (tmp_path / "in" / "cut.fa.gz").write_bytes(gzip.compress(text.encode())[:-9])
    done = run(tmp_path / "in", "--repeated-genes", "keep", "--skip-bad")
    assert (done.matrix[0], done.record["read"]) == (list(rows), None)


def test_orthofinder_3(run, forms, expected, tmp_path):
    """Its single-copy files are numbered unlike the table, and all its trees are in one file."""
    folder, taxa, trees = tmp_path / "Results_Jan01", list(forms["faa"]["OG0"]), []
    table = ["\t".join(["Orthogroup", *taxa, "absent"])]
    for number, (gene, rows) in enumerate(forms["faa"].items()):
        names = {taxon: f"XP_{number}{taxon[1:]}.1" for taxon in rows}
        table.append("\t".join([f"OG{3 - number}", *(names.get(taxon, "") for taxon in taxa), ""]))
        text = as_fasta({names[taxon]: row for taxon, row in rows.items()})
        put(folder / "Single_Copy_Orthologue_Sequences" / f"{gene}.fa", text)
        a, b, *others = [f"{taxon}_{name}:1" for taxon, name in names.items()][::-1]
        trees.append(f"OG{number + 2}: (({a},{b}):1,{','.join(others)});\n")
    trees[0] = trees[0].replace("XP_000", "unassigned")
    put(folder / "Orthogroups" / "Orthogroups.tsv", "\n".join(table))
    put(folder / "Resolved_Gene_Trees" / "Resolved_Gene_Trees.txt", "".join(trees))
    put(folder / "Species_Tree" / "SpeciesTree_rooted.txt", f"({','.join(taxa)});")
    done = run(folder / "Single_Copy_Orthologue_Sequences")
    assert done.files() == expected("faa")
    assert done.record["warnings"] == ["left out, as none of these orthogroups has them: absent"]
    done = run(folder, "--use", "trees")
    used = [gene for gene, row in done.table("genes").items() if row["status"] == "used"]
    assert (used, done.matrix[0]) == (["OG2", "OG3", "OG4", "OG5"], taxa)
    assert set(splits_of_newick(done.newick)) & {frozenset(taxa[:3]), frozenset(taxa[3:])}


def test_hybpipers_working_folder(run, forms, expected, tmp_path):
    """Supercontigs and introns have plain names, and the filter has left out a bad sequence."""
    folder = tmp_path / "in"
    put(folder / "targets.fasta", as_fasta({f"ref-{g}": r["t01"] for g, r in forms["fna"].items()}))
    put(folder / "t0" / "genes_with_seqs.txt", "")
    for gene, rows in forms["fna"].items():
        for taxon, row in rows.items():
            own = folder / taxon / gene
            put(own / f"{gene}_contigs.fasta", f">NODE_1\n{row}\n>NODE_2\nACGT\n")
            put(own / taxon / "sequences" / "FNA" / f"{gene}.FNA", f">{taxon}\n{row}\n")
    assert "run `hybpiper retrieve_sequences` first" in run(folder, expect=2).stderr
    for gene, rows in forms["fna"].items():
        put(folder / f"{gene}.FNA", as_fasta(rows | {"short": "ATGAAA"}))
        put(folder / f"{gene}.filtered.FNA", as_fasta(rows))
        put(folder / f"{gene}.fasta", as_fasta({t: row + "ACGT" * 99 for t, row in rows.items()}))
        put(folder / "more" / f"{gene}.fasta", ">t00 intron\nGTAAG\n>t00 intron\nGTAG\n")
    done = run(folder)
    assert done.files() == expected("fna")
    assert done.record["read"] == "the filtered coding DNA, and not the supercontigs or introns"
    assert done.record["warnings"] == ["left out, as HybPiper retrieved no gene for them: t0"]


@pytest.mark.parametrize("ending", ["_introns.fasta", ".fasta"])
def test_a_samples_introns_are_joined(run, forms, expected, tmp_path, ending):
    for gene, rows in forms["fna"].items():
        text = "".join(f">{t} intron\n{r[:99]}\n>{t} intron\n{r[99:]}\n" for t, r in rows.items())
        put(tmp_path / "in" / f"{gene}{ending}", text)
    done = run(tmp_path / "in")
    assert (done.files(), done.record["warnings"]) == (expected("fna"), [])


def test_captus(run, forms, expected, tmp_path):
    for stage, kept in product(("01_unaligned", "03_trimmed"), ("03_informed_w_refs", "05_naive")):
        own = tmp_path / "in" / stage / kept / "01_coding_NUC"
        extra = {} if (stage, kept) == ("03_trimmed", "05_naive") else {"ref": "ATGAAA"}
        for gene, rows in forms["fna"].items():
            put(own / "01_AA" / f"{gene}.faa", as_fasta(forms["faa"][gene] | extra))
            put(own / "02_NT" / f"{gene}.fna", as_fasta(rows | extra))
            put(own / "03_genes" / f"{gene}.fna", as_fasta({t: r * 2 for t, r in rows.items()}))
    done = run(tmp_path / "in")
    assert done.files() == expected("fna")
    assert done.record["read"] == "Captus's 03_trimmed/05_naive/01_coding_NUC/02_NT"
    assert run(tmp_path / "in", "--sequence-type", "protein").files() == expected("faa")


def test_files_by_species_are_not_gathered_without_an_aligner(run, forms, tmp_path):
    for taxon in forms["faa"]["OG0"]:
        own = {gene: rows[taxon] for gene, rows in forms["faa"].items() if taxon in rows}
        put(tmp_path / "in" / f"{taxon}.faa", as_fasta(own))
    assert "files as a species" in run(tmp_path / "in").record["read"]
    assert ".faa: not aligned" in run(tmp_path / "in", "--aligner", "none", expect=2).stderr
