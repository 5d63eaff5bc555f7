"""Align the genes that need it, unless an earlier run has stored their alignments."""

from phyloweave.core.errors import blame, some
from phyloweave.flows.over_genes.stored_genes import reuse_or_compute
from phyloweave.flows.stage import Run, Stage
from phyloweave.results.record import Aligned
from phyloweave.settings import auto
from phyloweave.tasks.aligners import find_aligner
from phyloweave.tasks.alignments import ALIGNING, AlignmentOptions, as_aligned, to_align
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
    records, reused = reuse_or_compute(run, genes, ALIGNING, how, _BLOCKS_PER_THREAD)
    failed = {name: r.facts.failure for name, r in records.items() if r.facts.failure}
    good, key = {name: r for name, r in records.items() if name not in failed}, ALIGNING.key(how)
    aligned = {g.name: [as_aligned(g, good[g.name], key)] for g in run.plan.genes if g.name in good}
    run.plan = run.plan.replacing(aligned, failed)
    run.record.alignments_reused = len(reused)
    run.record.aligned = Aligned(
        aligner=how.aligner.name,
        version=how.aligner.version,
        genes=len(good),
        by_protein=sum(record.facts.by_protein for record in good.values()),
        turned=sum(len(record.facts.turned) for record in good.values()),
        rearranged=[f"{row} in {name}" for name, r in good.items() for row in r.facts.rearranged],
    )
    for name, _, _, facts, _ in good.values():
        run.found.notes[name].append("aligned by its protein" if facts.by_protein else "aligned")
        if facts.turned:
            run.found.notes[name].append(f"turned from the other strand: {some(facts.turned)}")
        if facts.rearranged:
            run.found.notes[name].append(f"put in the others' order: {', '.join(facts.rearranged)}")


STAGE = Stage("alignment", "Aligning the genes", _align, _to_align, share=60, work=ALIGNING)
