"""Give every gene its tree, and every alignment the models that the likelihoods need."""

from phyloweave.flows.over_genes.stored_genes import reuse_or_compute
from phyloweave.flows.stage import Run, Stage
from phyloweave.flows.stages import cleaning, distances
from phyloweave.settings import auto
from phyloweave.tasks.gene_trees import INFERRING, GeneTreeOptions, Inference, StoredTree, TreeJob

_BLOCKS_PER_THREAD = 8  # Genes differ a hundredfold in cost, so small blocks finish together.
_GIVEN, _FIRST = Inference("given"), Inference("distances")


def _find(run: Run) -> dict[str, StoredTree]:
    """A given tree keeps all the leaves of a taxon, unless only the distance tree is made."""
    needs_models, trees, jobs = auto.needs_likelihoods(run.settings, run.plan.kinds), {}, []
    keeps_copies = run.analyses != ["distance"]
    for gene, account in zip(run.genes, run[cleaning.STAGE].genes, strict=True):
        if gene.kind == "trees" and (keeps_copies or not account.measures.copies_merged):
            trees[gene.name] = StoredTree(gene.place, _GIVEN)
        elif gene.kind == "alignments" and needs_models:
            jobs.append(TreeJob(gene.name, gene.digest, gene.taxa, gene.size, gene, account.place))
        else:
            trees[gene.name] = StoredTree(account.place, _FIRST)
    return trees | _inferred(run, jobs)


def _inferred(run: Run, jobs: list[TreeJob]) -> dict[str, StoredTree]:
    search = auto.infers_gene_trees(run.settings, run.analyses)
    how = GeneTreeOptions(run.plan.options, auto.likelihood_options(run.settings), search)
    forecast = run[distances.STAGE] if search else None
    records, reused = reuse_or_compute(
        run, jobs, INFERRING, how, _BLOCKS_PER_THREAD, forecast=forecast
    )
    run.record.gene_trees_reused = len(reused)
    run.record.likelihood_trees = sum(r.facts.method == "likelihood" for r in records.values())
    if large := [name for name, record in records.items() if record.facts.is_too_large]:
        run.warn(
            f"{len(large):,} of the genes are too large for a likelihood tree, and keep their "
            "distance trees; see genes.tsv"
        )
    for name in large:
        run.found.notes[name].append(
            "too large for a likelihood tree, so it keeps its distance tree"
        )
    return {name: StoredTree(record.place, record.facts) for name, record in records.items()}


STAGE = Stage("gene_trees", "Finding the genes' trees", _find, share=60, work=INFERRING)
