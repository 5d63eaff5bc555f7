"""A paragraph for a paper's methods, which says what this run did and cites its sources."""

from collections.abc import Iterator
from itertools import chain

from phyloweave.core.errors import counted, some
from phyloweave.results import news, preparation, samples
from phyloweave.results.cautions import has_supports
from phyloweave.results.choice import GIVEN, TITLES
from phyloweave.results.dating import words as dating
from phyloweave.results.record import Building, Chosen, RunRecord
from phyloweave.results.report.sources import DOIS, SOURCES

_DISTANCES = {
    "p": "uncorrected p-distances",
    "jc69": "JC69 distances (Jukes & Cantor 1969)",
    "k2p": "K2P distances (Kimura 1980)",
    "f84": "F84 distances (Felsenstein & Churchill 1996)",
    "tn93": "TN93 distances (Tamura & Nei 1993)",
    "logdet": "paralinear distances (Lake 1994)",
    "poisson": "Poisson-corrected distances",
    "jtt": "maximum-likelihood distances under JTT (Jones et al. 1992)",
    "wag": "maximum-likelihood distances under WAG (Whelan & Goldman 2001)",
    "lg": "maximum-likelihood distances under LG (Le & Gascuel 2008)",
    "internode": "internode distances (Liu & Yu 2011)",
    "patristic": "patristic distances",
    "given": "the distances supplied",
}
_NOT_FROM_SITES = {"internode", "patristic", "given"}
_UNFITTED = ("relative", "internodes")
_GAPS = {"reap": "masked by REAP", "sia": "subdivided by SIA"}
_RECODED = {
    "translate": "translated it by genetic code {}",
    "drop-third": "dropped third positions",
}
_COMBINATIONS = {
    "sdm": "by SDM, with a fitted scale for each gene (Criscuolo et al. 2006)",
    "ssm": "by SDM, with a scale for each gene and a shift for each of its taxa "
    "(Criscuolo et al. 2006)",
    "acs": "by averaging, after dividing each by its largest distance",
    "mean": "by averaging",
}
_METHODS = {
    **{m: f"{m.upper()}* (Criscuolo & Gascuel 2008)" for m in ("nj", "unj", "bionj", "mvr")},
    "stc": "shortest triplet clustering (Vinh & von Haeseler 2005)",
    "bme": "balanced minimum evolution (Desper & Gascuel 2002)",
    "gme": "greedy minimum evolution (Desper & Gascuel 2002)",
}
_REFINEMENTS = {
    "none": "",
    "nni": " and refined by balanced NNI (Desper & Gascuel 2002)",
    "spr": " and refined by balanced NNI (Desper & Gascuel 2002) and SPR (Lefort et al. 2015)",
    "genes": " and refined by NNI on the sum of the genes' balanced lengths "
    "(Desper & Gascuel 2002)",
}
_FILLINGS = {"tree": "their path lengths in a first MVR* tree", "four-point": "the four-point rule"}
_WEIGHTED = {
    "hybrid": "weighted by support and branch length",
    "support": "weighted by support",
    "length": "weighted by branch length",
    "none": "of equal weight",
}
_PROTEIN_MODELS = {
    "jtt": "JTT (Jones et al. 1992)",
    "wag": "WAG (Whelan & Goldman 2001)",
    "lg": "LG (Le & Gascuel 2008)",
}
_RESAMPLED = {"genes": "genes", "sites": "sites within genes", "both": "genes and then their sites"}


def methods(record: RunRecord) -> tuple[str, list[tuple[str, str]]]:
    """The paragraph, and the references that it cites, each with its DOI."""
    parts = _to_the_supermatrix(record), _trees(record), _supports(record)
    return _with_references(" ".join(chain(*parts, dating.methods(record.dates))))


def dating_methods(record: RunRecord) -> str:
    """The same as plain text, for a tree that was only dated."""
    version = f"All this was done with phyloweave {record.versions['phyloweave']}."
    text, references = _with_references(" ".join([*dating.methods(record.dates), version]))
    return "".join([f"{text}\n\n", *(f"{source} doi:{doi}\n" for source, doi in references)])


def _with_references(text: str) -> tuple[str, list[tuple[str, str]]]:
    cited = [key for key in SOURCES if f"({key})" in text]
    return text, [(f"{key}. {SOURCES[key]}.", DOIS[key]) for key in cited]


