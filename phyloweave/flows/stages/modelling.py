"""Give the alignments their codon positions, and the constant sites that SNPs lack."""

from phyloweave.core.arrays import Floats
from phyloweave.flows.stage import Run, Stage
from phyloweave.results.record import ConstantSites
from phyloweave.settings import auto
from phyloweave.tasks.modelling import estimate_constant, modelled
from phyloweave.tasks.prepared import PreparedGene


def _applies(run: Run) -> bool:
    return auto.needs_likelihoods(run.settings, run.plan.kinds)


def _settle(run: Run) -> None:
    def estimate(sample: list[PreparedGene]) -> Floats:
        run.meter.pulse()
        return next(run.executor.steps(estimate_constant, [(run.session, sample)]))

    run.genes, added, warnings = modelled(run.genes, run.settings, estimate)
    run.warn(*warnings)
    if bare := [gene.name for gene in run.genes if gene.constant]:
        run.record.constant_sites = ConstantSites(genes=len(bare), added=round(added))
    for name in bare:
        run.found.notes[name].append("the likelihoods add constant sites to it")


STAGE = Stage("modelling", "Looking at the alignments' columns", _settle, _applies)
