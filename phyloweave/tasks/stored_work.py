"""Work that is done for each gene and stored in blocks, so that a rerun need not repeat it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Generic, NamedTuple, Protocol, TypeVar

import xarray as xr

from phyloweave.storage.digests import digest
from phyloweave.storage.store.blocks import Find, Place, Stored, gene_variables
from phyloweave.storage.store.genes import read_whole, whole_variables
from phyloweave.storage.store.groups import write_group
from phyloweave.tasks.session import Session

F = TypeVar("F")


class Job(Protocol):
    """A gene, as a stage takes it."""

    @property
    def name(self) -> str: ...
    @property
    def digest(self) -> str: ...
    @property
    def taxa(self) -> Sequence[str]: ...
    @property
    def size(self) -> int: ...


class Done(NamedTuple, Generic[F]):
    """The work on one gene."""

    members: Sequence[str]  # the names of the rows of its arrays
    facts: F  # which go back to the command
    arrays: Any  # which stay in the store


@dataclass(frozen=True)
class Work:
    """What a stage stores for a rerun."""

    group: str  # of the store, that holds it
    algorithm: int  # Raise it with any change that alters what is stored.

    def key(self, *options: Any) -> str:
        """What the names of its parts start with. Under one key, equal genes give equal work."""
        return digest(self.algorithm, options)[:16]


@dataclass(frozen=True)
class GeneWork(Work, Generic[F]):
    """That which is done gene by gene. By default its arrays are whole genes."""

    facts: type[F]
    compute: Callable[[Session, Sequence[Any], Any], list[Done[F]]]  # from jobs and the options
    variables: Callable[[Sequence[Any]], dict[str, Any]] = whole_variables
    read: Callable[[Find, Sequence[Place]], Sequence[Any]] = read_whole


def compute_block(
    session: Session, work: GeneWork[F], jobs: Sequence[Job], options: Any
) -> list[Stored[F]]:
    """Write one block, and return its records. Repeating this changes nothing."""
    done = work.compute(session, jobs, options)
    records = [
        Stored(job.name, job.digest, members, facts)
        for job, (members, facts, _) in zip(jobs, done, strict=True)
    ]
    return _store(session, work, work.key(options), records, [each.arrays for each in done])


def repack_block(
    session: Session, work: GeneWork[F], records: Sequence[Stored[F]], options: Any
) -> list[Stored[F]]:
    """Copy stored genes into one new block, and return their new records."""
    arrays = work.read(session.group, [record.place for record in records])
    return _store(session, work, work.key(options), records, arrays)


def _store(
    session: Session,
    work: GeneWork[F],
    key: str,
    records: Sequence[Stored[F]],
    arrays: Sequence[Any],
) -> list[Stored[F]]:
    session.check()
    variables = gene_variables(records, work.facts)
    block = f"{work.group}/{key}-{digest(variables['record'][1].tolist())}{session.salt}"
    write_group(session.store / block, xr.Dataset(variables | work.variables(arrays)))
    return [Stored(*record[:-1], Place(block, at)) for at, record in enumerate(records)]
