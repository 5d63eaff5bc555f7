"""Give each branch of every tree its verdict and its number, and make the trees' tables."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from phyloweave.core.arrays import Floats, Ints
from phyloweave.core.errors import some
from phyloweave.core.support.split_counts import SplitCounts
from phyloweave.core.trees.differences import changed_splits
from phyloweave.core.trees.gene_tree import in_taxon_order
from phyloweave.core.trees.splits import Compatible, nodes_alike, splits_by_node
from phyloweave.core.trees.topology import InnerBranch
from phyloweave.flows.stage import Run, Stage
from phyloweave.flows.stages import (
    choice,
    composition,
    concatenation,
    families,
    gene_flow,
    supports,
    wandering,
)
from phyloweave.flows.stages.supports import Measured
from phyloweave.results.choice import GIVEN
from phyloweave.results.record import Duplications
from phyloweave.results.trees import (
    TREE_RESULTS,
    Described,
    Known,
    describe,
    replicate_groups,
    rooted_on,
)
from phyloweave.results.verdicts import SUPPORTED, Circumstances, Verdict, counts_of, verdict_of
from phyloweave.storage.layout import ANALYSES, BRANCH_TABLES
from phyloweave.storage.store.declarations import same_as


class Judged(NamedTuple):
    """The run's trees, by their analyses. The first is the species tree."""

    described: dict[str, Described]
    known: Known
    duplications: Floats  # on the species tree, as in `duplications_by_node`

    @property
    def main(self) -> str:
        return next(iter(self.described))


def _judge(run: Run) -> Judged:
    measured, taxa = run[supports.STAGE], run.collection.taxa
    splits = {name: _identities(each) for name, each in measured.items()}
    in_turn = dict.fromkeys(split for own in splits.values() for split in own)
    known = Known(
        {split: number for number, split in enumerate(in_turn, 1)},
        _verdicts(run),
        {name: set(splits[name]) for name in ANALYSES if name in splits},
        run[wandering.STAGE].placed,
    )
    described, duplications, scored = {}, {}, run.plan.users_trees.scored
    for name, (tree, binary, _, figures, rivals, loose, *_) in measured.items():
        nodes = nodes_alike(tree, binary)
        duplications[name] = families.duplications(run, tree, taxa, run.settings.outgroup)
        by_node = {k: v[nodes] for k, v in figures.items()} | {"duplications": duplications[name]}
        as_given = in_taxon_order(scored) if scored and name == GIVEN else None
        shown = rooted_on(tree, taxa, run.settings.outgroup, as_given)
        described[name] = describe(
            tree,
            shown,
            taxa,
            by_node,
            [rivals[node] for node in nodes],
            loose,
            splits[name],
            known,
            name,
        )
    judged = Judged(described, known, next(iter(duplications.values())))
    main, (_, binary, replicates, *_) = described[judged.main], measured[judged.main]
    majority = SplitCounts(replicates).majority(binary)
    groups = run.found.groups
    groups |= replicate_groups(replicates, majority, taxa, run.settings.outgroup)
    groups |= {"tree": main.tree, "branches": main.branches}
    for name in known.made:
        table = same_as("branches") if name == judged.main else described[name].branches
        groups |= {name: described[name].tree, BRANCH_TABLES[name]: table}
    run.record.replicates, run.record.outgroup_is_clade = len(replicates), main.outgroup_is_clade
    run.record.verdicts = counts_of(main.branches["verdict"].values)
    run.record.duplications = _duplications(judged.duplications, main.branches)
    _warn(run, main, measured[judged.main])
    return judged


def _identities(measured: Measured) -> list[int]:
    """Those of its inner branches, in the order of their nodes."""
    nodes = nodes_alike(measured.tree, measured.binary)[measured.tree.leaves : -1]
    return [measured.identities[node] for node in nodes]


def _duplications(by_node: Floats, branches: xr.Dataset) -> Duplications | None:
    if np.isnan(by_node).any():
        return None
    inner = branches["duplications"].values
    most = int(inner.max(initial=0))
    branch = int(branches["branch"].values[inner.argmax()]) if most else None
    return Duplications(
        total=int(by_node.sum()), before_root=int(by_node[-1]), most=most, branch=branch
    )


