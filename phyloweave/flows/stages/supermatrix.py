"""Merge the genes' matrices by SDM, leaving out the outliers."""

from typing import NamedTuple

from phyloweave.core.arrays import pair_count, square
from phyloweave.core.distance_trees.species_tree import Combined, combine_genes
from phyloweave.core.errors import with_hints
from phyloweave.core.overlap import looseness, require_one_tree
from phyloweave.core.supermatrix.sdm.fit import Supermatrix
from phyloweave.core.supermatrix.sdm.passes import Passes
from phyloweave.flows.over_genes.passes import DistributedBlocks
from phyloweave.flows.over_genes.sizing import Costs
from phyloweave.flows.stage import Run, Stage
from phyloweave.results.tables import OUTLIERS, outlier_table
from phyloweave.storage.formats.phylip_matrix import write_phylip_matrix
from phyloweave.storage.store.datasets import supermatrix_dataset
from phyloweave.storage.store.declarations import WITHOUT_FILES, Result, Text
from phyloweave.tasks.collection import Collection
from phyloweave.tasks.divergence import saturation_hint
from phyloweave.tasks.matrices import MATRICES, read_matrices
from phyloweave.tasks.passes import Loader

MOST_AS_TEXT = 1000  # taxa, whose two files take about 25 MB
_WORTHWHILE_PAIRS = 4_000_000  # A pass over these takes about as long as a message to a worker.


class Supermatrices(NamedTuple):
    """The fit, and where replicates find the genes behind it."""

    combined: Combined
    blocks: list[DistributedBlocks]  # of each layer


def _combine(run: Run) -> Supermatrices:
    collection = run.collection
    taxa, layers = collection.taxa, collection.layers
    genes = [(_matrices(run, collection, variable), how) for variable, how in layers.items()]
    passes = [(Passes(blocks), how) for blocks, how in genes]
    combined = combine_genes(passes, len(taxa), shielded=collection.shielded)
    distance = square(combined.layers[0].distance, len(taxa))
    with with_hints(lambda: saturation_hint(collection.accounts)):
        require_one_tree(distance, taxa)
    run.warn(*looseness(distance, taxa))
    if not all(layer.converged for layer in combined.layers):
        run.warn("SDM stopped short of converging; the genes may overlap too little")
    keep(run, combined.layers)
    run.found.groups["outliers"] = outlier_table(collection, combined.outliers)
    return Supermatrices(combined, [blocks for blocks, _ in genes])


def keep(run: Run, layers: list[Supermatrix]) -> None:
    """The store always gets them, and text files while they are small or if the user asks."""
    taxa = run.collection.taxa
    run.found.groups["supermatrix"] = supermatrix_dataset(taxa, layers, is_lazy=run.plan.is_large)
    if len(taxa) > MOST_AS_TEXT and "matrices" not in run.settings.export:
        run.found.groups["supermatrix"].attrs[WITHOUT_FILES] = True
    run.record.sdm_iterations = int(layers[-1].iterations)


def _matrices(run: Run, collection: Collection, variable: str) -> DistributedBlocks:
    places, taxa = [record.place for record in collection.used], collection.taxa

    def loader(genes: slice) -> Loader:
        arguments = (places[genes], variable, taxa, collection.lengths[genes], collection.by_sites)
        key = (variable, places[genes.start])
        return Loader(run.session, MATRICES, key, read_matrices, arguments)

    costs = Costs(
        by_gene=[pair_count(len(record.taxa)) for record in collection.used],
        worthwhile=_WORTHWHILE_PAIRS,
        result=pair_count(len(taxa)),
        block=min(run.executor.resources.block_pairs, _WORTHWHILE_PAIRS),
    )
    return DistributedBlocks(run, costs, loader)


def _phylip(variable: str) -> Text:
    return lambda own, _: write_phylip_matrix(own["taxon"].values.tolist(), own[variable].values)


STAGE = Stage(
    "supermatrix",
    "Combining the genes",
    _combine,
    share=10,
    outputs=(
        Result(
            "supermatrix",
            {"supermatrix.phy": _phylip("distance"), "variances.phy": _phylip("variance")},
            is_essential=True,
        ),
        OUTLIERS.result("outliers", is_essential=True),
    ),
)
