"""Leave every gene's site patterns in the store, for the concatenation."""

from phyloweave.flows.over_genes.stored_genes import reuse_or_compute
from phyloweave.flows.stage import Run, Stage
from phyloweave.storage.store.blocks import Stored
from phyloweave.tasks.patterns import COMPRESSING, Compression


def _store(run: Run) -> dict[str, Stored[Compression]]:
    return reuse_or_compute(run, run.genes, COMPRESSING, None).records


STAGE = Stage(
    "patterns",
    "Collecting the genes' site patterns",
    _store,
    lambda run: "concatenation" in run.analyses,
    share=5,
    work=COMPRESSING,
)
