"""What a run shows on standard error: progress, and the closing summary."""

import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskID, TaskProgressColumn, TimeElapsedColumn

from phyloweave.flows._progress import Progress as Callback
from phyloweave.storage import _layout as layout

_STAGES = {
    "start": "Starting Prefect and Dask",
    "scan": "Reading the input",
    "distances": "Measuring distances",
    "supermatrix": "Combining the genes",
    "tree": "Building the tree",
    "bootstrap": "Bootstrapping",
    "write": "Writing the results",
}
_CHANGES = {
    "labels_renamed": "labels read as another name",
    "copies_merged": "copies merged",
    "rows_dropped": "empty or isolated rows dropped",
    "negative_lengths_zeroed": "negative branch lengths set to zero",
    "genes_read_as_latin1": "genes read as Latin-1",
}
_CONTROL = {code: f"\\x{code:02x}" for code in (*range(10), *range(11, 32), *range(127, 160))}


def say(text: str) -> None:
    """Print a message. Names from the user's files cannot steer the terminal."""
    print(text.translate(_CONTROL), file=sys.stderr, flush=True)


def warn(message: str) -> None:
    """Print a warning."""
    say(f"Warning: {message}")


@contextmanager
def progress_display() -> Iterator[Callback]:
    """Bars on a terminal, and elsewhere a line as each stage starts."""
    console = Console(stderr=True)
    columns = ("{task.description}", BarColumn(), TaskProgressColumn(), TimeElapsedColumn())
    bars = Progress(*columns, console=console, disable=not console.is_terminal)
    tasks: dict[str, TaskID] = {}

    def update(stage: str, done: int, total: int | None) -> None:
        if total == 0:
            return
        if stage not in tasks:
            tasks[stage] = bars.add_task(_STAGES[stage], total=total)
            if not console.is_terminal:
                say(f"{_STAGES[stage]}...")
        bars.update(tasks[stage], completed=done, total=total)

    with bars:
        yield update


def summarise(record: Mapping[str, Any]) -> None:
    """Print what was used, chosen and written."""
    chosen, n, out = record["chosen"], record["taxa"], record["settings"]["out"].rstrip("/")
    used = f"{record['genes_used']:,} gene{'s' * (record['genes_used'] > 1)}, {n:,} taxa"
    if holes := record["missing_pairs"]:
        used += f"; no distance for {holes:,} of {n * (n - 1) // 2:,} pairs"
    reused, ignored = record["genes_reused"], record["files_ignored"]
    skipped = [f"{why.replace('_', ' ')}: {k:,}" for why, k in record["skipped_because"].items()]
    changes = [f"{_CHANGES[what]}: {k:,}" for what, k in record["changes"].items() if k]
    gamma = f" with gamma {chosen['gamma']:g}" if chosen["gamma"] else ""
    others = [name for name in (*layout.FILES, layout.STORE) if name != layout.SPECIES_TREE]
    rows = {
        "Used": used,
        "Reused": f"the stored distances of {reused:,} of them" if reused else "",
        "Skipped": f"{'; '.join(skipped)} (see {layout.GENES})" if skipped else "",
        "Ignored": f"{ignored:,} file{'s' * (ignored > 1)} (see {layout.GENES})" if ignored else "",
        "Changed": "; ".join(changes),
        "Method": f"{' and '.join(chosen['models'])} distances{gamma}, combined by "
        f"{chosen['combine']} with weights by {chosen['weights']}, tree by {chosen['method']}",
        "Lengths": chosen["branch_lengths"],
        "Supports": f"from {record['replicates']:,} replicates" if record["replicates"] else "",
        "Written": f"{out}/{layout.SPECIES_TREE}, and beside it {', '.join(others)}",
    }
    for label, text in rows.items():
        if text:
            say(f"{label:9}{text}")
    for message in record["warnings"]:
        warn(message)
