"""Seeded round trips, and mutations: any bytes give genes or an input error."""

import gzip
import io
import os
import tarfile
import zipfile
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import phyloweave
from phyloweave.core.sequences.alignment import align_rows
from phyloweave.storage.formats.columns import read_astral_map, read_lengths, read_map
from phyloweave.storage.formats.detect import detect, parse
from phyloweave.storage.formats.fasta import read_fasta
from phyloweave.storage.formats.newick import write_newick
from phyloweave.storage.formats.partitions import read_partitions, split_alignment
from phyloweave.storage.formats.phylip_matrix import write_phylip_matrix
from phyloweave.storage.formats.plain_fasta import read_plain_fasta
from tests.naive.trees import splits_of, splits_of_newick
from tests.storage.formats.test_readers import ALIGNMENTS, MATRICES
from tests.synthetic import noisy_matrix, random_tree

MUTATIONS = int(os.environ.get("PHYLOWEAVE_MUTATIONS", "150"))
seeds = st.integers(0, 2**32)
words = st.lists(
    st.from_regex(r"[a-z][0-9][\w|@.-]{0,12}", fullmatch=True), min_size=3, max_size=8, unique=True
)
awkward = st.text("ab1_ '\"(),:;[]|é中=", min_size=1, max_size=8).filter(lambda t: t == t.strip())


def read(text):
    (gene,) = parse(text, detect(text))
    return gene


def quoted(name):
    return "'" + name.replace("'", "''") + "'"


@given(words, st.integers(1, 90), st.integers(1, 70), seeds)
def test_alignments_round_trip(names, length, width, seed):
    random = np.random.default_rng(seed)
    rows = ["".join(random.choice(list("ACGTacgtN-"), length)) for _ in names]
    blocks = [[row[at : at + width] for row in rows] for at in range(0, length, width)]
    wrapped = ["\n".join(pieces) for pieces in zip(*blocks, strict=True)]

    def lines(pieces):
        return "".join(f"{name}  {piece}\n" for name, piece in zip(names, pieces, strict=True))

    named = "\n".join(map(lines, blocks))
    nexus = f"#NEXUS\nbegin data; dimensions ntax={len(names)} nchar={length};"
    for text in (
        "".join(f">{name}\n{row}\n" for name, row in zip(names, wrapped, strict=True)),
        f"{len(names)} {length}\n{lines(wrapped)}",
        f"{len(names)} {length}\n{lines(blocks[0])}" + "\n\n".join(map("\n".join, blocks[1:])),
        f"{nexus} matrix\n{lines(wrapped)}; end;",
        f"{nexus} format interleave; matrix\n{named}; end;",
        f"CLUSTAL\n\n{named}",
        f"# STOCKHOLM 1.0\n{named}//\n",
        "".join(
            f">DL;{name}\nits title\n{row}*\n" for name, row in zip(names, wrapped, strict=True)
        ),
    ):
        gene = read(text)
        assert gene.names == names, text
        assert [row.tobytes().decode() for row in gene.characters] == rows, text


@given(st.lists(st.from_regex(r"[a-z]\w{1,9}", fullmatch=True), min_size=3, unique=True), seeds)
def test_files_of_many_loci_round_trip(names, seed):
    random, loci = np.random.default_rng(seed), []
    for length in random.integers(1, 80, 3):
        kept = random.permutation(names)[: random.integers(1, len(names) + 1)].tolist()
        loci.append({name: "".join(random.choice(list("ACGTN-"), length)) for name in kept})
    number = {name: i for i, name in enumerate(names, 1)}
    mauve = "".join(f"#Sequence{i}File\t/a/{name}.fa\n" for name, i in number.items())
    parsnp = "".join(f"##SequenceIndex {i}\n##SequenceFile {n}.fna\n" for n, i in number.items())
    for start, before, line, after in (
        (f"#FormatVersion Mauve1\n{mauve}", "", "> {i}:1-9 - x.fa\n{row}\n", "=\n"),
        (parsnp, "", ">{i}:1-9 + cluster1 s1:p0\n{row}\n", "= score=1\n"),
        ("", "", ">{name}\n{row}\n", "=\n"),
        ("##maf\n", "a score=1\n", "s {name}.chr1.2 0 9 + 99 {row}\ni {name} C 0 C 0\n", "\n"),
        ("", "", "{name}    {row}\n", "//     * -|7|\n"),
        ("", "", ">{name}    {row}\n", "//     * -|\n"),
    ):
        blocks = (
            "".join(line.format(i=number[name], name=name, row=row) for name, row in rows.items())
            for rows in loci
        )
        text = start + "".join(before + block + after for block in blocks)
        genes = parse(text, detect(text))
        rows = ([row.tobytes().decode() for row in gene.characters] for gene in genes)
        found = [dict(zip(gene.names, r, strict=True)) for gene, r in zip(genes, rows, strict=True)]
        assert found == loci, text


