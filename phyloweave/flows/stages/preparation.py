"""Store every gene once as the analyses will take it, and leave out its saturated rows."""

from phyloweave.flows.over_genes.stored_genes import reuse_or_compute
from phyloweave.flows.stage import Run, Stage
from phyloweave.settings import auto
from phyloweave.tasks.codons import codon_warnings
from phyloweave.tasks.prepared import PREPARING, as_prepared
from phyloweave.tasks.saturation import without_saturated


def _prepare(run: Run) -> None:
    raw, how = run.plan.usable, auto.preparation_options(run.settings)
    done, key = reuse_or_compute(run, raw, PREPARING, how), PREPARING.key(how)
    records = (done.records[gene.name] for gene in raw)
    genes = [as_prepared(g, r.facts, key, r.place) for g, r in zip(raw, records, strict=True)]
    run.genes, warnings = without_saturated(genes, run.settings)
    run.record.saturated_sequences = sum(len(gene.saturated) for gene in run.genes)
    run.warn(*codon_warnings(genes, run.settings), *warnings)
    for gene in run.genes:
        if gene.preparation.is_recoded:
            run.found.notes[gene.name].append("changed by --codons")
        if taxa := gene.taxa_of(gene.saturated):
            run.found.notes[gene.name].append(f"saturated, and left out: {', '.join(taxa)}")


STAGE = Stage("preparation", "Preparing the genes", _prepare, share=8, work=PREPARING)