def _to_the_supermatrix(record: RunRecord) -> Iterator[str]:
    chosen, settings, genes = record.chosen, record.settings, record.genes_used
    yield (
        f"We inferred a tree of {record.taxa:,} taxa from {counted(genes, 'gene')} "
        f"with phyloweave {record.versions['phyloweave']}."
    )
    if taxa := record.excluded_taxa:
        yield f"We excluded {some(taxa)}."
    if excluded := record.skipped_because.get("excluded"):
        yield f"We excluded {counted(excluded, 'further gene')}."
    yield from preparation.methods(record)
    yield from news.methods(record)
    if recoded := record.recoded_genes:
        done = _RECODED[settings["codons"]].format(settings["genetic_code"])
        yield f"In {counted(recoded, 'gene')}, we found the reading frame and {done}."
    yield from samples.methods(record.samples)
    if chosen.gaps != "none":
        yield f"Alignments were {_GAPS[chosen.gaps]} (Hartmann & Vision 2008)."
    distances = " or ".join(_DISTANCES[model] for model in chosen.models)
    if set(chosen.models) - _NOT_FROM_SITES:
        distances += ", on the sites that each pair shares"
    if chosen.gamma == "estimated":
        distances += ", with a gamma shape estimated for each gene whose rates vary across sites"
    elif chosen.gamma and set(chosen.models) - _NOT_FROM_SITES:
        distances += f", with a gamma shape of {chosen.gamma:g}"
    if chosen.is_large:
        paths = "internode" if chosen.tree_distance == "internode" else "patristic"
        distances = f"the {_DISTANCES[paths]} of its tree"
    yield f"For each gene we took {distances}."
    if chosen.through_trees and chosen.tree_distance and _builds_gene_trees(chosen):
        yield f"These were replaced by the {_DISTANCES[chosen.tree_distance]} of its tree."
    if sites := settings["min_gene_length"]:
        yield f"Genes of under {sites:,} sites were left out."
    if share := settings["min_taxon_coverage"]:
        yield f"Taxa in under {100 * share:g}% of the genes were left out."
    if share := settings["min_gene_occupancy"]:
        yield f"Genes with under {100 * share:g}% of the taxa were left out."
    if record.outliers_sought:
        yield (
            "Outliers from the tree of all genes were left out (genes: "
            f"{record.skipped_because.get('outlier', 0):,}; single sequences: "
            f"{record.changes.outlying_sequences:,})."
        )
        if chosen.is_large:
            yield (
                "They were sought among 100 neighbouring taxa at a time, by the sequences' own "
                "distances, and so still counted in the distance tree."
            )
        elif chosen.outlying_sequences == "keep" and not record.is_distance_only:
            yield "The single sequences were left out of the distances only."
        elif crossed := record.crossed_sequences:
            yield (
                f"Of those sequences, {crossed:,} may have crossed between lineages, and were left "
                "out of the distances only."
            )
    weights = "its shared sites" if chosen.weights == "sites" else "its gene's length, if known"
    how = _COMBINATIONS[chosen.combine]
    if genes > 1:
        yield f"The matrices were combined {how}, weighing each distance by {weights}."


