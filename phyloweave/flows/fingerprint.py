"""Tell whether a run has anything new to do: first by its files' times, and then by their genes."""

from collections.abc import Sequence

from phyloweave.core.errors import blame
from phyloweave.settings.model import PlacementSettings, RunSettings
from phyloweave.storage.connection import is_url
from phyloweave.storage.digests import digest, stamp
from phyloweave.storage.inputs.entries import Entry
from phyloweave.storage.inputs.listing import Listed
from phyloweave.storage.inputs.remote import list_objects
from phyloweave.tasks.plan import Plan
from phyloweave.version import __version__

_WITHOUT_A_SAY = {
    "inputs",
    "out",
    "update",
    "max_loss",
    "keep_runs",
    *PlacementSettings.model_fields,
}


def stamps(
    settings: RunSettings, files: Sequence[Listed], held: Sequence[Entry], algorithms: list[int]
) -> str:
    """Equal stamps give equal results, and no file is opened. Genes `held` count by content."""
    others = []
    for path in settings.fingerprinted_files():
        with blame(path):
            others.append(list_objects(path) if is_url(path) else stamp(Listed(path)))
    stamped = [(file.path, file.group, stamp(file)) for file in files]
    genes = sorted((e.name, e.why, e.has_headers, e.content[:-1]) for e in held)  # but for signs
    return digest(method(settings, algorithms), stamped, others, genes)


def fingerprint(settings: RunSettings, plan: Plan, algorithms: list[int]) -> str:
    """The same from what the scan found, so files that were only touched make no difference."""
    entries = [
        (e.name, e.status, e.why, e.remark, e.files, e.content.is_unaligned, e.content.is_gapless)
        for e in plan.entries
    ]
    genes, names = [gene.digest for gene in plan.genes], plan.naming.read_from
    said = plan.warnings, plan.read, sorted(plan.excluded), {k: sorted(v) for k, v in names.items()}
    trees = plan.users_trees.as_text(), plan.fossils
    return digest(
        method(settings, algorithms), entries, genes, plan.lengths, plan.linked, trees, said
    )


def method(settings: RunSettings, algorithms: list[int]) -> str:
    """All that decides the results, but for the input."""
    return digest(__version__, algorithms, settings.model_dump(exclude=_WITHOUT_A_SAY))
