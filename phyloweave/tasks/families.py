"""Join each family's fragments, cut it into groups of orthologs, and store which rows those are."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from phyloweave.core.concatenation.large_gene import tree_of_any_size
from phyloweave.core.distances.measure import Gene
from phyloweave.core.families.cutting import cut_family
from phyloweave.core.families.fragments import joined, residues_in, sequences_among
from phyloweave.core.families.isoforms import isoforms_by_label, isoforms_by_sequence
from phyloweave.core.likelihood.patterns import usable_rows
from phyloweave.core.options import LikelihoodOptions
from phyloweave.core.sequences.alignment import Alignment
from phyloweave.core.trees.gene_tree import GeneTree, restricted
from phyloweave.core.trees.splits import members
from phyloweave.core.trees.tree import Tree
from phyloweave.storage.digests import digest
from phyloweave.storage.layout import FAMILIES
from phyloweave.storage.store.blocks import Stored
from phyloweave.tasks.raw_genes import FEWEST_TAXA, RawGene, read_raw
from phyloweave.tasks.session import Session
from phyloweave.tasks.stored_work import Done, GeneWork

_QUARTET = 4  # Smaller groups say nothing of the topology, so only a family's largest is kept.

_Sequences = tuple[tuple[int, ...], ...]  # the rows that each is joined from


class Cutting(NamedTuple):
    """How a family came apart."""

    groups: tuple[_Sequences, ...]  # of orthologs
    duplications: tuple[tuple[int, ...], ...] = ()  # the taxa below each, as places among its own
    isoforms: int = 0  # that were left out


def groups_of(family: RawGene, record: Stored[Cutting], taken: Collection[str]) -> list[RawGene]:
    """A gene for each group. If there is only one, it keeps the family's name."""
    genes, groups, stored = [], record.facts.groups, family.stored_at(record.place)
    for number, group in enumerate(groups, 1):
        name = (
            f"{family.name}.group{number:0{len(str(len(groups)))}}" if groups[1:] else family.name
        )
        while name != family.name and name in taken:
            name += "'"
        taxa = tuple(family.taxa[rows[0]] for rows in group)
        size, key = family.size * len(group) // len(family.taxa), digest(name, family.digest, group)
        genes.append(stored._replace(name=name, taxa=taxa, digest=key, size=size, sequences=group))
    return genes


def _cut_all(session: Session, families: Sequence[RawGene], _: None) -> list[Done[Cutting]]:
    """The rows are stored too, so that their files need not be read again."""
    done = []
    for family, gene in zip(families, read_raw(session, families), strict=True):
        session.check()
        done.append(Done(family.taxa, _cut(family.taxa, family.as_recoded(gene)), gene))
    return done


def _cut(taxa: Sequence[str], gene: Gene) -> Cutting:
    bit = {taxon: i for i, taxon in enumerate(sorted(set(taxa)))}
    if isinstance(gene, GeneTree):
        is_isoform = isoforms_by_label(taxa, gene.names)
        sequences: list[tuple[int, ...]] = [(row,) for row in np.flatnonzero(~is_isoform).tolist()]
        tree = restricted(gene.tree, ~is_isoform) if is_isoform.any() else gene.tree
        residues = [1] * len(sequences)
    else:
        assert isinstance(gene, Alignment)
        is_isoform = isoforms_by_sequence(taxa, gene)
        sequences = sequences_among(taxa, residues_in(gene) & ~is_isoform[:, None])
        present = {taxa[rows[0]] for rows in sequences}
        if len(present) == len(sequences) or len(present) < FEWEST_TAXA:
            return Cutting((tuple(sequences),), isoforms=int(is_isoform.sum()))
        sequences, tree, residues = _family_tree(gene, taxa, sequences)
    cut = cut_family(tree, [bit[taxa[rows[0]]] for rows in sequences], residues)
    groups = cut.groups[:1] + [group for group in cut.groups[1:] if len(group) >= _QUARTET]
    return Cutting(
        tuple(tuple(sorted(sequences[leaf] for leaf in group)) for group in groups),
        tuple(tuple(members(below)) for below in cut.duplications),
        int(is_isoform.sum()),
    )


def _family_tree(
    gene: Alignment, taxa: Sequence[str], sequences: list[tuple[int, ...]]
) -> tuple[list[tuple[int, ...]], Tree, list[int]]:
    """The sequences in the order of its leaves, which the file's has no say in; their residues."""
    sequences = sorted(sequences, key=lambda s: (taxa[s[0]], gene.characters[s[0]].tobytes()))
    whole = joined(gene, sequences)._replace(names=[f"{k:09}" for k in range(len(sequences))])
    rows = usable_rows(whole)
    tree = tree_of_any_size(rows, LikelihoodOptions(), quick=True).gene.tree
    return sequences, tree, np.count_nonzero(residues_in(whole), axis=1).tolist()


CUTTING = GeneWork(FAMILIES, 4, Cutting, _cut_all)
