"""Tell the user early how long the rest of a run will take, and again if that proves far out."""

import math
from collections.abc import Iterable, Iterator, Sequence
from time import monotonic
from typing import Any

from phyloweave.core.arrays import pair_count
from phyloweave.core.options import MODELS
from phyloweave.flows.progress import roughly
from phyloweave.flows.stage import Run
from phyloweave.storage.store.blocks import Stored
from phyloweave.tasks.accounts import Account

# Seconds of one core for a million residues, from the public data sets on an AMD EPYC with AVX2.
# Similar sequences have fewer patterns and take less, so any one collection may be out threefold.
_GENE_TREES = {"dna": 0.6, "protein": 9.0}
_CONCATENATION = {"dna": 1.4, "protein": 22.0}  # Proteins usually get site profiles.
# Those sets have about so many taxa. A larger tree needs more rounds of search: in simulations of
# up to 1,000 taxa, the concatenation's cost for a residue grew about as the root of their number.
_USUAL_TAXA = 40
# Seconds of one core that go by the taxa alone, from simulations of 1,000 and 2,000: for the cube
# of their number, in joining a matrix with holes; and its square, in a complete one and a search.
_WITH_HOLES, _COMPLETE, _SEARCH = 8e-10, 1e-7, 1e-5
_REPLICATED_PAIR = 6e-9  # for each distance of each gene, in each replicate
_REPLICATED_LEAF = 7e-8  # for each leaf of each gene tree, in a replicate of the coalescent tree
_REPLICATED_TAXON = 2e-5  # in making and counting a replicate of either searched tree
# A large run's seconds of one core: for a million residues, in all its searches and replicates; for
# a million leaves of gene trees, likewise; and for each taxon, in what the command does alone.
_LARGE = {"dna": 14.0, "protein": 120.0}
_LARGE_LEAVES, _LARGE_TAXON = 1500.0, 0.012
_WORTH_SAYING = 10  # seconds
_TRIAL = 60  # seconds of gene trees before their pace is trusted, since they may begin by compiling
_FAR_OUT = 2  # times
_QUICK_WAY = "; --analysis distance is the quick way"
_FEWER_REPLICATES = "; a lower --bootstrap is quicker"


class Forecast:
    """It starts from the usual pace, and then learns that of these genes on these workers."""

    def __init__(self, run: Run, reused: set[str]) -> None:
        """The genes whose distances are `reused` probably have their trees too."""
        collection, analyses = run.collection, run.analyses
        self._collection, self.reused = collection, reused
        self._searches = {"coalescent", "concatenation"}.intersection(analyses)
        self._meter, self._threads = run.meter, run.executor.resources.threads
        self._gene_trees = {gene.gene: _cost(gene, _GENE_TREES) for gene in collection.used}
        self._new = [gene.gene for gene in collection.used if gene.gene not in reused]
        self._has_distance_tree = "distance" in analyses
        self._concatenation = self._replicate = self._left = 0.0
        if "concatenation" in analyses:
            rounds = math.sqrt(max(len(collection.taxa) / _USUAL_TAXA, 1))
            costs = (_cost(gene, _CONCATENATION) for gene in collection.used)
            self._concatenation = rounds * sum(costs)

    def announce(self, has_holes: bool, replicates: int) -> None:
        """Once the supermatrix is known; with so many `replicates` of each tree to come.

        If no gene is new, those of the distance tree may be stored: see `announce_replicates`.
        """
        n, used = len(self._collection.taxa), self._collection.used
        tree = _WITH_HOLES * n**3 * has_holes + _COMPLETE * n**2
        self._replicate = tree + _REPLICATED_PAIR * sum(pair_count(len(g.taxa)) for g in used)
        leaves = sum(len(gene.taxa) for gene in used) * ("coalescent" in self._searches)
        # What the command does alone counts for each of the workers that wait.
        searched = self._threads * _REPLICATED_TAXON * n * len(self._searches)
        bootstrap = replicates * (searched + _REPLICATED_LEAF * leaves)
        if self._new and self._has_distance_tree:
            bootstrap += replicates * self._replicate
        rest = self._threads * (tree + _SEARCH * n**2 * len(self._searches))
        if self._searches:
            rest += sum(self._gene_trees[gene] for gene in self._new) + self._concatenation
        self._left = bootstrap + rest
        if bootstrap > rest:
            self._say(self._left, 1, _FEWER_REPLICATES)
        else:
            self._say(self._left, 1, _QUICK_WAY if self._searches else "")

    def announce_large(self) -> None:
        """Before a large run's first gene tree. Similar sequences take less, and conflict more."""
        genes, alone = self._collection.used, _LARGE_TAXON * len(self._collection.taxa)
        given = sum(len(gene.taxa) for gene in genes if not _cost(gene, _LARGE))
        work = sum(_cost(gene, _LARGE) for gene in genes) + _LARGE_LEAVES * given / 1e6
        self._say(work + self._threads * alone, 1, "")

    def announce_replicates(self, missing: int) -> None:
        """Once it is known that the store lacks so many of the distance tree's."""
        if not self._new and (work := missing * self._replicate) > self._left:
            self._say(work + self._left, 1, _FEWER_REPLICATES)

    def follow(
        self, genes: Sequence[str], blocks: Iterable[list[Stored[Any]]]
    ) -> Iterator[list[Stored[Any]]]:
        """Pass on the blocks of these genes' trees as they are finished, and time them."""
        started, said, done, waiting = monotonic(), 1.0, 0.0, len(genes)
        work = sum(self._gene_trees[gene] for gene in genes) + self._concatenation
        for count, block in enumerate(blocks, 1):
            done += sum(self._gene_trees[record.gene] for record in block)
            waiting -= len(block)
            seconds = monotonic() - started
            # Among the first blocks, as much work is under way unseen as is finished.
            is_steady = count >= 2 * self._threads or not waiting
            if done and is_steady and seconds >= _TRIAL:
                pace = seconds * min(count, self._threads) / done
                if not 1 / _FAR_OUT < pace / said < _FAR_OUT:
                    self._say(work - done, pace)
                    said = pace
            yield block

    def _say(self, work: float, pace: float, advice: str = _QUICK_WAY) -> None:
        seconds = pace * work / self._threads
        if seconds >= _WORTH_SAYING:
            self._meter.notice(f"Expect about {roughly(seconds)} more{advice}")


def _cost(gene: Account, rates: dict[str, float]) -> float:
    """Seconds of one core. A gene that is no alignment costs none."""
    rate = next(
        (
            rates[alphabet]
            for alphabet in MODELS
            if gene.measures.distance_model in MODELS[alphabet]
        ),
        0,
    )
    return rate * len(gene.taxa) * gene.length / 1e6
