"""Settle which genes are linked. From here on, those of a locus count once."""

from collections import Counter

import numpy as np

from phyloweave.core.arrays import Ints
from phyloweave.core.coalescent.large_search import climbed_under, large_coalescent_tree
from phyloweave.core.coalescent.passes import QuartetPasses
from phyloweave.core.coalescent.search import Climber, coalescent_tree
from phyloweave.core.linkage.groups import Votes, could_be_linked, find_groups
from phyloweave.core.linkage.names import hinted_loci
from phyloweave.core.trees.constraint import UNCONSTRAINED, Constraint
from phyloweave.core.trees.topology import Topology, inner_branches, topology_of, tree_of_topology
from phyloweave.core.trees.tree import Tree
from phyloweave.flows.over_genes.updating import start_of
from phyloweave.flows.stage import Run, Stage
from phyloweave.flows.stages import cleaning, distance_tree, tree_passes
from phyloweave.results.record import Locus
from phyloweave.tasks.accounts import families_of

_MOST_VOTES = 1 << 19  # genes times branches. The branches that divide the genes most are taken.


def best_topology(run: Run, start: Tree, constraint: Constraint) -> Topology:
    """By the quartets. An update starts from the last tree, and puts new taxa as `start` does."""
    quartets = run[tree_passes.STAGE].quartets
    if grown := start_of(run, "coalescent", start):
        return topology_of(large_coalescent_tree(quartets, *grown))
    return coalescent_tree(quartets, start, constraint)


def _settle(run: Run) -> Topology | None:
    """The result is the coalescent tree without any constraint, if that was found on the way."""
    genes, quartets, tree = run[cleaning.STAGE].genes, run[tree_passes.STAGE].quartets, None
    linked = dict(run.plan.linked)
    found_by = dict.fromkeys(linked.values(), "--linked")
    if run.settings.linked == "auto" and run.analyses != ["distance"] and quartets.n > 3:
        tree = best_topology(run, run[distance_tree.STAGE], UNCONSTRAINED)
        linked, found_by = _found(run, tree)
    sizes = Counter(linked[gene.entry.name] for gene in genes if gene.entry.name in linked)
    run.loci = {name: locus for name, locus in sorted(linked.items()) if sizes[locus]}
    run.record.loci = {
        k: Locus(genes=size, found_by=found_by[k]) for k, size in sizes.most_common()
    }
    run.record.independent_loci = run.units
    if not run.loci:
        return tree
    weight = [1 / sizes[linked[g.entry.name]] if g.entry.name in linked else 1 for g in genes]
    quartets.count_as(families_of(genes, run.loci), np.array(weight, float))
    return None


def _found(run: Run, tree: Topology) -> tuple[dict[str, str], dict[str, str]]:
    """The locus of each family that has one, and what showed each locus."""
    quartets = run[tree_passes.STAGE].quartets
    names, first = (
        [gene.entry.name for gene in run[cleaning.STAGE].genes],
        np.flatnonzero(quartets.starts_family),
    )
    votes, groups, found_by = _votes(quartets, tree), dict[str, Ints](), {}
    for locus, members in hinted_loci([names[p] for p in first]).items():
        if could_be_linked(votes.by_gene[first[members]], votes.by_gene[np.delete(first, members)]):
            groups[locus], found_by[locus] = first[members], "names and trees"

    def on_tree_of(genes: Ints) -> Votes:
        counts = np.isin(range(len(names)), genes).astype(float)
        if quartets.is_large:
            start = tree_of_topology(tree, np.arange(quartets.n), quartets.n)
            return _votes(quartets, topology_of(climbed_under(quartets, start, counts)))
        climber = Climber(quartets, [counts], UNCONSTRAINED)
        return _votes(quartets, climber.climb([tree], [0], [None])[0][0])

    left = np.setdiff1d(first, [p for genes in groups.values() for p in genes])
    for number, genes in enumerate(find_groups(votes, left, on_tree_of), 1):
        groups[f"linked_{number}"], found_by[f"linked_{number}"] = genes, "trees"
    return {names[p]: locus for locus, genes in groups.items() for p in genes}, found_by


def _votes(quartets: QuartetPasses, tree: Topology) -> Votes:
    branches = inner_branches(tree)
    if len(branches) > (most := _MOST_VOTES // len(quartets.once) + 20):
        against = quartets.votes(branches).total[:, 1:].sum(1)
        branches = [branches[b] for b in np.sort(np.argsort(-against, kind="stable")[:most])]
    numbers = dict[frozenset[int], int]()  # A node is known by the three subtrees around it.
    ends = ((frozenset((a, b, c | d)), frozenset((c, d, a | b))) for a, b, c, d in branches)
    nodes = np.array([[numbers.setdefault(node, len(numbers)) for node in pair] for pair in ends])
    return Votes(quartets.shares_by_gene(branches).transpose(1, 0, 2), nodes)


STAGE = Stage("linkage", "Looking for linked genes, on a first coalescent tree", _settle, share=2)