def _trees(record: RunRecord) -> Iterator[str]:
    chosen = record.chosen
    if "distance" in chosen.analyses:
        yield from _from_the_supermatrix(record)
    if not record.is_distance_only:
        yield from _coalescent(record)
    if "concatenation" in chosen.analyses:
        has_shapes = record.settings["gamma"] in ("auto", "estimate")
        refitted = "its rate and gamma shape" if has_shapes else "its rate"
        regrafts = (
            "that parsimony proposed within a radius" if chosen.is_large else "at any distance"
        )
        yield (
            "A maximum-likelihood tree of the concatenated genes was sought from both of those by "
            f"interchanges and by regrafts {regrafts}. The genes shared its branch lengths, "
            f"and each had its own model, with {refitted} fitted on that tree."
        )
        if record.site_profiles and record.uses_site_profiles:
            yield (
                "That tree was then the guide for a posterior mean profile of amino acids at each "
                f"site (Wang et al. 2018), from {record.site_profiles.classes} classes that "
                "were learned from the alignments. The search was repeated under those profiles, "
                "with equal exchange rates, and gave the concatenated tree and its supports."
            )
        if record.changes.copies_merged:
            yield "Of several copies of a taxon, it used the one with most residues."
    for name, locus in record.loci.items():
        yield f"We took {counted(locus.genes, 'gene')} to be linked ({name}), {locus.source}."
    if record.loci:
        yield "Linked genes counted once among the quartets, and were resampled together."
    if found := record.composition:
        yield (
            f"Branches that joined lineages of like composition ({found.tested:,}) were tested "
            "against their rivals by likelihood, on DNA read as purines and pyrimidines or on "
            f"proteins read in four classes (Susko & Roger 2007), and {found.mended:,} gave way."
        )
    if record.settings["constraint"]:
        yield "Every tree and replicate was constrained to agree with a given tree."
    if chosen.analysis == GIVEN:
        yield (
            "The species tree was specified beforehand, and not inferred. Its bootstrap "
            f"percentages are from the replicates of the {chosen.supports_from} analysis."
        )
    elif record.settings["species_tree"] != "auto" and record.rule:
        yield f"We had chosen beforehand to take the {TITLES[chosen.analysis]} tree."
    elif record.rule:
        yield record.rule


def _from_the_supermatrix(record: RunRecord) -> Iterator[str]:
    chosen = record.chosen
    tree = "The tree" if record.is_distance_only else "A distance tree"
    if chosen.is_large:
        filled = ", with each missing distance from the nearest taxon" * bool(record.missing_pairs)
        yield f"{tree} was built by neighbour joining{filled}."
        return
    yield f"{tree} was built by {_building(chosen)}."
    if chosen.fill:
        yield f"Where a step needed them, missing distances came from {_FILLINGS[chosen.fill]}."
    if chosen.tree_distance == "internode" and chosen.branch_lengths not in _UNFITTED:
        yield (
            "Branch lengths were fitted by weighted least squares to the genes' patristic "
            "distances, combined by SDM (Criscuolo et al. 2006)."
        )


def weighting(record: RunRecord) -> str:
    """That of the quartets. Supports can weigh only where the gene trees have them."""
    weights = record.chosen.quartet_weights
    if not has_supports(record):
        weights = {"hybrid": "length", "support": "none"}.get(weights, weights)
    return _WEIGHTED[weights]


def _coalescent(record: RunRecord) -> Iterator[str]:
    yield from _substitution_models(record)
    is_large = record.chosen.is_large
    first = "distance trees" + " or, for over 400 sequences, parsimony trees" * is_large
    if inferred := record.likelihood_trees_used:
        which = "" if inferred == record.genes_used else f" for {inferred:,} of the genes"
        yield (
            f"Gene trees were inferred{which} by maximum likelihood, by nearest-neighbour "
            f"interchanges from {first}, with aBayes supports (Anisimova et al. 2011). A "
            "quartet with a fragment got no support from the branches that the fragment could "
            "cross at no cost in parsimony."
        )
        if which:
            yield "The other genes kept the trees supplied."
    yield (
        "The coalescent species tree was found by interchanges and regrafts that raise its "
        f"agreement with the gene trees' quartets, {weighting(record)} "
        "(Zhang & Mirarab 2022). Its branch lengths were fitted to the combined distances "
        f"{'of the taxa nearest to each branch' if is_large else 'by weighted least squares'}."
    )
    if not record.settings["keep_negative"]:
        yield (
            "An inner branch that would have had no length was held at its length in coalescent "
            "units, times the tree's median ratio of the two."
        )


def _substitution_models(record: RunRecord) -> Iterator[str]:
    used, settings = set(record.chosen.substitution_models), record.settings
    named = ["GTR"] if "GTR" in used else []
    if used - {"GTR"} and settings["model"] in _PROTEIN_MODELS:
        named.append(_PROTEIN_MODELS[settings["model"]])
    elif used - {"GTR"}:
        named.append(
            "the best by BIC of {lg}, {jtt} and {wag}, each with its own or the gene's "
            "frequencies".format(**_PROTEIN_MODELS)
        )
    if named:
        rates = "" if settings["gamma"] == "none" else ", with four gamma rates"
        yield f"Each gene's model was fitted by maximum likelihood: {' or '.join(named)}{rates}."
    if genes := record.partitioned_genes:
        yield f"In {counted(genes, 'gene')}, the codon positions had models and rates of their own."
    if rows := record.saturated_sequences:
        yield f"We left out {counted(rows, 'sequence')} as saturated."
    if constant := record.constant_sites:
        source = "as counted beforehand"
        if settings["constant_sites"] == "auto":
            source = "the number that maximised the likelihood of variable sites (Lewis 2001)"
        yield f"We added {counted(constant.added, 'constant site')}, {source}."


