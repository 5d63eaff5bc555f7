"""Let the stages of an update build on the last results, until a fresh search is due.

Work that builds on earlier work has a digest of its own, so a plain run never takes it.
"""

from typing import Any, TypeVar

import numpy as np

from phyloweave.core.arrays import Bools
from phyloweave.core.trees.grafting import Start, grafted
from phyloweave.core.trees.tree import Tree
from phyloweave.flows.stage import Run
from phyloweave.results.record import Grown
from phyloweave.storage.digests import digest
from phyloweave.storage.store.blocks import Stored, numbered, read_contents
from phyloweave.tasks.growth import Growth, Prepared, growth_between
from phyloweave.tasks.raw_genes import RawGene
from phyloweave.tasks.stored_work import GeneWork

F = TypeVar("F")

MOST_CHANGED, MOST_UPDATES = 1 / 3, 30  # a share of the rows; both since the last fresh search
_FEWEST_KEPT = 4  # taxa


def last_records(run: Run, work: GeneWork[F], options: Any) -> dict[str, Stored[F]]:
    """By gene, the work under these options that the last results were made from."""
    if not run.basis:
        return {}
    stored, known = run.stored(work.group, work.key(options)), run.output.root.groups
    groups = [group for name, group in stored.items() if f"{work.group}/{name}" in known]
    blocks = run.executor.steps(read_contents, zip(groups), work.facts)
    records = (record for block in blocks for record in block.records)
    return {r.gene: r for r in records if f"{work.group}/{r.digest}" in run.basis.digests}


def digest_on(own: str, earlier: Stored[Any]) -> str:
    """That of a gene's work which builds on some earlier work, or is that very work."""
    return earlier.digest if earlier.digest.startswith(own) else own + digest(earlier.digest)


def building_on(gene: RawGene, earlier: Stored[Any] | None) -> RawGene:
    """The gene as a job."""
    return (
        gene._replace(digest=digest_on(gene.digest, earlier), earlier=earlier) if earlier else gene
    )


def growth_since(run: Run, before: Prepared, after: Prepared) -> Growth | None:
    """None unless the trees are to be grown. Either way, the record says what is done."""
    if not run.settings.update or not run.output.root.record:
        return None
    if not run.basis or not before:
        run.record.grown = Grown(afresh="the last results have no work that these settings can use")
        return None
    growth, last = growth_between(before, after), run.basis.record.grown or Grown()
    grown = Grown(updates=last.updates + 1, changed=last.changed + growth.share)
    if grown.changed > MOST_CHANGED:
        grown = Grown(
            afresh="over a third of the sequences have changed since the last fresh search"
        )
    elif grown.updates > MOST_UPDATES:
        grown = Grown(afresh=f"there have been {MOST_UPDATES} updates since the last fresh search")
    run.record.grown = grown
    return None if grown.afresh else growth


def start_of(run: Run, analysis: str, guide: Tree) -> Start | None:
    """A large run's last tree, with the taxa that it lacks where the `guide` has them.

    A small tree is soon found afresh, and a user's tree is set against fresh ones.
    """
    if not (run.growth and run.basis and run.plan.is_large) or run.settings.score_tree:
        return None
    if not (last := run.basis.trees.get(analysis)):
        return None
    taxon = numbered(last.names, run.collection.taxa)
    taxon[[name in run.growth.new for name in last.names]] = -1
    if np.count_nonzero(taxon >= 0) < _FEWEST_KEPT:
        return None
    return grafted(last.tree, taxon, guide, _is_touched(run))


def _is_touched(run: Run) -> Bools:
    """Other settings, or a gene tree that the user has made again, may change any branch."""
    assert run.growth
    assert run.basis
    taxa = run.collection.taxa
    if run.basis.method != run.method or "trees" in run.plan.kinds:
        return np.ones(len(taxa), bool)
    return run.growth.is_touched(taxa) | np.isin(taxa, run.basis.record.samples.wandering)
