"""Look for gene flow in the gene trees, around the unconstrained coalescent tree."""

from phyloweave.core.gene_flow.events import MOST_EVENTS, Event, find_gene_flow
from phyloweave.core.trees.topology import topology_of
from phyloweave.flows.stage import Run, Stage
from phyloweave.flows.stages import coalescent, tree_passes
from phyloweave.results.gene_flow import GENE_FLOW, gene_flow_table, in_words

_FEWEST_FAMILIES = 10  # With fewer, no contrast could be significant in most trees.


def _look(run: Run) -> list[Event]:
    blocks, weighting, quartets = run[tree_passes.STAGE]
    taxa, is_first = run.collection.taxa, quartets.starts_family
    events = list[Event]()
    if is_first.sum() >= _FEWEST_FAMILIES and len(taxa) > 3:
        tree = run[coalescent.STAGE].free["coalescent"]
        counted = [is_first[g] for g in blocks.genes]
        events = find_gene_flow(blocks, counted, topology_of(tree), weighting)
        to_scale = tree if run.plan.from_alignments else None
        run.record.gene_flow = [in_words(event, taxa, to_scale) for event in events]
    run.found.groups["gene_flow"] = gene_flow_table(events, taxa)
    if len(events) == MOST_EVENTS:
        run.warn(f"the search for gene flow stops at {MOST_EVENTS} events, and there may be more")
    return events


STAGE = Stage(
    "gene_flow",
    "Looking for gene flow",
    _look,
    coalescent.STAGE.applies,
    share=2,
    outputs=(GENE_FLOW.result("gene_flow"),),
)