@given(st.lists(awkward, min_size=3, max_size=12, unique=True), seeds)
def test_trees_round_trip_and_dendropy_agrees(names, seed):
    random = np.random.default_rng(seed)
    tree = random_tree(random, len(names), 10.0 ** random.integers(-12, 12))
    expected, newick = pytest.approx(splits_of(tree, names), rel=1e-9), write_newick(tree, names)
    table = ", ".join(f"k{i} {quoted(name)}" for i, name in enumerate(names))
    keyed = write_newick(tree, [f"k{i}" for i in range(len(names))])
    for text in (newick, f"#NEXUS\nbegin trees; translate {table}; tree t = {keyed} end;"):
        gene = read(text)
        assert splits_of(gene.tree, gene.names) == expected
    if min(map(len, names)) > 1:  # DendroPy takes a quoted ',' for a comma.
        assert splits_of_newick(newick) == expected


@given(words, st.sampled_from(["", " sp.", " sp. 1", " 2.5"]), seeds)
def test_matrices_round_trip(names, ending, seed):
    random = np.random.default_rng(seed)
    names = [name + ending for name in names]
    matrix = noisy_matrix(random, len(names), missing=0.2) * 10.0 ** random.integers(-15, 9)
    rows = [(name, list(map(repr, row.tolist()))) for name, row in zip(names, matrix, strict=True)]
    lower = "".join(f"{quoted(name)} {' '.join(row[:i])}\n" for i, (name, row) in enumerate(rows))
    for text in (
        "".join(write_phylip_matrix(names, matrix)),
        f"{len(names)}\n{lower}",
        f"#NEXUS begin distances; dimensions ntax={len(names)}; format nodiagonal; matrix {lower};",
        "\n".join(",".join([name, *row]) for name, row in [("", names), *rows]),
        "".join(f"{a}\t{b}\t{d}\n" for a, row in rows for b, d in zip(names, row, strict=True)),
    ):
        gene = read(text)
        assert gene.names == names, text
        np.testing.assert_array_equal(gene.distance, matrix)


@given(st.lists(st.integers(3, 30), min_size=1, max_size=5), st.sampled_from([1, 3]))
def test_partitions_round_trip(lengths, step):
    ends = np.cumsum(lengths)
    sites = {
        f"g{k}_{frame + 1}": range(end - length + frame, end, step)
        for k, (length, end) in enumerate(zip(lengths, ends, strict=True))
        for frame in range(step)
    }
    row = ("ACGTRYKMSWB" * 15)[: ends[-1]]
    for form in ("DNA, {} = {}-{}\\{}\n", "charset {} = {} - {} \\ {};\n"):
        text = "".join(form.format(n, r.start + 1, r.stop, step) for n, r in sites.items())
        genes, unused, *_ = split_alignment(align_rows(["a"], [row]), read_partitions(text))
        assert {name: gene.characters.tobytes().decode() for name, gene in genes.items()} == {
            f"g{k}" if step > 1 else f"g{k}_1": row[end - length : end]
            for k, (length, end) in enumerate(zip(lengths, ends, strict=True))
        }
        for gene, length in zip(genes.values(), lengths, strict=True):
            assert step == 1 or gene.partition.tolist() == [site % 3 for site in range(length)]
        assert unused == 0


PIECES = [
    b"",
    b"\n",
    b" ",
    b"\t",
    b"\0",
    b"\xff",
    b"\xc2\x85",
    b"0",
    b"-1",
    b"1e999",
    b"9" * 30,
    b"nan",
]
PIECES += [bytes([c]) for c in b"()[]{}'\",;:=>%#.-\\/*"]


