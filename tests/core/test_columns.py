"""Saturated rows, constant sites, reading frames and translation."""

from typing import get_args

import numpy as np
import pytest
from skbio import DNA
from skbio import GeneticCode as TheirCode

from phyloweave.core.errors import InputError
from phyloweave.core.options import GeneticCode
from phyloweave.core.sequences import reading_frame
from phyloweave.core.sequences.alignment import RESIDUES, Alignment, encode
from phyloweave.core.sequences.columns import column_counts, surveyed
from phyloweave.core.sequences.genetic_codes import meanings, reverse_complement, translate
from phyloweave.core.sequences.recoding import Recoding, recoded
from phyloweave.core.simulation import sequences
from tests.hard_cases import as_characters, as_rows, coding
from tests.naive import columns as naive
from tests.synthetic import evolve, random_tree

GAP = ord("-")


def gene_of(characters):
    return Alignment(list(as_rows(characters)), np.ascontiguousarray(characters))


def coding_gene(seed, codons=200):
    random = np.random.default_rng(seed)
    return coding(random, random_tree(random, 10, 0.05), codons)


@pytest.mark.parametrize("alphabet", RESIDUES)
@pytest.mark.parametrize("seed", range(3))
def test_counts_and_saturated_rows(alphabet, seed):
    random, residues = np.random.default_rng(seed), RESIDUES[alphabet].decode()
    rows = evolve(random, random_tree(random, 14), 300, protein=alphabet == "protein")
    for row, share in enumerate([1, 0.8, 0.65, 0.5, 0.4, 0.2]):
        rows[row, : int(300 * share)] = random.permutation(rows[row, : int(300 * share)])
    rows[random.random(rows.shape) < np.linspace(0, 0.7, 300)] = GAP
    text = list(as_rows(rows).values())
    wanted = [[column.count(r) for r in residues] for column in zip(*text, strict=True)]
    assert column_counts(encode(rows)).tolist() == wanted
    found = surveyed(gene_of(rows))[1].saturated_rows
    assert found == naive.saturated_rows(text, residues, {"dna": 0.6, "protein": 0.85}[alphabet])
    assert {0} <= set(found) < set(range(6))


def test_a_far_lineage_with_relatives_on_the_way_is_not_saturated():
    random, bases = np.random.default_rng(0), np.frombuffer(b"ACGT", np.uint8)

    def after(row, share):
        return np.where(random.random(len(row)) < share, random.choice(bases, len(row)), row)

    ancestor = random.choice(bases, 2000)
    clade = [after(ancestor, 0.05) for _ in range(20)]
    step = after(ancestor, 0.45)
    far, further = (outgroup := after(step, 0.45)), after(outgroup, 0.45)
    foreign = [stranger := random.choice(bases, 2000), after(stranger, 0.01)]

    def saturated(*rows):
        return surveyed(gene_of(np.array([*rows, *clade])))[1].saturated_rows

    assert saturated(*foreign, far, further) == (0, 1, 2, 3)
    assert saturated(*foreign, far, further, step) == (0, 1)


def test_a_heterozygote_is_no_constant_site_and_a_lone_base_is_not_compared():
    found = surveyed(gene_of(as_characters(["AAAA-C", "ARCN-C", "AAA-TC"])))[1]
    assert (found.sites, found.compared, found.constant) == (6, 4, 2)


@pytest.mark.parametrize("seed", range(8))
def test_the_frame_is_the_best_of_all_readings(seed):
    random, position = np.random.default_rng(seed), np.empty(5, np.int32)
    odds, skip = random.normal(0, 6, (5, 3)), random.uniform(1, 8, 5)
    score, wanted = naive.best_path(odds, skip, reading_frame._SHIFT)
    assert reading_frame._best_path(odds, skip, position) == pytest.approx(score)
    assert position.tolist() == wanted


