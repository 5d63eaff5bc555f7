"""Leave every gene's matrix in the store, computing only those that are not there yet.

Afterwards `run.genes` has just the genes that are used, without the taxa that got no distance.
"""

from phyloweave.core.errors import InputError, some
from phyloweave.flows.over_genes.forecast import Forecast
from phyloweave.flows.over_genes.gene_blocks import blocks_of
from phyloweave.flows.over_genes.stored_genes import reuse_or_compute
from phyloweave.flows.stage import Run, Stage
from phyloweave.storage.inputs.names.advice import require_known
from phyloweave.storage.store.blocks import Stored
from phyloweave.tasks.accounts import accounts_of
from phyloweave.tasks.collection import Collection, collect
from phyloweave.tasks.distances import MEASURING, Measures
from phyloweave.tasks.large_genes import sample_genes


def _measure(run: Run) -> Forecast:
    if run.plan.is_large:
        records, reused = _sampled(run), set[str]()
    else:
        records, reused = reuse_or_compute(run, run.genes, MEASURING, run.plan.options)
    run.collection = collect(run.plan, accounts_of(run.plan, run.genes, records), run.settings)
    prepared = {gene.name: gene for gene in run.genes}
    run.genes = [prepared[a.gene].without(a.measures.isolated) for a in run.collection.used]
    run.warn(*run.collection.warnings)
    _require_outgroup(run.settings.outgroup, run.collection)
    forecast = Forecast(run, reused)
    if run.plan.is_large:
        forecast.announce_large()
    return forecast


def _sampled(run: Run) -> dict[str, Stored[Measures]]:
    """A large run measures only a sample of each gene's rows, and stores nothing."""
    jobs = ((run.session, block, run.plan.options) for block in blocks_of(run, run.genes))
    return {
        record.gene: record for some in run.executor.steps(sample_genes, jobs) for record in some
    }


def _require_outgroup(outgroup: list[str], collection: Collection) -> None:
    """Its names are known to be in the input."""
    if rare := sorted(set(outgroup) & set(collection.rare)):
        raise InputError(
            f"--min-taxon-coverage leaves out the outgroup: {some(rare)}; see --keep-taxa"
        )
    if lost := sorted(set(outgroup).difference(collection.taxa)):
        raise InputError(
            f"the outgroup {some(lost)} is in the input, but has no distances that are used"
        )
    require_known(outgroup, collection.taxa)


STAGE = Stage("distances", "Measuring distances", _measure, share=30, work=MEASURING)
