"""Notice genes that were read correctly, but hold something else than they seem to."""

from collections.abc import Sequence

from phyloweave.core.errors import InputError, some
from phyloweave.storage.inputs.entries import Entry
from phyloweave.storage.inputs.files import Warn
from phyloweave.storage.inputs.supports import with_supports_settled


def as_meant(entries: Sequence[Entry], warn: Warn) -> list[Entry]:
    """Similarities get a warning, and the trees' supports are settled."""
    matrices = [entry for entry in entries if entry.kind == "matrices"]
    similar = [
        entry.name or entry.location for entry in matrices if entry.content.signs.are_similarities
    ]
    if similar and 2 * len(similar) >= len(matrices):
        warn(
            f"{some(similar, 3)}: are these similarities? The largest values, and not the "
            "smallest, group the taxa as a tree would. If so, the tree is wrong: give 100 minus "
            "each percentage instead"
        )
    return with_supports_settled(entries, warn)


def require_rows(entries: Sequence[Entry]) -> None:
    """Refuse sequences that have not been gathered by gene."""
    found = [entry for entry in entries if entry.status == "found"]
    single = [e.location for e in found if e.kind == "alignments" and len(e.labels) == 1]
    if 2 * len(single) > len(found) and all(len(entry.labels) < 3 for entry in found):
        raise InputError(
            f"{len(single):,} of the {len(found):,} files hold one sequence each, such as "
            f"{single[0]}. Gather each gene's sequences from all the species into one file, named "
            "by their species"
        )
