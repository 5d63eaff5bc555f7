"""A run's record in a few lines, for the terminal and for Prefect's UI."""

from collections.abc import Iterator

from phyloweave.core.errors import clip, counted, some
from phyloweave.results import preparation, samples, verdicts
from phyloweave.results.cautions import LIKE_GENE_FLOW, assumed_root, outliers_kept
from phyloweave.results.choice import FEWEST_LOCI, GIVEN
from phyloweave.results.dating import words as dating
from phyloweave.results.news import news
from phyloweave.results.record import Building, RunRecord, TreeTests
from phyloweave.results.report.methods import weighting
from phyloweave.storage import layout

_CHANGES = {
    "labels_renamed": "labels read as another name",
    "sites_excluded": "sites that the NEXUS files exclude",
    "sequences_deleted": "sequences that the NEXUS files delete",
    "insertions_dropped": "inserted residues left out, as a profile does not align them",
    "columns_masked": "columns masked",
    "outlying_sequences": "outlying sequences (see outliers.tsv)",
    "copies_merged": "copies merged",
    "rows_dropped": "empty or isolated rows dropped",
    "negative_lengths_zeroed": "negative branch lengths set to zero",
    "encodings_guessed": "genes that are not UTF-8, and whose encoding was guessed",
}
_LARGE = (
    "the searches move subtrees only so far, only the species tree has replicates, and outliers, "
    "rogues and gene flow are sought in one part of the tree at a time (see --large-tree)"
)
_SCALES = {
    "percent": "with supports from 0 to 100",
    "fraction": "with supports from 0 to 1",
    "abayes": "with supports from 1/3 to 1",
    "none": "without supports",
}
_RECODED = {"translate": "translated", "drop-third": "without third codon positions"}
_MAIN_FILES = (layout.SPECIES_TREE, layout.FIGURE, layout.REPORT)
_DISTANCES = {  # The other models go by their abbreviations, in capitals.
    "p": "uncorrected",
    "logdet": "LogDet",
    "poisson": "Poisson",
    "internode": "internode",
    "patristic": "patristic",
    "given": "your own",
}
_GAPS = {"none": "", "reap": " after masking (REAP)", "sia": " from the complete parts (SIA)"}
_AVERAGED = {
    "sdm": "averaged over the genes (SDM)",
    "ssm": "averaged over the genes (SDM, with a shift for each sequence)",
    "acs": "averaged over the genes (each divided by its largest distance)",
    "mean": "averaged over the genes (unscaled)",
}
_FILLED = {"tree": "a first tree", "four-point": "the four-point rule"}
_STARRED = ("nj", "unj", "bionj", "mvr")  # The star marks the form that accepts missing distances.
_REFINED = {
    "none": "",
    "nni": ", refined by NNI",
    "spr": ", refined by SPR",
    "genes": ", refined gene by gene",
}


