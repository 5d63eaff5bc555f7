"""The names of the methods and their options. Light to import: `--help` reads this."""

from typing import Literal, NamedTuple

Alphabet = Literal["dna", "protein"]
Model = Literal["auto", "p", "jc69", "k2p", "f84", "tn93", "logdet", "poisson", "jtt", "wag", "lg"]
Combination = Literal["sdm", "ssm", "acs", "mean"]
Constraint = Literal["weighted", "sum"]
Weighting = Literal["sites", "length"]
Method = Literal["nj", "unj", "bionj", "mvr"]
Kind = Literal["alignments", "trees", "matrices"]
TreeDistance = Literal["internode", "patristic"]
Copies = Literal["closest", "mean"]

MODELS: dict[Alphabet, tuple[Model, ...]] = {
    "dna": ("p", "jc69", "k2p", "f84", "tn93", "logdet"),
    "protein": ("p", "poisson", "jtt", "wag", "lg"),
}
AUTO_MODEL: dict[Alphabet, Model] = {"dna": "tn93", "protein": "lg"}
MODELS_WITHOUT_GAMMA = ("p", "logdet")


class DistanceOptions(NamedTuple):
    """How a gene becomes a matrix. The model `auto` is settled per gene, by its alphabet."""

    model: Model = "auto"
    gamma: float | None = None
    min_sites: int = 10
    tree_distance: TreeDistance = "patristic"
    copies: Copies = "closest"


class CombineOptions(NamedTuple):
    """How the genes' matrices become one."""

    combine: Combination = "sdm"
    scale_constraint: Constraint = "weighted"


class TreeOptions(NamedTuple):
    """How a matrix becomes a tree."""

    method: Method = "mvr"
    candidates: int = 15
    keep_negative: bool = False