def _verdicts(run: Run) -> dict[int, Verdict]:
    """A split is judged once, in the first tree that has it; and the best tree comes first."""
    measured, best = run[supports.STAGE], run[choice.STAGE]
    constraint, changed = run.collection.constraint, set[int]()
    if (concatenated := run.get(concatenation.STAGE)) and (plain := concatenated.plain):
        better = concatenated.estimate.tree
        changed = changed_splits(plain, better) | changed_splits(better, plain)
    verdicts, supported = dict[int, Verdict](), Compatible((), n := len(run.collection.taxa))
    tested = run.get(composition.STAGE)
    by_sites = run.record.resampled(best) != "genes"
    for name in dict.fromkeys([best, *measured]):
        _, binary, _, figures, _, loose, identities, around = measured[name]
        own = set(_identities(measured[name])).difference(verdicts)
        for node, (identity, split) in enumerate(
            zip(identities, splits_by_node(binary), strict=True)
        ):
            if identity not in own:
                continue
            known = Circumstances(
                is_loose=split in loose,
                places_wanderers=identity < 0,
                changes_with_model=split in changed,
                composition=tested.outcomes.get(split, "") if tested else "",
                is_crossed=_is_crossed(run, around[identity]),
                is_forced=bool(constraint.shown_by([split])),
                is_chosen=name == best,
                conflicts=identity > 0 and not supported.admits(identity),
                by_sites=by_sites,
            )
            verdict = verdict_of({k: float(v[node]) for k, v in figures.items()}, known)
            verdicts[identity] = verdict._replace(judged_in=name)
        supported = Compatible((s for s in verdicts if verdicts[s].verdict == SUPPORTED), n)
    return verdicts


def _is_crossed(run: Run, branch: InnerBranch) -> bool:
    for recipient, donor, _ in (event.flow for event in run.get(gene_flow.STAGE) or ()):
        ends = [[end & side == end & sum(branch) for side in branch] for end in (recipient, donor)]
        if all(map(any, ends)) and ends[0] != ends[1]:
            return True
    return False


def _warn(run: Run, main: Described, measured: Measured) -> None:
    flags = main.branches["flag"].values
    if main.outgroup_is_clade is False:
        run.warn(
            f"the outgroup ({some(run.settings.outgroup)}) is not a clade; "
            "the root is on the branch that best parts it from the rest"
        )
    if partial := sum(tree.leaves < measured.tree.leaves for tree, _ in measured.replicates):
        run.warn(
            f"{partial:,} of the replicates lost taxa, and count only for branches they can judge"
        )
    if undecided := np.count_nonzero(flags != ""):
        run.warn(
            f"no single gene can decide {undecided:,} of the {len(flags):,} "
            "branches; branches.tsv flags them"
        )
    if run.settings.bootstrap and run.record.resampled(run[choice.STAGE]) == "genes":
        has_sites = run.plan.kinds == {"alignments"} and run[choice.STAGE] != "coalescent"
        decisive = main.branches["decisive_genes"].values
        unit = "locus" if run.loci else "gene"
        run.warn(*_beyond_resampling(len(measured.replicates), decisive, has_sites, unit))
    if run.settings.constraint:
        run.warn(
            "the replicates obey the --constraint too, so only the genes' own figures, such as "
            "local_posterior, can speak against its branches"
        )


def _beyond_resampling(replicates: int, decisive: Ints, has_sites: bool, unit: str) -> list[str]:
    """Every replicate that can judge such a branch has the same gene, and so the same noise."""
    if not replicates:
        advice = "; see --resample sites, and --partitions" if has_sites else ""
        return [f"a single {unit} cannot be resampled, so there are no supports{advice}"]
    if alone := np.count_nonzero(decisive == 1):
        advice = "; see --resample both" if has_sites else ""
        return [
            f"only one gene can decide {alone:,} of the branches, and resampling genes overstates "
            f"their support{advice}"
        ]
    return []


STAGE = Stage("verdicts", "Giving the verdicts", _judge, outputs=TREE_RESULTS)
