"""What each `auto` becomes: from the settings, and the kind of input, to the core's options.

Only `--model auto` is passed on as it is. It stands for `AUTO_MODEL`, and is looked up for each
gene once its alphabet is known.
"""

from typing import TYPE_CHECKING

from phyloweave.core.errors import InputError
from phyloweave.core.options import (
    MODELS_WITHOUT_GAMMA,
    PROTEIN_MATRICES,
    Alphabet,
    Analysis,
    Combination,
    CombineOptions,
    DistanceOptions,
    Kind,
    LikelihoodOptions,
    PreparationOptions,
    Refinement,
    SupportScale,
    TreeDistance,
    TreeOptions,
)
from phyloweave.settings.model import (
    CollectionSettings,
    DistanceSettings,
    RunSettings,
    TreeSettings,
)

if TYPE_CHECKING:  # The readers import numba, which `--help` must not wait for.
    from phyloweave.storage.formats.fasta import Unaligned

MOST_OF_A_SMALL_TREE, _FEWEST_FOR_LARGE = 400, 5  # taxa


def takes_unaligned(settings: RunSettings) -> "Unaligned":
    """The sequences of different lengths that are to be aligned, and not refused."""
    if settings.aligner == "none" or settings.partitions:
        return "none"
    return "gapless" if settings.aligner == "auto" else "any"


def kind_to_use(settings: CollectionSettings) -> Kind | None:
    """None leaves each folder its best kind of file."""
    return None if settings.use == "auto" else settings.use


def distance_options(
    settings: DistanceSettings, topologies: bool, with_trees: bool = False
) -> DistanceOptions:
    """`topologies` says that the genes are trees, whose branch lengths need not be compared."""
    tree_distance: TreeDistance = "internode" if topologies else "patristic"
    if settings.tree_distance != "auto":
        tree_distance = settings.tree_distance
    through_trees, gene_trees = goes_through_trees(settings), None
    if through_trees or with_trees:
        method = settings.gene_tree_method
        gene_trees = TreeOptions("bionj", refine="nni") if method == "auto" else TreeOptions(method)
    return DistanceOptions(
        model=settings.model,
        gamma=None if isinstance(settings.gamma, str) else settings.gamma,
        min_sites=settings.min_sites,
        tree_distance=tree_distance,
        copies=settings.copies,
        gene_trees=gene_trees,
        through_trees=through_trees,
        estimate_gamma=settings.model not in MODELS_WITHOUT_GAMMA
        and (settings.gamma == "estimate" or settings.model == settings.gamma == "auto"),
        sia_overlap=settings.sia_overlap if settings.gaps == "sia" else None,
    )


def cleans(settings: DistanceSettings) -> bool:
    """Someone who names a way to combine wants the published method. One gene is left as it is."""
    return isinstance(settings, CollectionSettings) and settings.clean == settings.combine == "auto"


def preparation_options(settings: DistanceSettings) -> PreparationOptions:
    """What is to be masked in each alignment."""
    reap = settings.mask_options() if settings.gaps == "reap" else None
    return PreparationOptions(reap, cleans(settings))


def alphabet(settings: DistanceSettings) -> Alphabet | None:
    """None leaves it to each gene's letters."""
    return None if settings.sequence_type == "auto" else settings.sequence_type


def paralogs(settings: RunSettings, kinds: set[Kind | None]) -> str:
    """It stays `auto` where the labels are to decide. Only individuals are worth averaging."""
    is_kept = analyses(settings, kinds) == ["distance"] or settings.copies == "mean"
    return "keep" if settings.paralogs == "auto" and is_kept else settings.paralogs


def goes_through_trees(settings: DistanceSettings) -> bool:
    """Whether the distances of alignments and matrices are read off their own trees."""
    return settings.tree_distance != "auto"


def weighs_by_sites(settings: CollectionSettings, sites_known: bool) -> bool:
    """Otherwise a distance weighs by its gene's length."""
    return sites_known and settings.weights != "length"


def combine_options(
    settings: CollectionSettings, internode: bool, from_alignments: bool
) -> CombineOptions:
    """Internode distances are already on one scale, so they are only averaged."""
    combine: Combination = "mean" if internode else "sdm"
    if settings.combine != "auto":
        combine = settings.combine
    drop = settings.outliers == "drop"
    if settings.outliers == "auto":
        drop = from_alignments and cleans(settings)
    counts_differences = from_alignments and settings.weights != "length"
    return CombineOptions(
        combine,
        settings.scale_constraint,
        drop,
        from_alignments,
        counts_differences and cleans(settings),
    )