def summary(record: RunRecord) -> dict[str, str]:
    """What was used, chosen and written, under short labels."""
    chosen, n, out = record.chosen, record.taxa, record.settings["out"].rstrip("/")
    used = f"{counted(record.genes_used, 'gene')}, {n:,} taxa"
    if holes := record.missing_pairs:
        used += f"; no distance for {holes:,} of {n * (n - 1) // 2:,} pairs"
    if record.nothing_new:
        why = "the input and the settings are unchanged, so the results stand"
        return {"Nothing new": why, "Used": used, "Tree": f"{out}/{layout.SPECIES_TREE}"}
    genes, replicates = record.genes_reused, record.replicates_reused
    reused = []
    if genes:
        reused.append(f"the stored distances of {genes:,} of them")
    if alignments := record.alignments_reused:
        reused.append(counted(alignments, "stored alignment"))
    if trees := record.gene_trees_reused:
        reused.append(counted(trees, "stored gene tree"))
    if record.site_profiles_reused:
        reused.append("the stored site profiles")
    if replicates:
        reused.append(counted(replicates, "stored replicate"))
    ignored = record.files_ignored
    skipped = [f"{why.replace('_', ' ')}: {k:,}" for why, k in record.skipped_because.items()]
    changes = [
        f"{_CHANGES[what]}: {k:,}" + f", {outliers_kept(record)}" * (what == "outlying_sequences")
        for what, k in record.changes
        if k
    ]
    others = [
        name for name in (*record.files, layout.RECORD, layout.STORE) if name not in _MAIN_FILES
    ]
    disputed, branches = record.disputed_branches, sum(record.verdicts.values())
    rows = {
        "Read": record.read,
        "Aligned": preparation.aligned(record),
        "Added": preparation.added(record),
        "Copies": preparation.copies(record),
        "Used": used,
        "Reused": ", and ".join(reused),
        "Skipped": f"{'; '.join(skipped)} (see genes.tsv)" if skipped else "",
        "Excluded": some(record.excluded_taxa),
        "Ignored": f"{counted(ignored, 'file')} (see genes.tsv)" if ignored else "",
        "Changed": "; ".join(changes),
        "Samples": samples.summary(record),
        "Linked": _linked(record),
        "Models": "; ".join(_models(record)),
        "Large tree": _LARGE if chosen.is_large else "",
        **_methods(record),
        "Yours": _scores(record) if chosen.analysis == GIVEN else "",
        "Tested": _tested(record.tree_tests) if record.tree_tests else "",
        "Chosen": record.rule if chosen.analysis != GIVEN else "",
        "Composition": _composition(record),
        "Branches": verdicts.tally(record),
        "Disputed": f"the trees differ on {disputed:,} of the {branches:,} branches"
        if disputed
        else "",
        "Gene flow": _gene_flow(record) if not record.is_distance_only else "",
        "Hybrids": "; ".join(record.hybrid_tests),
        "Duplications": preparation.duplications(record),
        "Lengths": chosen.branch_lengths,
        "Supports": _supports(record),
        **dating.summary(record.dates),
        **news(record),
        "Written": f"{out}/{layout.SPECIES_TREE}, and beside it {', '.join(others)}",
        "Figure": f"{out}/{layout.FIGURE}; `phyloweave draw` makes others",
        "Report": f"{out}/{layout.REPORT}",
    }
    return {label: text for label, text in rows.items() if text}


def _models(record: RunRecord) -> Iterator[str]:
    """What was made of codons, constant sites and site profiles."""
    if genes := record.recoded_genes:
        yield f"{counted(genes, 'gene')} {_RECODED[record.settings['codons']]}"
    if genes := record.partitioned_genes:
        yield f"a model for each codon position in {counted(genes, 'gene')}"
    if constant := record.constant_sites:
        source = "as estimated" if record.settings["constant_sites"] == "auto" else "as given"
        yield f"{counted(constant.added, 'constant site')} added to the likelihoods, {source}"
    if profiles := record.site_profiles:
        gain = profiles.gain
        fit = f"{abs(gain):.2f} log units a site {'better' if gain > 0 else 'worse'}"
        mixture = f"mixture of {profiles.classes} fits {fit} than the genes' own models"
        if profiles.used:
            yield f"site profiles in the concatenation, whose {mixture}"
        else:
            yield f"no site profiles, as their {mixture}{', which may be chance' * (gain > 0)}"
    elif isinstance(record.settings["site_profiles"], int):
        yield "no site profiles, as they are only for a concatenation of proteins"


def _methods(record: RunRecord) -> dict[str, str]:
    """One line for each tree made."""
    chosen = record.chosen
    lines = {
        "distance": _method(record),
        "coalescent": _coalescent(record),
        "concatenation": "maximum likelihood, with a model and a rate for each gene",
    }
    if record.uses_site_profiles:
        lines["concatenation"] = "maximum likelihood, with site profiles and a rate for each gene"
    if record.changes.copies_merged:
        lines["concatenation"] += ", on each taxon's most complete copy"
    if len(chosen.analyses) == 1:
        return {"Method": lines[chosen.analyses[0]]}
    return {name.capitalize(): lines[name] for name in chosen.analyses}


def _scores(record: RunRecord) -> str:
    """Of a tree that the user brought, beside the best of the run's own."""
    parts, own = [], {name: found for name, found in (record.scores or {}).items() if name != GIVEN}
    for key, label in (("quartet_score", "quartet score"), ("log_likelihood", "log likelihood")):
        if (score := getattr(record, key)) is not None:
            best, name = max((getattr(found, key), name) for name, found in own.items())
            parts.append(f"{label} {score:,.1f} ({name} tree: {best:,.1f})")
    return "; ".join([*parts, f"it has {record.quartet_share:.1%} of the genes' quartets"])


