"""Make each family that has paralogs or fragments into genes with one sequence of each taxon."""

from collections import Counter

import numpy as np

from phyloweave.core.arrays import Floats
from phyloweave.core.families.duplications import duplications_by_node
from phyloweave.core.trees.tree import Tree
from phyloweave.flows.over_genes.gene_blocks import blocks_of
from phyloweave.flows.over_genes.stored_genes import reuse_or_compute
from phyloweave.flows.stage import Run, Stage
from phyloweave.results.record import Copies
from phyloweave.settings import auto
from phyloweave.storage.store.blocks import Stored
from phyloweave.tasks.copies import (
    are_far_apart,
    are_individuals,
    has_copies,
    sample_to_measure,
    spreads,
)
from phyloweave.tasks.families import CUTTING, Cutting, groups_of
from phyloweave.tasks.raw_genes import RawGene

_BLOCKS_PER_THREAD = 4


def duplications(run: Run, tree: Tree, taxa: list[str], outgroup: list[str]) -> Floats:
    """As in `duplications_by_node`, or NaN if none were looked for."""
    if not (families := run.get(STAGE)):
        return np.full(len(tree.parent), np.nan)
    bit, counts = {taxon: 1 << i for i, taxon in enumerate(taxa)}, Counter[int]()
    for family in families:
        bits = [bit.get(taxon, 0) for taxon in sorted(set(family.members))]
        counts.update(sum(bits[i] for i in below) for below in family.facts.duplications)
    del counts[0]
    return duplications_by_node(tree, list(map(taxa.index, outgroup)), counts)


def _has_copies(run: Run) -> bool:
    return any(map(has_copies, run.plan.genes))


def _are_far_apart(run: Run, families: list[RawGene]) -> bool:
    jobs = ((run.session, block) for block in blocks_of(run, sample_to_measure(families)))
    return are_far_apart([each for found in run.executor.steps(spreads, jobs) for each in found])


def _split(run: Run) -> list[Stored[Cutting]]:
    asked = auto.paralogs(run.settings, run.plan.kinds)
    families = list(filter(has_copies, run.plan.usable))
    labels_recur = asked == "auto" and are_individuals(run.plan.genes)
    if asked == "keep" or (labels_recur and not _are_far_apart(run, families)):
        run.record.copies = Copies(taken_as="copies" if asked == "keep" else "individuals")
        run.record.chosen.paralogs = "keep"
        return []
    done = reuse_or_compute(run, families, CUTTING, None, _BLOCKS_PER_THREAD)
    taken, records = {entry.name for entry in run.plan.entries}, list(done.records.values())
    groups = {gene.name: groups_of(gene, done.records[gene.name], taken) for gene in families}
    sequences = [len(rows) for r in records for group in r.facts.groups for rows in group]
    isoforms = sum(record.facts.isoforms for record in records)
    run.plan, run.record.chosen.paralogs = run.plan.replacing(groups), "split"
    run.record.copies = Copies(
        taken_as="paralogs",
        by_sequences=labels_recur,
        isoforms=isoforms,
        families=len(families),
        groups=sum(map(len, groups.values())),
        fragments_joined=sum(rows for rows in sequences if rows > 1),
        sequences_left_out=sum(len(family.taxa) for family in families) - sum(sequences) - isoforms,
    )
    return records


STAGE = Stage(
    "families",
    "Cutting the families at their duplications",
    _split,
    _has_copies,
    share=30,
    work=CUTTING,
)
