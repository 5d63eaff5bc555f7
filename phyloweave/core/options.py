"""The names of the methods and their options. Light to import: `--help` reads this."""

from typing import Literal, NamedTuple

Alphabet = Literal["dna", "protein"]
DistanceModel = Literal[
    "auto", "p", "jc69", "k2p", "f84", "tn93", "logdet", "poisson", "jtt", "wag", "lg"
]
Evolution = Literal["jc69", "k2p", "hky", "poisson", "jtt", "wag", "lg"]  # for simulating
Combination = Literal["sdm", "ssm", "acs", "mean"]
ScaleRule = Literal["weighted", "sum"]
DistanceWeights = Literal["sites", "length"]
Method = Literal["nj", "unj", "bionj", "mvr", "stc", "bme", "gme"]
Refinement = Literal["none", "nni", "spr", "genes"]
Gaps = Literal["none", "reap", "sia"]
Filling = Literal["tree", "four-point"]
Kind = Literal["alignments", "trees", "matrices"]
TreeDistance = Literal["internode", "patristic"]
Resampling = Literal["genes", "sites", "both"]
Analysis = Literal["distance", "coalescent", "concatenation"]
QuartetWeights = Literal["hybrid", "support", "length", "none"]
SupportScale = Literal["percent", "fraction", "abayes", "none"]
Copies = Literal["closest", "mean"]
Codons = Literal["none", "positions", "drop-third", "translate"]
GeneticCode = Literal[  # as at NCBI
    1, 2, 3, 4, 5, 6, 9, 10, 11, 12, 13, 14, 15, 16,
    21, 22, 23, 24, 25, 26, 27, 28, 29, 30, 31, 32, 33,
]  # fmt: skip

MODELS: dict[Alphabet, tuple[DistanceModel, ...]] = {
    "dna": ("p", "jc69", "k2p", "f84", "tn93", "logdet"),
    "protein": ("p", "poisson", "jtt", "wag", "lg"),
}
PROTEIN_MATRICES: tuple[DistanceModel, ...] = ("lg", "jtt", "wag")
AUTO_MODEL: dict[Alphabet, DistanceModel] = {"dna": "tn93", "protein": "lg"}
MODELS_WITHOUT_GAMMA = ("p", "logdet")
AGGLOMERATIVE = ("nj", "unj", "bionj", "mvr")  # These accept holes.
GREEDY = ("bme", "gme")  # These depend on the order of the taxa.


class TreeOptions(NamedTuple):
    """How a matrix becomes a tree."""

    method: Method = "mvr"
    candidates: int = 15
    keep_negative: bool = False
    refine: Refinement = "none"
    fill: Filling = "tree"
    representatives: int = 5

    @property
    def needs_every_distance(self) -> bool:
        return self.method not in AGGLOMERATIVE or self.refine != "none"


class MaskOptions(NamedTuple):
    """REAP's five parameters, at the values that its paper settled on."""

    column_gaps: float = 0.5
    column_score: float = 0.5
    window: int = 6
    sequence_gaps: float = 0.5
    sequence_score: float = 0.25


class PreparationOptions(NamedTuple):
    """What is masked in an alignment, by what it alone shows."""

    reap: MaskOptions | None = None
    foreign_stretches: bool = False


class DistanceOptions(NamedTuple):
    """How a gene becomes a matrix. The model `auto` is settled per gene, by its alphabet."""

    model: DistanceModel = "auto"
    gamma: float | None = None
    min_sites: int = 10
    tree_distance: TreeDistance = "patristic"
    copies: Copies = "closest"
    gene_trees: TreeOptions | None = None  # how to build each gene's tree, if it gets one
    through_trees: bool = False  # whether its distances are then read off that tree
    estimate_gamma: bool = False
    sia_overlap: int | None = None  # if it is to be measured part by part


class CombineOptions(NamedTuple):
    """How the genes' matrices become one."""

    combine: Combination = "sdm"
    scale_constraint: ScaleRule = "weighted"
    drop_outliers: bool = False
    in_sites: bool = False  # whether distances are substitutions per site, weighed by their sites
    drop_contaminated: bool = False


class LikelihoodOptions(NamedTuple):
    """The model of a likelihood tree. That of DNA is always GTR."""

    protein_model: DistanceModel = "auto"  # which takes each gene's best of `PROTEIN_MATRICES`
    gamma: float | None = None  # the shape, if it is not estimated; None gives one rate
    estimate_gamma: bool = True