@pytest.mark.parametrize("code", get_args(GeneticCode))
def test_the_codes_are_scikit_bios(code):
    codons = "".join(meanings(code))
    ours = translate(as_characters([codons]).reshape(-1, 3), code).tobytes().decode()
    assert ours == str(TheirCode.from_ncbi(code).translate(DNA(codons).transcribe()))


@pytest.mark.parametrize(
    ("code", "proteins"),
    [(27, ["QW*-", "WQQQ"]), (28, ["QW*-", "WQQ*"]), (31, ["EWW-", "WEE*"])],
)
def test_some_codons_are_stops_only_at_a_genes_end(code, proteins):
    codons = as_characters(["TAATGATGA---", "TGATAGTAATAR"]).reshape(2, 4, 3)
    assert [row.tobytes().decode() for row in translate(codons, code)] == proteins


@pytest.mark.filterwarnings("error")
def test_the_frame_is_found_under_a_code_without_certain_stops():
    dna, protein = coding_gene(0)
    found = recoded(gene_of(reverse_complement(dna)), Recoding(codons="translate", genetic_code=28))
    np.testing.assert_array_equal(found.characters, protein)


def test_ambiguous_and_broken_codons():
    codons = as_characters(["GCN", "ttr", "AUG", "RAT", "A-G", "---", "TAR"])
    assert translate(codons, 1).tobytes() == b"ALMXX-*"
    assert reverse_complement(as_characters(["ARg-N"])).tobytes() == b"N-cYT"


@pytest.mark.parametrize("strand", [np.copy, reverse_complement])
@pytest.mark.parametrize("offset", range(3))
def test_any_frame_on_either_strand(strand, offset):
    dna, protein = coding_gene(offset)
    gene, whole = gene_of(strand(dna[:, offset:])), protein[:, (offset > 0) :]
    assert surveyed(gene)[1].is_coding
    np.testing.assert_array_equal(recoded(gene, Recoding(codons="translate")).characters, whole)
    first_two = np.delete(dna, np.s_[2::3], 1)[:, offset:]
    np.testing.assert_array_equal(
        recoded(gene, Recoding(codons="drop-third")).characters, first_two
    )
    partition = surveyed(gene)[0].partition
    assert len({frozenset(partition[p::3]) for p in range(3)}) == 3 == len(set(partition))


def test_frameshifts_and_stops_spoil_only_their_own_place():
    dna, protein = coding_gene(5, 400)
    dna[0, 90:93] = list(b"TAA")
    inserted = np.insert(dna, 301, [ord("A")] + [GAP] * 9, axis=1)
    found = recoded(gene_of(np.delete(inserted, 700, 1)), Recoding(codons="translate")).characters
    assert found[0, 30] == ord("*")
    np.testing.assert_array_equal(found[1:, :220], protein[1:, :220])
    np.testing.assert_array_equal(found[:, -150:], protein[:, -150:])


def test_an_intron_gets_a_model_of_its_own():
    random = np.random.default_rng(2)
    tree = random_tree(random, 10, 0.05)
    exons = [coding(random, tree, 150)[0] for _ in range(2)]
    gene = gene_of(np.hstack([exons[0], evolve(random, tree, 601), exons[1]]))
    partition = surveyed(gene)[0].partition
    assert np.mean(partition[450:1051] == reading_frame.NON_CODING) > 0.8
    assert np.mean(np.r_[partition[2:450:3], partition[1053::3]] == reading_frame.THIRD) > 0.95


def test_dna_that_codes_for_nothing_is_left_alone():
    random = np.random.default_rng(0)
    for _ in range(40):
        gene = gene_of(sequences.evolve(random, random_tree(random, 12, 0.05), 600, "hky", 0.5))
        assert not surveyed(gene)[1].is_coding
        assert recoded(gene, Recoding(codons="translate")).characters is gene.characters


def test_a_protein_cannot_be_declared_dna():
    with pytest.raises(InputError, match=r"--sequence-type is dna, but .* are no bases"):
        recoded(gene_of(coding_gene(0)[1]), Recoding("dna"))