def _linked(record: RunRecord) -> str:
    parts = []
    for name, locus in record.loci.items():
        parts.append(f"{clip(name)} has {counted(locus.genes, 'gene')}, {locus.source}")
        if groups := locus.differences:
            parts[-1] += (
                f", and its tree has {counted(len(groups), 'group')} against the species tree"
            )
    where = " and loci/" * (layout.LOCI in record.files)
    return f"{'; '.join(parts)}. A locus counts once (see genes.tsv{where})" if parts else ""


def _composition(record: RunRecord) -> str:
    if not (found := record.composition):
        return ""
    counts = {"held": found.tested - found.doubtful - found.mended}
    counts |= {"stayed in doubt": found.doubtful, "gave way to a rival": found.mended}
    outcomes = ", ".join(f"{k:,} {what}" for what, k in counts.items() if k > 0)
    return f"of the branches that like composition could have made, on recoded sites {outcomes}"


def _gene_flow(record: RunRecord) -> str:
    if (events := record.gene_flow) is None:
        return "not looked for, as the unlinked genes or the taxa are too few"
    parts = ["none was found"]
    if events:
        lead = (
            f"signs of {len(events)} events, the strongest" if events[1:] else "signs of one event"
        )
        parts = [f"{lead}: {events[0]} (see gene_flow.tsv)", LIKE_GENE_FLOW]
    if others := len(record.other_signals):
        parts.append(f"The report has {counted(others, 'signal')} with a likelier cause")
    if (events or others) and record.gene_flow_root:
        parts.append(assumed_root(record))
    return ". ".join(parts)


def _tested(tests: TreeTests) -> str:
    kept = some(list(map(str, tests.kept)))
    return f"of your {tests.trees} trees, the AU test at 5% keeps: {kept} (see tree_tests.tsv)"


def _supports(record: RunRecord) -> str:
    if not (total := record.replicates):
        return ""
    drawn, asked = record.resampled(record.chosen.supports_from), record.settings["resample"]
    units = preparation.resampled(record, drawn.replace("both", "genes and sites"))
    why = ""
    if drawn == "sites" and asked != "sites":
        why = f", as the {'loci' if record.loci else 'genes'} are too few to draw from"
    if why and record.independent_loci >= FEWEST_LOCI:
        why = f", as under {FEWEST_LOCI} genes can decide the typical branch"
    if drawn == "genes" and asked != "genes":
        why = ", as the coalescent tree cannot draw sites"
    return f"from {total:,} replicates of {units}{why}"


def _coalescent(record: RunRecord) -> str:
    chosen, steps = record.chosen, []
    if trees := record.likelihood_trees_used:
        steps.append(f"{counted(trees, 'gene tree')} by maximum likelihood")
    if record.trees_given:
        steps.append(f"the gene trees given, {_SCALES[chosen.support_scale]}")
    return ", ".join([*steps, f"coalescent tree from quartets {weighting(record)}"])


def _method(record: RunRecord) -> str:
    """How the distance tree was made: first the distances, and then the tree."""
    chosen, settings = record.chosen, record.settings
    if chosen.is_large:
        paths = "internode" if chosen.tree_distance == "internode" else "patristic"
        filled = "; missing distances from the nearest taxon" * bool(record.missing_pairs)
        return f"the gene trees' {paths} distances, {_AVERAGED[chosen.combine]}{filled}; tree by NJ"
    models = " and ".join(_DISTANCES.get(model, model.upper()) for model in chosen.models)
    measured = f"{models} distances"
    if gamma := chosen.gamma:
        measured += " with gamma rates" + (f" of shape {gamma}" * (gamma != "estimated"))
    steps = [measured + _GAPS[chosen.gaps]]
    builds_trees = set(chosen.models) - {"internode", "patristic"}
    if builds_trees and chosen.through_trees:
        steps.append(f"gene trees by {_built(chosen.gene_trees)}")
        steps.append(f"their {chosen.tree_distance} distances")
    steps[-1] += f", {_AVERAGED[chosen.combine]}"
    if chosen.weights == "length":
        steps[-1] += ", weighted by gene length"
    if chosen.fill:
        steps.append(f"missing distances from {_FILLED[chosen.fill]}")
    steps.append(f"tree by {_built(chosen)}")
    writes_trees = settings["gene_trees"] and not record.likelihood_trees
    if builds_trees and writes_trees and not chosen.through_trees:
        steps.append(f"gene trees by {_built(chosen.gene_trees)}")
    return "; ".join(steps)


def _built(building: Building) -> str:
    method = str(building.method)
    return method.upper() + "*" * (method in _STARRED) + _REFINED[building.refine]