def mutants(data, seed):
    random = np.random.default_rng(seed)
    for _ in range(MUTATIONS):
        mutant = data
        for _ in range(random.integers(1, 4)):
            at, other = random.integers(len(mutant) + 1, size=2)
            piece = [
                PIECES[random.integers(len(PIECES))],
                mutant[other : other + 9],
                random.bytes(1),
            ]
            removed = random.choice(
                [0, 0, 1, 1, 2, 8, 10_000], p=[0.2, 0.2, 0.2, 0.2, 0.1, 0.07, 0.03]
            )
            mutant = mutant[:at] + piece[random.choice([0, 0, 0, 1, 2])] + mutant[at + removed :]
        yield mutant


def archives():
    tar, zipped = io.BytesIO(), io.BytesIO()
    data = ALIGNMENTS["fasta"].encode()
    with tarfile.open(fileobj=tar, mode="w") as archive, zipfile.ZipFile(zipped, "w", 8) as other:
        member = tarfile.TarInfo("é.fa")
        member.size = len(data)
        archive.addfile(member, io.BytesIO(data))
        other.writestr(zipfile.ZipInfo("é.fa"), data, 8)
    tarred = tar.getvalue()[:2600]
    return [tarred, gzip.compress(tarred, mtime=0), zipped.getvalue()]


SAMPLES = [text.encode() for text in (*ALIGNMENTS.values(), *MATRICES.values())] + archives()


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("number", range(len(SAMPLES)))
def test_mutated_genes_give_a_tree_or_an_input_error(tmp_path, number):
    outcomes = set()
    for mutant in [SAMPLES[number], *mutants(SAMPLES[number], number)]:
        (tmp_path / "gene").write_bytes(mutant)
        try:
            outcomes.add(bool(np.isfinite(phyloweave.build_tree(tmp_path / "gene").length).all()))
        except phyloweave.InputError:
            outcomes.add("refused")
        except Exception as error:
            error.add_note(repr(mutant))
            raise
    assert outcomes == {True, "refused"}


@pytest.mark.parametrize(
    "text",
    [
        "DNA, a = 1-6\\3, 2-6/3\nGTR+G{1,2}, b = 7-12\n",
        "#nexus\nbegin sets; charset a = 1-6; charset 'b c' = f.phy: 7-.;"
        "charpartition p = HKY:a, x:'b c'; end;",
        'label,taxon\n"a*",A\nb,B\n',
        "genus,sample,species\nAus,a,bus\nAus,b,cus\n",
        "A:a,b\nB 2 c d\n",
        'sites;x;gene\n"1,200";1;a\n30 bp;2;b\n',
        "begin mrbayes; charset a = 1-6; partition p = 2: a, 7-.; set partition=p; end;",
    ],
)
def test_mutated_side_files_give_a_result_or_an_input_error(text):
    alignment, results = align_rows(["a"], ["ACGT" * 3]), 0
    for seed in range(5):
        for mutant in mutants(text.encode(), seed):
            with suppress(phyloweave.InputError):
                results += len(read_map(mutant.decode("latin-1"), print))
            with suppress(phyloweave.InputError):
                results += len(read_lengths(mutant.decode("latin-1")))
            results += len(read_astral_map(mutant.decode("latin-1")))
            with suppress(phyloweave.InputError):
                results += len(
                    split_alignment(alignment, read_partitions(mutant.decode("latin-1")))
                )
    assert results


def test_the_fasta_kernel_reads_as_the_general_reader_does_or_declines():
    random, read = np.random.default_rng(0), 0
    for _ in range(3000):
        text = list(">a x\nACgT\n-?\n\n>b\t\n*.NNzZ\n>c \nAAA\nAAA")
        for at in random.integers(len(text), size=random.integers(3)):
            text[at] = random.choice(["", "\n>", "é", *"\n> \t;#@[`{1A~"])
        if (quick := read_plain_fasta(text := "".join(text))) is not None:
            np.testing.assert_equal(tuple(quick), tuple(read_fasta(text)))
            read += 1
    assert 1000 < read < 2000