def _supports(record: RunRecord) -> Iterator[str]:
    chosen, settings = record.chosen, record.settings
    if settings["outgroup"]:
        astray = not record.outgroup_is_clade
        where = "the branch that comes nearest to parting off " if astray else ""
        yield f"The tree was rooted on {where}{', '.join(settings['outgroup'])}."
    yield from _bootstrap(record)
    if wandering := record.samples.wandering:
        yield f"Supports were taken without {', '.join(wandering)}, which had no stable place."
    source = "the gene trees supplied"
    if _builds_gene_trees(chosen):
        source = f"gene trees built by {_building(chosen.gene_trees)}"
        if record.likelihood_trees_used == record.genes_used:
            source = "the likelihood gene trees"
        elif record.likelihood_trees_used:
            source = "the gene trees that were inferred"
        if record.trees_given:
            source += ", and on those supplied"
    is_weighted = "support" in weighting(record)
    heeded = is_weighted and not record.is_distance_only
    departure = ", but a branch without support did not count as agreeing" * bool(heeded)
    yield f"Gene concordance (Minh et al. 2020) was counted on {source}{departure}."
    if "concatenation" in chosen.analyses:
        yield "Site concordance was counted on all the quartets around a branch, and not a sample."
    departure = "Quartets were weighted by their support, and the" if is_weighted else "The"
    yield (
        "The gene trees also gave local posterior probabilities (Sayyari & Mirarab 2016) and tests "
        f"for polytomies (Sayyari & Mirarab 2018). {departure} tests took their variance from the "
        "genes' own votes."
    )
    if record.gene_flow is not None:
        nodes = "every two nodes of the coalescent tree"
        if chosen.is_large:
            nodes += ", among 100 neighbouring taxa at a time and among 100 from all over it,"
        yield (
            "Gene flow was sought by contrasts of the gene trees' well-supported branches, which "
            f"lineage sorting leaves at zero, for {nodes} and with "
            "Bonferroni's correction at 5%. A signal counted only if two lineages of the tree, "
            f"rooted {'at its midpoint' if record.gene_flow_root else 'on the outgroup'}, could "
            "have caused it, and it had no likelier cause."
        )
    if record.tree_tests:
        yield "The given trees were compared by the AU test (Shimodaira 2002), on the sites."


def _bootstrap(record: RunRecord) -> Iterator[str]:
    if not record.replicates:
        return
    drawn = preparation.resampled(record, _RESAMPLED[record.resampled(record.chosen.supports_from)])
    how = "In each, any branch that no gene could decide was resolved at random."
    if record.chosen.is_large:
        how = "In each, every branch of the species tree was set against its nearest rivals."
    yield (
        "Bootstrap percentages (Felsenstein 1985) and transfer bootstrap expectations "
        f"(Lemoine et al. 2018) came from {record.replicates:,} replicates that resampled "
        f"{drawn}. {how}"
    )
    resampled = [record.chosen.supports_from] if record.chosen.is_large else record.chosen.analyses
    if "concatenation" not in resampled:
        return
    units = "sites'" if record.site_replicates else "genes'"
    yield (
        f"Those of the concatenated tree reweighted the {units} likelihoods of the rival trees "
        "that the search had met, without fitting them again (Kishino et al. 1990)."
    )
    if record.site_replicates:
        yield "In our variant, a rival had to lead by 0.45 standard errors to win a replicate."
    else:
        yield "In our variant, a replicate drew its tree in proportion to those likelihoods."


def _builds_gene_trees(chosen: Chosen) -> bool:
    return bool(set(chosen.models) - {"internode", "patristic"})


def _building(building: Building) -> str:
    return _METHODS[building.method] + _REFINEMENTS[building.refine]
