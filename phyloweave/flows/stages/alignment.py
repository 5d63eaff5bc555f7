"""Align the genes that need it, and add new rows to the alignments that are there."""

from typing import Any

from phyloweave.core.errors import blame, counted, some
from phyloweave.flows.over_genes.stored_genes import reuse_or_compute
from phyloweave.flows.over_genes.updating import building_on, last_records
from phyloweave.flows.stage import Run, Stage
from phyloweave.results.record import Added, Aligned
from phyloweave.settings import auto
from phyloweave.storage.store.blocks import Stored
from phyloweave.tasks.aligners import Aligner, find_aligner
from phyloweave.tasks.alignments import ALIGNING, Aligning, AlignmentOptions, as_aligned, to_align
from phyloweave.tasks.families import CUTTING
from phyloweave.tasks.prepared import PREPARING
from phyloweave.tasks.raw_genes import RawGene

_BLOCKS_PER_THREAD = 4


def _to_align(run: Run) -> list[RawGene]:
    asked = run.settings.aligner
    genes = [] if asked == "none" else to_align(run.plan.genes, is_named=asked != "auto")
    return [gene for gene in genes if gene.has_enough_taxa]


def _align(run: Run) -> None:
    genes, settings = _to_align(run), run.settings
    with blame(genes[0].entry.location):
        aligner = find_aligner(settings.aligner)
    how = AlignmentOptions(aligner, auto.alphabet(settings), settings.genetic_code)
    # Each of these stores a gene's rows, and the first of them with the least done to them.
    stored: dict[str, Stored[Any]] = {
        **last_records(run, PREPARING, auto.preparation_options(settings)),
        **last_records(run, CUTTING, None),
        **last_records(run, ALIGNING, how),
    }
    jobs = [building_on(gene, _to_build_on(gene, stored.get(gene.name))) for gene in genes]
    records, reused = reuse_or_compute(run, jobs, ALIGNING, how, _BLOCKS_PER_THREAD)
    failed = {name: r.facts.failure for name, r in records.items() if r.facts.failure}
    good, key = {name: r for name, r in records.items() if name not in failed}, ALIGNING.key(how)
    aligned = {g.name: [as_aligned(g, good[g.name], key)] for g in run.plan.genes if g.name in good}
    run.plan = run.plan.replacing(aligned, failed)
    run.record.alignments_reused = len(reused)
    facts = {name: record.facts for name, record in sorted(good.items())}
    _tell_of_aligner(run, aligner, {name: own for name, own in facts.items() if own.by_aligner})
    _tell_of_added(run, {name: own for name, own in facts.items() if own.added})
    for name, own in facts.items():
        if own.turned:
            run.found.notes[name].append(f"turned from the other strand: {some(own.turned)}")


def _to_build_on(gene: RawGene, earlier: Stored[Any] | None) -> Stored[Any] | None:
    """Beside an alignment in its file, only rows that were added to that are of use."""
    has_added = earlier and isinstance(earlier.facts, Aligning) and earlier.facts.added
    return earlier if has_added or not gene.entry.content.aligned_part else None


def _tell_of_aligner(run: Run, aligner: Aligner, genes: dict[str, Aligning]) -> None:
    if not genes:
        return
    run.record.aligned = Aligned(
        aligner=aligner.name,
        version=aligner.version,
        genes=len(genes),
        by_protein=sum(own.by_protein for own in genes.values()),
        turned=sum(len(own.turned) for own in genes.values()),
        rearranged=[f"{row} in {name}" for name, own in genes.items() for row in own.rearranged],
    )
    for name, own in genes.items():
        run.found.notes[name].append("aligned by its protein" if own.by_protein else "aligned")
        if own.rearranged:
            run.found.notes[name].append(f"put in the others' order: {', '.join(own.rearranged)}")


def _tell_of_added(run: Run, genes: dict[str, Aligning]) -> None:
    if not genes:
        return
    strangers = [f"{label} in {name}" for name, own in genes.items() for label in own.strangers]
    run.record.added = Added(
        genes=len(genes),
        sequences=sum(own.added for own in genes.values()) - len(strangers),
        insertions=sum(own.insertions for own in genes.values()),
        strangers=len(strangers),
    )
    if strangers:
        run.warn(
            f"left out: {counted(len(strangers), 'sequence')} no more like the alignment beside "
            f"it than a random one, as when in the wrong file: {some(strangers, 5)}; see genes.tsv"
        )
    for name, own in genes.items():
        notes = run.found.notes[name]
        notes.append(
            f"{counted(own.added - len(own.strangers), 'sequence')} added to its alignment"
        )
        if own.strangers:
            notes.append(f"no match for it, and left out: {', '.join(own.strangers)}")


STAGE = Stage("alignment", "Aligning the genes", _align, _to_align, share=60, work=ALIGNING)
