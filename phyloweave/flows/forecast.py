"""Tell the user early how long the likelihoods will take."""

from phyloweave.core.options import MODELS
from phyloweave.flows.stage import Run
from phyloweave.storage.store.blocks import GeneRecord

# Seconds of one core for a million residues, from the public data sets on an AMD EPYC with AVX2.
# Similar sequences have fewer patterns and take less, so any one collection may be out threefold.
_GENE_TREES = {"dna": 0.4, "protein": 6.0}
_CONCATENATION = {"dna": 1.0, "protein": 9.0}
_WORTH_SAYING = 10  # seconds


def forecast(run: Run, genes: list[GeneRecord], stored: set[str], concatenation: bool) -> None:
    """The genes that an earlier run has `stored` probably have their trees too."""
    seconds = 0.0
    for gene in genes:
        if not (alphabet := next((k for k in MODELS if gene.model in MODELS[k]), None)):
            continue
        cost = 0 if gene.gene in stored else _GENE_TREES[alphabet]
        if concatenation:
            cost += _CONCATENATION[alphabet]
        seconds += cost * len(gene.taxa) * gene.length / 1e6 / run.executor.resources.threads
    if seconds >= _WORTH_SAYING:
        run.meter.notice(
            f"Expect about {_roughly(seconds)} more; --analysis distance is the quick way"
        )


def _roughly(seconds: float) -> str:
    for unit, size in (("h", 3600), ("min", 60)):
        if seconds >= 1.5 * size:
            return f"{seconds / size:.0f} {unit}"
    return f"{round(seconds, -1):.0f} s"
