"""Store every gene once as the analyses will take it, and leave out its saturated rows."""

from phyloweave.flows.over_genes.stored_genes import reuse_or_compute
from phyloweave.flows.over_genes.updating import building_on, growth_since, last_records
from phyloweave.flows.stage import Run, Stage
from phyloweave.settings import auto
from phyloweave.tasks.codons import codon_warnings
from phyloweave.tasks.prepared import PREPARING, as_prepared
from phyloweave.tasks.raw_genes import RawGene
from phyloweave.tasks.saturation import without_saturated

_FEW_ROWS = 100


def _prepare(run: Run) -> None:
    raw, how = run.plan.usable, auto.preparation_options(run.settings)
    earlier = last_records(run, PREPARING, how)
    # A small gene is quickly prepared afresh.
    raw = [building_on(g, earlier.get(g.name)) if _is_large_alignment(g) else g for g in raw]
    done, key = reuse_or_compute(run, raw, PREPARING, how), PREPARING.key(how)
    records = (done.records[gene.name] for gene in raw)
    genes = [as_prepared(g, r.facts, key, r.place) for g, r in zip(raw, records, strict=True)]
    run.growth = growth_since(run, earlier, done.records)
    run.genes, warnings = without_saturated(genes, run.settings)
    run.record.saturated_sequences = sum(len(gene.saturated) for gene in run.genes)
    run.warn(*codon_warnings(genes, run.settings), *warnings)
    for gene in run.genes:
        if gene.preparation.is_recoded:
            run.found.notes[gene.name].append("changed by --codons")
        if taxa := gene.taxa_of(gene.saturated):
            run.found.notes[gene.name].append(f"saturated, and left out: {', '.join(taxa)}")


def _is_large_alignment(gene: RawGene) -> bool:
    return gene.kind == "alignments" and len(gene.taxa) > _FEW_ROWS


STAGE = Stage("preparation", "Preparing the genes", _prepare, share=8, work=PREPARING)
