"""What every stage of a run works with."""

from typing import NamedTuple

from phyloweave.flows._executor import Executor
from phyloweave.flows._progress import Stopwatch
from phyloweave.flows._settings import RunSettings
from phyloweave.storage._groups import Group, is_readable
from phyloweave.storage._output import Output
from phyloweave.tasks._session import Session


class Context(NamedTuple):
    """One attempt at the stages that write to the store."""

    settings: RunSettings
    executor: Executor
    session: Session
    output: Output
    clock: Stopwatch
    workers_read: bool  # whether the workers see the input files
    wary: bool  # whether the store has turned out to be damaged

    def stored(self, kind: str, prefix: str = "") -> dict[str, Group]:
        """The blocks or batches that can be reused."""
        groups = {n: group for n, group in self.output.stored(kind).items() if n.startswith(prefix)}
        if not self.wary:
            return groups
        readable = self.executor.steps(is_readable, zip(groups.values()))
        return {name: groups[name] for name, good in zip(groups, readable, strict=True) if good}
