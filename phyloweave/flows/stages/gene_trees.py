"""Give every gene its tree, and every alignment the models that the likelihoods need."""

from functools import partial

from phyloweave.core.concatenation.large_gene import tree_by_passes
from phyloweave.flows.over_genes.passes import DistributedBlocks
from phyloweave.flows.over_genes.sizing import Costs, pieces_of
from phyloweave.flows.over_genes.stored_genes import reuse_or_compute
from phyloweave.flows.over_genes.updating import digest_on, last_records
from phyloweave.flows.stage import Run, Stage
from phyloweave.flows.stages import distances
from phyloweave.settings import auto
from phyloweave.storage.store.blocks import Stored
from phyloweave.tasks.gene_trees import (
    INFERRING,
    GeneTreeOptions,
    Inference,
    StoredTree,
    TreeJob,
    load_piece,
    outset_for,
)
from phyloweave.tasks.passes import Loader

_BLOCKS_PER_THREAD = 8  # Genes differ a hundredfold in cost, so small blocks finish together.
_GIVEN, _FIRST = Inference("given"), Inference("distances")


def _find(run: Run) -> dict[str, StoredTree]:
    """A given tree keeps all the leaves of a taxon, unless only the distance tree is made."""
    needs_models, trees, jobs = auto.needs_likelihoods(run.settings, run.plan.kinds), {}, []
    keeps_copies = run.analyses != ["distance"]
    accounts = {account.gene: account for account in run.collection.used}
    for gene, account in ((gene, accounts[gene.name]) for gene in run.genes):
        if gene.kind == "trees" and (keeps_copies or not account.measures.copies_merged):
            trees[gene.name] = StoredTree(gene.place, _GIVEN)
        elif gene.kind == "alignments" and needs_models:
            jobs.append(TreeJob(gene.name, gene.digest, gene.taxa, gene.size, gene, account.place))
        else:
            trees[gene.name] = StoredTree(account.place, _FIRST)
    return trees | _inferred(run, jobs)


def _inferred(run: Run, jobs: list[TreeJob]) -> dict[str, StoredTree]:
    search = auto.infers_gene_trees(run.settings, run.analyses)
    distances_from = None if run.plan.is_large else run.plan.options
    how = GeneTreeOptions(distances_from, auto.likelihood_options(run.settings), search)
    forecast = run[distances.STAGE] if search and not run.plan.is_large else None
    if run.growth and search:
        last, changed = last_records(run, INFERRING, how), run.growth.changed
        jobs = [_growing(job, last.get(job.name), changed[job.name]) for job in jobs]
    records, reused = reuse_or_compute(
        run, jobs, INFERRING, how, _BLOCKS_PER_THREAD, forecast, partial(_shared, run, how)
    )
    run.record.gene_trees_reused = len(reused)
    run.record.likelihood_trees = sum(r.facts.method == "likelihood" for r in records.values())
    return {name: StoredTree(record.place, record.facts) for name, record in records.items()}


def _growing(job: TreeJob, last: Stored[Inference] | None, changed: set[str]) -> TreeJob:
    """A giant gene is searched afresh, by all the workers."""
    if not last or pieces_of(job.gene) > 1:
        return job
    own, tree = digest_on(job.digest, last), StoredTree(last.place, last.facts)
    return job._replace(digest=own, last=tree, changed=frozenset(changed))


def _shared(run: Run, how: GeneTreeOptions, job: TreeJob) -> TreeJob:
    """In a large run all the workers find a giant gene's tree, each with some of its sites."""
    if not (run.plan.is_large and (pieces := pieces_of(job.gene)) > 1):
        return job
    (outset,) = run.executor.steps(outset_for, [(run.session, job.gene, how.likelihood)])

    def loader(span: slice) -> Loader:
        arguments = job.gene, outset, span.start, pieces
        return Loader(run.session, "pieces", (job.digest, span.start), load_piece, arguments)

    blocks = DistributedBlocks(run, Costs([1] * pieces, 1, 0, 1), loader)
    return job._replace(found=tree_by_passes(blocks, outset, how.likelihood))


STAGE = Stage("gene_trees", "Finding the genes' trees", _find, share=60, work=INFERRING)
