"""No reading of the labels merges or splits species unseen."""

import re
import zipfile

import pytest

from tests.helpers import as_fasta, read_fasta, relabel

SPECIES = [
    *("Ara macao", "Ara militaris", "Bubo bubo", "Cygnus olor"),
    *("Falco tinnunculus", "Grus grus", "Larus fuscus", "Larus marinus"),
]
JOINED = [name.replace(" ", "_") for name in SPECIES]


def species(name, names=SPECIES):
    return names[int(name[-1]) - 1]


def keep_apart(genes, first, second):
    """So that only the names themselves can tell the two apart."""
    for number, path in enumerate(sorted(genes.iterdir())):
        rows, lost = read_fasta(path), (first, second)[number % 2]
        rows[first] = rows[second] = rows.get(first) or min(rows.values())
        path.write_text(as_fasta({name: row for name, row in rows.items() if name != lost}))


def patterns(message):
    return re.findall(r"--taxon-pattern '(.*?)', which", message)


@pytest.mark.parametrize(
    "changed",
    [
        {},
        {0: "Ara sp. 1", 1: "Ara sp. 2"},
        {0: "Ara macao macao", 1: "Ara macao cyanopterus"},
        {0: "Ara macao", 1: "Ara cf. macao"},
    ],
)
@pytest.mark.parametrize("description", [" MK{gene}{name[6]}.1", " voucher V{gene} gene{gene}"])
def test_species_of_one_genus_stay_apart(run, genes, changed, description):
    names = [changed.get(i, name) for i, name in enumerate([*SPECIES[:7], "Pica pica"])]
    keep_apart(genes, "taxon_1", "taxon_2")
    relabel(
        genes, lambda name, gene: species(name, names) + description.format(name=name, gene=gene)
    )
    assert run(genes).matrix[0] == sorted(names)


def test_two_readings_are_both_named(run, genes):
    keep_apart(genes, "taxon_1", "taxon_2")
    relabel(genes, lambda name, gene: f"Isolate_{max(name[-1], '2')} K{name[-1]} locus{gene}")
    message = run(genes, expect=2).stderr
    assert "Isolate_2 K1, Isolate_2 K2" in message
    assert [run(genes, "--taxon-pattern", p).record["taxa"] for p in patterns(message)] == [7, 8]


def test_chromosomes_are_descriptions(run, genes):
    relabel(genes, lambda name, gene: f"{name} NC_{name[-1]}{gene % 2}.1")
    assert run(genes).record["taxa"] == 8


@pytest.mark.parametrize(
    ("form", "names"),
    [
        ("{t}_{prefix}_{id}.1", JOINED),  # OrthoFinder, on RefSeq
        ("{t}_{prefix}_{id}.1", [f"{JOINED[0]}_macao", *JOINED[1:]]),
        ("{t};{id}_0_1", JOINED),  # Panaroo
        ("{id}at7742_{t}:{id}-400", JOINED),  # BUSCO
        ("{prefix}_{id}.1 some protein [{t}]", SPECIES),  # NCBI
        ("MK{id}.1 {t} cytochrome b gene, partial cds", SPECIES),
        ("sp|P{id}|X_Y Some protein OS={t} OX=9 GN={id}", SPECIES),  # UniProt
    ],
)
def test_the_first_suggestion_gives_the_species(run, genes, form, names):
    def label(name, gene):
        prefix = "XP" if (gene + int(name[-1])) % 2 else "NP"
        return form.format(t=species(name, names), prefix=prefix, id=f"{gene}{name[-1]}")

    relabel(genes, label)
    message = run(genes, expect=2).stderr
    assert f"gives 8 taxa: {min(names)}, " in message
    assert run(genes, "--taxon-pattern", patterns(message)[0]).matrix[0] == sorted(names)


def test_a_suggestion_names_the_reading_that_the_genes_cannot_rule_out(run, genes):
    keep_apart(genes, "taxon_1", "taxon_2")
    relabel(
        genes, lambda name, gene: f"{species(name, [*JOINED[:7], 'Pica_pica'])}_{gene}{name[-1]}"
    )
    message = run(genes, expect=2).stderr
    assert [run(genes, "--taxon-pattern", p).record["taxa"] for p in patterns(message)] == [8, 7]


