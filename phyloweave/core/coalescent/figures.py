"""What the quartets around each branch say of it, under the multispecies coalescent.

With z1, z2 and z3 the effective numbers of genes for its three arrangements, and n their sum, a
branch of d coalescent units gives z1 / n = 1 - 2/3 exp(-d), and the two rivals equal shares.
"""

import numpy as np

from phyloweave.core.arrays import Floats, Ints, ratio
from phyloweave.core.coalescent.passes import QuartetPasses, Votes
from phyloweave.core.trees.splits import splits_by_node
from phyloweave.core.trees.topology import inner_branches, topology_of
from phyloweave.core.trees.tree import Tree

_FEWEST_UNITS, _MOST_SHARE = 0.1, 0.95  # of a branch whose length in units can be told
_FEWEST_BRANCHES = 3
# That of a quarter of a vote. Less is the trace of some bias, or of rounding, in silent genes.
_LEAST_SCATTER = 1 / 16


def quartet_figures(passes: QuartetPasses, tree: Tree) -> tuple[dict[str, Floats], list[int]]:
    """By node of a binary tree: the figures of the branch above, and its stronger rival's split.

    They are NaN and 0 where that is no inner branch.
    """
    branches, splits = inner_branches(topology_of(tree)), splits_by_node(tree)
    votes, node = passes.votes(branches), {split: node for node, split in enumerate(splits)}
    by_node, rivals = {}, [0] * len(splits)
    for name, values in figures_of(votes).items():
        by_node[name] = np.full(len(splits), np.nan)
        by_node[name][[node[branch.split(1)] for branch in branches]] = values
    for branch, (_, second, third) in zip(branches, votes.total.tolist(), strict=True):
        rivals[node[branch.split(1)]] = branch.split(2 if second >= third else 3)
    return by_node, rivals


def ancestral_diversity(passes: QuartetPasses, tree: Tree) -> float | None:
    """The differences per site within a population, if all conflict comes from lineage sorting.

    A coalescent unit is half that many substitutions. It is the median over the branches whose
    length in those units can be told, and None if they are too few.
    """
    figures, _ = quartet_figures(passes, tree)
    share, units = np.nan_to_num(figures["q1"]), np.nan_to_num(figures["coalescent_units"])
    known = (units >= _FEWEST_UNITS) & (share < _MOST_SHARE) & np.isfinite(tree.length)
    if np.count_nonzero(known) < _FEWEST_BRANCHES:
        return None
    return float(np.median(2 * tree.length[known] / units[known])) or None


def figures_of(votes: Votes) -> dict[str, Floats]:
    """The figures of branches, from their votes for themselves and for their two rivals.

    The tests go by the scatter of the genes' own votes. To take those for whole genes would
    overstate it, since most are fractions.
    """
    genes, products = votes
    z1, z2, z3, n = genes[:, 0], genes[:, 1:].max(1), genes[:, 1:].min(1), genes.sum(1)
    # If every gene agrees, the length is only known to be large: it is that of one gene fewer.
    share = np.minimum(ratio(z1, n, np.nan), n / (n + 1))
    scatter = np.trace(products, axis1=1, axis2=2) - products.sum((1, 2)) / 3
    chi_squared = 2 * ((genes - n[:, None] / 3) ** 2).sum(1) / np.maximum(scatter, _LEAST_SCATTER)
    rarest, middle, _ = np.argsort(genes, axis=1, kind="stable").T
    return {
        "q1": ratio(z1, n, np.nan),
        "q2": ratio(z2, n, np.nan),
        "q3": ratio(z3, n, np.nan),
        "local_posterior": _local_posterior(genes),
        "coalescent_units": np.maximum(-np.log(1.5 * (1 - share)), 0),
        # After Sayyari & Mirarab (2018): are the three equal? It has two degrees of freedom.
        "polytomy_p": np.exp(-chi_squared / 2),
        "asymmetry_p": _equality_p(votes, rarest, middle),
        "rival_p": _equality_p(votes, np.zeros(len(n), int), 1 + genes[:, 1:].argmax(1)),
    }


def _equality_p(votes: Votes, first: Ints, second: Ints) -> Floats:
    """That of two arrangements of each branch being equally common."""
    from scipy.special import ndtr

    contrast = np.eye(3)[first] - np.eye(3)[second]
    scatter = np.einsum("bi,bij,bj->b", contrast, votes.products, contrast)
    z = (contrast * votes.total).sum(1) / np.sqrt(np.maximum(scatter, _LEAST_SCATTER))
    return 2 * ndtr(-abs(z))


def _local_posterior(z: Floats) -> Floats:
    """Sayyari & Mirarab (2016): in proportion to 2^z B(z + 1, n - z + 1) (1 - I(1/3; ...))."""
    from scipy.special import betainc, betaln

    rest = z.sum(1, keepdims=True) - z
    with np.errstate(divide="ignore"):  # An arrangement can be beyond all hope.
        log = z * np.log(2) + betaln(z + 1, rest + 1) + np.log(betainc(rest + 1, z + 1, 2 / 3))
    odds = np.exp(log - log.max(1, keepdims=True))
    return odds[:, 0] / odds.sum(1)