def tree_options(settings: TreeSettings, from_alignments: bool = False) -> TreeOptions:
    """`from_alignments` says that the genes are at hand, with distances from their sequences."""
    refine: Refinement = "genes" if from_alignments and settings.method == "auto" else "none"
    return TreeOptions(
        method="mvr" if settings.method == "auto" or settings.method == "ml" else settings.method,
        candidates=settings.candidates,
        keep_negative=settings.keep_negative,
        refine=refine if settings.refine == "auto" else settings.refine,
        fill="tree" if settings.fill == "auto" else settings.fill,
        representatives=settings.representatives,
    )


def analyses(settings: RunSettings, kinds: set[Kind | None]) -> list[Analysis]:
    """The trees to be written. `kinds` are those of the genes."""
    made = _analyses(settings, kinds)
    if settings.species_tree not in ("auto", *made):
        raise InputError(
            f"--species-tree {settings.species_tree} is not among the trees that this input and "
            f"--analysis give: {', '.join(made)}"
        )
    return made


def _analyses(settings: RunSettings, kinds: set[Kind | None]) -> list[Analysis]:
    possible: list[Analysis] = ["distance"]
    if "matrices" not in kinds:
        possible.append("coalescent")
    if kinds <= {"alignments"}:
        possible.append("concatenation")
    asked = settings.analysis
    if asked == "auto":
        asked = "distance" if _pins_distances(settings) and not settings.score_tree else "all"
    if asked == "all":
        return possible
    if asked not in possible:
        needed = "alignments or gene trees" if asked == "coalescent" else "alignments"
        others = " and ".join(sorted(map(str, kinds - {"alignments"})))
        raise InputError(f"--analysis {asked} needs {needed}, but the input has {others}")
    return ["distance", asked] if asked == "concatenation" else [asked]


def is_large(settings: RunSettings, kinds: set[Kind | None], taxa: int) -> bool:
    """Whether a run takes the methods for thousands of taxa."""
    obstacles = {
        "genes that are matrices": "matrices" in kinds,
        "an option of the distance tree": _pins_distances(settings),
        "--analysis distance": settings.analysis == "distance",
        "--species-tree distance": settings.species_tree == "distance",
        "--gene-tree-method": settings.gene_tree_method != "auto",
        "--constraint": bool(settings.constraint),
        "under five taxa": taxa < _FEWEST_FOR_LARGE,
    }
    found = [obstacle for obstacle, applies in obstacles.items() if applies]
    if settings.large_tree == "yes" and found:
        raise InputError(f"--large-tree yes cannot go with {found[0]}")
    if settings.large_tree == "auto":
        return not found and taxa > MOST_OF_A_SMALL_TREE
    return settings.large_tree == "yes"


def _pins_distances(settings: RunSettings) -> bool:
    """A command with an option that only the distance tree has should get that tree."""
    details = (settings.combine, settings.method, settings.refine, settings.tree_distance)
    is_formula = settings.model not in ("auto", *PROTEIN_MATRICES)
    return is_formula or settings.gaps == "sia" or set(details) != {"auto"}


def likelihood_options(settings: DistanceSettings) -> LikelihoodOptions:
    """Of the models that a user can name for distances, those of proteins carry over."""
    return LikelihoodOptions(
        protein_model=settings.model if settings.model in PROTEIN_MATRICES else "auto",
        gamma=None if isinstance(settings.gamma, str) else settings.gamma,
        estimate_gamma=settings.gamma in ("auto", "estimate"),
    )


def tries_site_profiles(settings: RunSettings) -> bool:
    """Someone who names a matrix wants that one."""
    if settings.site_profiles == "auto":
        return settings.model not in PROTEIN_MATRICES
    return settings.site_profiles != "none"


def infers_gene_trees(settings: RunSettings, made: list[Analysis]) -> bool:
    """Whether alignments get likelihood trees. Otherwise they keep their distance trees."""
    return made != ["distance"] and settings.gene_tree_method == "auto"


def needs_likelihoods(settings: RunSettings, kinds: set[Kind | None]) -> bool:
    """Whether any gene gets a model of substitution."""
    made = analyses(settings, kinds)
    return "alignments" in kinds and (infers_gene_trees(settings, made) or "concatenation" in made)


def quartet_weighting(
    settings: RunSettings, detected: SupportScale, usable_lengths: bool
) -> tuple[SupportScale, bool, bool]:
    """The scale of the supports, and whether quartets weigh by support and by length."""
    scale = detected if settings.support_scale == "auto" else settings.support_scale
    weights = settings.quartet_weights
    if weights == "auto":
        weights = "hybrid" if usable_lengths else "support"
    return scale, weights in ("hybrid", "support"), weights in ("hybrid", "length")