def test_a_pattern_that_splits_species_gets_a_warning(run, genes):
    relabel(genes, lambda name, gene: f"{name}_{'XN'[(gene + int(name[-1])) % 3 // 2]}P_{gene}")
    done = run(genes, "--taxon-pattern", "^(.+)_")
    assert (
        "start of a sequence's identifier. A --taxon-pattern that drops it gives 8" in done.stderr
    )


@pytest.mark.parametrize(
    "forms",
    [
        ("{}", "{}.main", "{}.0"),
        ("{} [hit=0]", "{}__00 [hit=0]", "{}__01 [hit=1]"),
        ("{}", "{}_copy1", "{}_copy2"),
    ],
)
@pytest.mark.parametrize("affected", [2, 6])
def test_the_suffixes_of_paralogs(run, genes, forms, affected):
    for number, path in enumerate(sorted(genes.iterdir())):
        rows = read_fasta(path)
        twice = sorted(rows)[number % 4] if number < affected else None
        labels = {name: forms[1:] if name == twice else forms[:1] for name in rows}
        path.write_text(as_fasta({f.format(n): rows[n] for n in rows for f in labels[n]}))
    done = run(genes, expect=None)
    assert "gives 8 taxa" in done.stderr
    again = run(genes, "--taxon-pattern", patterns(done.stderr)[0])
    assert (again.record["taxa"], again.record["warnings"]) == (8, [])


def test_individuals_are_no_paralogs(run, genes):
    relabel(genes, lambda name, _: {"taxon_2": "taxon_1.2", "taxon_4": "taxon_3.2"}.get(name, name))
    assert run(genes).record["warnings"] == []


@pytest.mark.parametrize(
    "slip", ["Falco-tinnunculus", "Falco_tinunculus", "Falco_tinnucnulus", "Falco_tinn"]
)
def test_names_that_nearly_match(run, genes, slip):
    names = [slip if name.startswith("Falco") else name for name in JOINED]
    relabel(genes, lambda name, gene: species(name, names if gene % 2 else JOINED))
    (warning,) = (w for w in run(genes).record["warnings"] if "different taxa" in w)
    assert set(re.findall("'(.*?)'", warning)) == {slip, "Falco_tinnunculus"}


def test_an_error_brings_the_hints_so_far(run, genes):
    relabel(genes, lambda name, gene: name.upper() if gene % 2 else name)
    message = run(genes, expect=2).stderr
    assert "fall into 2 groups" in message
    assert "\nNote: these names are taken as different taxa: 'TAXON_1', 'taxon_1'" in message


@pytest.mark.parametrize(
    ("heading", "row", "warned"),
    [
        ("sample,locality,species\n", "{label},site{i},{t}\n", False),
        ("Species name;Voucher;Sample ID\n", "{t};V{i};{label}\n", False),
        ("taxon\tlabel\n", "{t}\t{label}\n", False),
        ("label\tGenus\tspecies\n", "{label}\t{genus}\t{epithet}\n", False),
        ("", "{t}:{label},absent{i}\n", False),
        ("", "{t} 2 {label} absent{i}\n", False),
        ("", "{label},{t},site{i}\n", True),
    ],
)
def test_a_maps_columns(run, genes, tmp_path, heading, row, warned):
    lines = (
        row.format(label=f"taxon_{i}", i=i, t=t, genus=t.split("_")[0], epithet=t.split("_")[1])
        for i, t in enumerate(JOINED, 1)
    )
    (tmp_path / "map").write_text(heading + "".join(lines))
    done = run(genes, "--taxon-map", tmp_path / "map")
    assert done.matrix[0] == JOINED
    assert ("taxon_8 is read as Larus_marinus" in done.stderr) == warned


@pytest.mark.parametrize(
    ("option", "text"),
    [
        ("--taxon-map", "taxon_1,B\xe9tula\n"),
        ("--lengths", "g\xe8ne,length\ngene_1,300\n"),
        ("--constraint", "[\xe9]((taxon_1,taxon_2),taxon_3,taxon_4);"),
        ("--config", "# \xe9\n"),
    ],
)
def test_files_beside_the_genes_say_how_they_were_read(run, genes, tmp_path, option, text):
    (file := tmp_path / "beside").write_bytes(text.encode("latin-1"))
    assert f"{file}: not UTF-8, so its encoding was guessed" in run(genes, option, file).stderr
    with zipfile.ZipFile(file, "w") as workbook:
        workbook.writestr("[Content_Types].xml", "")
    assert f"{file}: is a spreadsheet" in run(genes, option, file, expect=2).stderr
