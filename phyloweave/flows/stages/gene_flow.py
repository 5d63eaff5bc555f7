"""Look for gene flow in the gene trees, around the unconstrained coalescent tree."""

import numpy as np

from phyloweave.core.arrays import Ints
from phyloweave.core.coalescent.weights import are_in_substitutions
from phyloweave.core.concatenation.recoded import shifts_by_side
from phyloweave.core.errors import InputError, some
from phyloweave.core.gene_flow.events import MOST_SIGNALS, Event, find_gene_flow
from phyloweave.core.gene_flow.evidence import Evidence
from phyloweave.core.gene_flow.hybrids import hybrid_tests
from phyloweave.core.gene_flow.in_windows import MOST_WINDOWS, find_in_windows
from phyloweave.core.gene_flow.lineages import Lineages
from phyloweave.core.trees.gene_tree import restricted
from phyloweave.core.trees.rooting import root_at_midpoint, root_on
from phyloweave.core.trees.topology import forks_of, topology_of
from phyloweave.core.trees.tree import Tree
from phyloweave.core.trees.windows import OWN_TAXA, Window, spread_over, windows_of
from phyloweave.flows.stage import Run, Stage
from phyloweave.flows.stages import choice, coalescent, composition, large_tree, tree_passes
from phyloweave.results import hybrids
from phyloweave.results.bias import named_group
from phyloweave.results.cautions import has_supports
from phyloweave.results.gene_flow import (
    GENE_FLOW,
    Doubts,
    flow_in_words,
    gene_flow_table,
    in_words,
    likelier_cause,
)
from phyloweave.results.record import Signal

_FEWEST_FAMILIES = 10  # With fewer, no contrast could be significant in most trees.


def _look(run: Run) -> list[Event]:
    """The events that are to be defended."""
    is_first = run[tree_passes.STAGE].quartets.starts_family
    taxa, events = run.collection.taxa, list[Event]()
    if is_first.sum() >= _FEWEST_FAMILIES and len(taxa) > 3:
        tree = run[coalescent.STAGE].free["coalescent"]
        lineages = _lineages(run, tree)
        evidence = None if run.plan.is_large else _evidence(run, np.arange(len(taxa)))
        signals = (
            find_gene_flow(evidence, lineages) if evidence else _in_windows(run, tree, lineages)
        )
        events = _defended(run, signals, lineages)
        run.record.gene_flow = [in_words(event, taxa) for event in events]
        if run.settings.hybrid:
            _test_hybrids(run, evidence, lineages)
    elif run.settings.hybrid:
        raise InputError(f"--hybrid needs at least four taxa and {_FEWEST_FAMILIES} unlinked genes")
    run.found.groups["gene_flow"] = gene_flow_table(events, taxa, [g.name for g in run.genes])
    return events


def _evidence(run: Run, taxa: Ints) -> Evidence:
    """That of the genes' trees among some of the taxa, or all."""
    passes, tree = run[tree_passes.STAGE], run[coalescent.STAGE].free["coalescent"]
    if len(taxa) < tree.leaves:
        passes = tree_passes.among(run, taxa)
        tree = restricted(tree, np.isin(np.arange(tree.leaves), taxa))
    counted = [passes.quartets.starts_family[genes] for genes in passes.blocks.genes]
    return Evidence(passes.blocks, counted, topology_of(tree), passes.weighting)


def _in_windows(run: Run, tree: Tree, lineages: Lineages) -> list[Event]:
    windows = large_tree.windows_on(tree, run[tree_passes.STAGE].blocks)
    if windows[1:]:
        windows.append(Window(np.empty(0, int), spread_over(tree, OWN_TAXA)))
    windows = [w._replace(taxa=np.union1d(w.taxa, lineages.on_both_sides)) for w in windows]
    run.meter.expect(len(windows) + min(len(windows), MOST_WINDOWS))

    def evidence_among(taxa: Ints) -> Evidence:
        run.meter.advance(1)
        return _evidence(run, taxa)

    return find_in_windows(windows, evidence_among, lineages)


def _lineages(run: Run, tree: Tree) -> Lineages:
    taxa, outgroup = run.collection.taxa, run.settings.outgroup
    if outgroup:
        rooted, _ = root_on(tree, [taxa.index(name) for name in outgroup])
        return Lineages(rooted, run.has_lengths, len(outgroup))
    rooted = root_at_midpoint(tree._replace(length=tree.length.clip(0)))
    lineages = Lineages(rooted, run.has_lengths)
    run.record.gene_flow_root = named_group(lineages.smaller_half, taxa)
    return lineages


def _defended(run: Run, signals: list[Event], lineages: Lineages) -> list[Event]:
    """The others go into the record, with their likelier causes."""
    if not signals:
        return []
    taxa, events = run.collection.taxa, []
    flawed = sum(1 << at for at, taxon in enumerate(taxa) if run.record.samples.flaws_of(taxon))
    blames_gene_trees = choice.evidence_of(run).blames_gene_trees
    shifts = {}
    if allowed := run.get(composition.STAGE):
        forks = forks_of(topology_of(run[coalescent.STAGE].free["coalescent"]))
        shifts = shifts_by_side(forks, allowed.composition.shift)
    in_substitutions = run.plan.from_alignments or (
        run.has_lengths
        and are_in_substitutions(tree_passes.census_of(run[tree_passes.STAGE].blocks))
    )
    supported = has_supports(run.record)
    doubts = Doubts(lineages, flawed, blames_gene_trees, in_substitutions, supported, shifts)
    for signal in signals:
        if cause := likelier_cause(signal, doubts, taxa):
            looks_like = flow_in_words(signal.flow, taxa)
            run.record.other_signals.append(Signal(looks_like=looks_like, cause=cause, z=signal.z))
        else:
            events.append(signal)
    if len(signals) == MOST_SIGNALS and 2 * len(events) > MOST_SIGNALS:
        run.warn(f"the search for gene flow stops at {MOST_SIGNALS} signals, and there may be more")
    return events


def _test_hybrids(run: Run, evidence: Evidence | None, lineages: Lineages) -> None:
    taxa, names = run.collection.taxa, run.settings.hybrid
    if lost := sorted(set(names).difference(taxa)):
        raise InputError(f"--hybrid has {some(lost)}, which no gene that is used has")
    if not evidence:  # A large tree's are tested among their neighbours, and some from all over it.
        tree, named = run[coalescent.STAGE].free["coalescent"], list(map(taxa.index, names))
        near = [window.taxa for window in windows_of(tree) if np.isin(named, window.own).any()]
        among = np.unique(np.concatenate([*near, lineages.on_both_sides]))
        evidence, lineages = _evidence(run, among), lineages.among(among)
        taxa = [taxa[taxon] for taxon in among]
    at = [taxa.index(name) for name in names]
    trios = list(zip(at[::3], at[1::3], at[2::3], strict=True))
    tests, genes = hybrid_tests(evidence, lineages, trios), [gene.name for gene in run.genes]
    run.found.groups["hybrid_tests"] = hybrids.hybrid_table(tests, taxa, genes)
    run.record.hybrid_tests = [hybrids.in_words(test, taxa) for test in tests]


STAGE = Stage(
    "gene_flow",
    "Looking for gene flow",
    _look,
    coalescent.STAGE.applies,
    share=2,
    outputs=(
        GENE_FLOW.result("gene_flow"),
        hybrids.HYBRID_TESTS.result("hybrid_tests")._replace(option="hybrid"),
    ),
)
