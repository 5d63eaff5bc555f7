"""Find out what the files hold, and settle the genes, their taxa and the options."""

from functools import partial

from phyloweave.core.errors import InputError, some, with_hints
from phyloweave.core.trees.rooting import is_rooted
from phyloweave.flows.stage import Run, Stage
from phyloweave.results.dating.analysis import NO_ROOT
from phyloweave.settings import auto
from phyloweave.settings.model import RunSettings
from phyloweave.storage.inputs.entries import Entry, File, scan
from phyloweave.storage.inputs.files import Warn
from phyloweave.storage.inputs.names.advice import (
    rejoined,
    rejoined_with_repeats,
    require_among,
    require_known,
)
from phyloweave.storage.inputs.pipelines import busco, captus, hybpiper, orthofinder, regrouping
from phyloweave.storage.inputs.pipelines.narrowing import narrowed
from phyloweave.tasks.calibrations import Fossils, read_fossils
from phyloweave.tasks.linked import read_linked
from phyloweave.tasks.plan import Plan, choose_genes, make_plan
from phyloweave.tasks.users_trees import read_users_trees

# In a step: enough to repay sending it, and few enough to show progress and spread evenly.
_FEWEST_FILES, _MOST_FILES = 16, 256
_KEPT_BYTES = 64 << 20  # of genes in all, which then need not be parsed again


def _scan(run: Run) -> None:
    settings = run.settings
    said, doubts = list[str](), list[str]()
    given = [Entry(File(file.path, group=file.group)) for file in run.files]
    listed = narrowed(given, auto.kind_to_use(settings), auto.alphabet(settings))
    wanted = {entry.file.path for entry in listed if entry.status != "ignored"}
    files = [file for file in run.files if file.path in wanted]
    scanned = [entry for entry in listed if entry.status == "ignored"]
    run.meter.expect(len(files))
    size = min(max(len(files) // run.executor.resources.threads, _FEWEST_FILES), _MOST_FILES)
    blocks = [files[at : at + size] for at in range(0, len(files), size)]
    share, unaligned = _KEPT_BYTES // max(len(blocks), 1), auto.takes_unaligned(settings)
    read = partial(scan, keep=share, unaligned=unaligned)
    found = run.executor.steps(read, zip(blocks)) if run.workers_read else map(read, blocks)
    for block, entries in zip(blocks, found, strict=True):
        scanned += entries
        run.meter.advance(len(block))
    paths = list(dict.fromkeys(entry.location for entry in (*given, *scanned)))
    scanned = _as_pipelines_wrote(scanned, paths, settings, said.append, doubts.append)
    entries, warnings = choose_genes([*scanned, *run.held], settings)
    plan = make_plan(entries, settings, doubts + warnings, with_trees=True)
    with with_hints(lambda: plan.warnings):
        auto.analyses(settings, plan.kinds)  # They may not suit the input.
        _require_sites(plan, settings)
        if plan.genes:
            taxa, named = list(plan.naming.occurrences), _with_whole_names(settings, plan)
            require_known(named.outgroup, taxa)
            require_among(named.keep_taxa, taxa, "taxon to keep")
            _require_trios(named, plan)
            if gone := sorted(plan.excluded.intersection([*named.outgroup, *named.keep_taxa])):
                raise InputError(
                    f"--exclude-taxa has {some(gone)}, and so has --outgroup or --keep-taxa"
                )
            trees = read_users_trees(settings, taxa, plan.excluded, plan.warnings.append)
            plan = plan._replace(users_trees=trees)
            if settings.calibrations:
                plan = plan._replace(fossils=_fossils(settings.calibrations, settings, plan))
            if settings.linked not in ("auto", "none"):
                plan = plan._replace(
                    linked=read_linked(settings.linked, entries, plan.warnings.append)
                )
    run.plan = plan._replace(read="; ".join(said) or None)
    run.settings = _with_whole_names(settings, plan)


def _as_pipelines_wrote(
    scanned: list[Entry], paths: list[str], settings: RunSettings, tell: Warn, warn: Warn
) -> list[Entry]:
    """The members of archives are known only now, so the files are narrowed again."""
    use, alphabet = auto.kind_to_use(settings), auto.alphabet(settings)
    entries = narrowed(scanned, use, alphabet)
    captus.tell_folders(entries, tell)
    if settings.aligner != "none":
        entries = busco.by_gene(entries, paths, alphabet, tell, warn)
        entries = hybpiper.retrieved(entries, paths, alphabet, tell, warn)
    has_rules = bool(settings.taxon_map or settings.taxon_pattern)
    entries = orthofinder.with_species(entries, has_rules, tell, warn)
    if auto.takes_unaligned(settings) != "none" and use in (None, "alignments"):
        return regrouping.by_gene(entries, paths, tell, warn)
    return entries


def _fossils(path: str, settings: RunSettings, plan: Plan) -> Fossils:
    scored = plan.users_trees.scored
    if not (settings.outgroup or (scored and is_rooted(scored.tree))):
        raise InputError(NO_ROOT)
    return read_fossils(
        path, settings.age_unit, list(plan.naming.occurrences), plan.warnings.append
    )


def _with_whole_names(settings: RunSettings, plan: Plan) -> RunSettings:
    """Only the taxa themselves can tell a comma in a name from one between names."""
    taxa = plan.naming.occurrences
    lists = {name: rejoined(getattr(settings, name), taxa) for name in ("outgroup", "keep_taxa")}
    return settings.model_copy(
        update=lists | {"hybrid": rejoined_with_repeats(settings.hybrid, taxa)}
    )


def _require_trios(settings: RunSettings, plan: Plan) -> None:
    names = settings.hybrid
    require_among(names, sorted(plan.taxa), "--hybrid's taxon")
    for trio in (names[at : at + 3] for at in range(0, len(names), 3)):
        if len(set(trio)) < 3:
            raise InputError(
                f"--hybrid needs three taxa, as CHILD,PARENT,PARENT, and has {some(trio)}"
            )
    if names and auto.analyses(settings, plan.kinds) == ["distance"]:
        raise InputError("--hybrid needs the genes' trees, and so --analysis all or coalescent")


def _require_sites(plan: Plan, settings: RunSettings) -> None:
    """Refuse, before any work, to resample or to export sites that are not there."""
    others = [gene.name for gene in plan.genes if gene.kind != "alignments"]
    if others and (
        settings.exported_genes or (settings.bootstrap and settings.resample != "genes")
    ):
        option = "--export" if settings.exported_genes else f"--resample {settings.resample}"
        raise InputError(
            f"{option} needs alignments, but these genes are trees or matrices: {some(others, 5)}"
        )


STAGE = Stage("scan", "Reading the input", _scan, share=10)
