"""What a stage declares, and what it has to work with."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, Generic, TypeVar

import xarray as xr

from phyloweave.core.options import Analysis, TreeOptions
from phyloweave.flows.executor import Executor
from phyloweave.flows.progress import Meter
from phyloweave.results.basis import Basis
from phyloweave.results.record import RunRecord
from phyloweave.settings import auto
from phyloweave.settings.model import RunSettings
from phyloweave.storage.inputs.entries import Entry
from phyloweave.storage.inputs.listing import Listed
from phyloweave.storage.store.declarations import Result
from phyloweave.storage.store.groups import Group, is_readable
from phyloweave.storage.store.output import Output
from phyloweave.tasks.collection import Collection
from phyloweave.tasks.growth import Growth
from phyloweave.tasks.plan import Plan
from phyloweave.tasks.prepared import PreparedGene
from phyloweave.tasks.session import Session
from phyloweave.tasks.stored_work import Work

R = TypeVar("R")


@dataclass(frozen=True)
class Stage(Generic[R]):
    """All that the rest of the program knows about a stage."""

    name: str  # in run.json's seconds, and in Prefect
    title: str  # of its progress
    compute: Callable[["Run"], R]  # gives its result, for later stages
    applies: Callable[["Run"], object] = lambda _: True  # Otherwise it is skipped.
    share: int = 1  # of a typical run's time, for Prefect's one bar
    outputs: Sequence[Result] = ()  # the groups that it may write, with their files
    # If it has any, it sends tasks to the workers. Otherwise it is one task in Prefect.
    work: Work | None = None


@dataclass
class Findings:
    """What the stages have made for the output, beside the run's record."""

    groups: dict[str, xr.Dataset] = field(default_factory=dict)  # of the store
    work: set[str] = field(default_factory=set)  # paths of the stored work to keep for a rerun
    digests: dict[str, list[str]] = field(default_factory=dict)  # of the genes in that, by its kind
    notes: defaultdict[str, list[str]] = field(default_factory=lambda: defaultdict(list))  # by gene
    # Of further files, too large for a group. Each is given the folder of the new results.
    writers: list[Callable[[Path], None]] = field(default_factory=list)


@dataclass
class Run:
    """What the stages share. `run[STAGE]` is the result of an earlier one."""

    settings: RunSettings
    files: list[Listed]
    executor: Executor
    session: Session
    output: Output
    meter: Meter
    workers_read: bool  # whether the workers see the input files
    held: Sequence[Entry] = ()  # the genes that were given in memory, beside the files
    method: str = ""  # a digest of the version and of the settings that have a say in the results
    losses: list[str] = field(default_factory=list)  # of the input since the last results
    basis: Basis | None = None  # the last results, if they are to be updated
    growth: Growth | None = None  # from the preparation, unless the trees are sought afresh
    verify_checksums: bool = False  # once the store has turned out to be damaged
    plan: Plan = field(init=False)  # from the scan. Aligning and cutting change its raw genes.
    # From the preparation. Later stages may mask their rows, and leave out some genes.
    genes: list[PreparedGene] = field(init=False)
    collection: Collection = field(init=False)  # from the distances
    loci: dict[str, str] = field(init=False)  # from the linkage, by gene of the input
    record: RunRecord = field(default_factory=RunRecord)
    found: Findings = field(default_factory=Findings)
    results: dict[str, Any] = field(default_factory=dict)  # by stage

    @property
    def analyses(self) -> list[Analysis]:
        """The trees that are to be written."""
        return auto.analyses(self.settings, self.plan.kinds)

    @property
    def tree_options(self) -> TreeOptions:
        """Those of the distance tree."""
        return self.plan.tree_options(self.settings)

    @property
    def has_lengths(self) -> bool:
        """Whether the trees' branch lengths are more than counts of the gene trees' branches."""
        return not self.plan.internode or len(self.collection.layers) > 1

    @property
    def units(self) -> int:
        """What a bootstrap can draw from: the loci, and the families that are in none."""
        return len({self.loci.get(gene.family) or (gene.family,) for gene in self.genes})

    def __getitem__(self, stage: Stage[R]) -> R:
        return self.results[stage.name]

    def get(self, stage: Stage[R]) -> R | None:
        """The result of a stage that may have been skipped."""
        return self.results.get(stage.name)

    def warn(self, *warnings: str) -> None:
        self.record.warnings += warnings

    def perform(self, stage: Stage[Any]) -> None:
        """Carry out a stage, if it applies."""
        if not stage.applies(self):
            return
        before, compute = set(self.found.groups), partial(stage.compute, self)
        with self.meter.timing(stage.name, stage.title):
            result = compute() if stage.work else self.executor.stage(stage.name, compute)
        undeclared = self.found.groups.keys() - before - {output.group for output in stage.outputs}
        assert not undeclared, f"{stage.name} has not declared {undeclared}"
        self.results[stage.name] = result

    def stored(self, kind: str, prefix: str) -> dict[str, Group]:
        """The blocks or batches that can be reused, of those whose names start in a certain way."""
        groups = {n: group for n, group in self.output.stored(kind).items() if n.startswith(prefix)}
        if not self.verify_checksums:
            return groups
        readable = self.executor.steps(is_readable, zip(groups.values()))
        return {name: groups[name] for name, good in zip(groups, readable, strict=True) if good}
