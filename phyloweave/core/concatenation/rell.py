"""Replicates of the concatenated tree, by resampling estimated log likelihoods (RELL).

Nothing is fitted again (Kishino et al. 1990). A replicate weighs each gene's gain from every rival
by how often it drew that gene, and takes the rivals that come out ahead. They are the moves that
came close, and the other trees that the search has fitted.

Each arrangement is chosen in proportion to its likelihood, by Gumbel noise on its logarithm. Taking
the best outright would give full support to a lead of a hundredth of a log unit, as long as it came
from the one gene that has a say. A replicate of the sites varies by itself, so there the noise is
only enough to break ties.
"""

from collections.abc import Iterator

import numpy as np

from phyloweave.core.arrays import Floats, Ints
from phyloweave.core.concatenation.by_site import Draws
from phyloweave.core.concatenation.passes import Fit, SitePasses
from phyloweave.core.concatenation.phylogram import Phylogram
from phyloweave.core.concatenation.search import Result
from phyloweave.core.options import Resampling
from phyloweave.core.resampling import draw
from phyloweave.core.trees.moves import apart

BATCH = 500  # replicates in a pass, whose result grows with them
SITES_NOISE = 0.1  # log units
# Standard errors, by which a rival must lead in a replicate of the sites. The plain bootstrap
# understates right branches. With this it is on the scale of IQ-TREE's ultrafast one.
MARGIN = 0.45


def replicate_trees(
    passes: SitePasses, found: Result, seed: int, total: int, drawn: Resampling, family: Ints | None
) -> Iterator[Phylogram]:
    """The trees of so many bootstrap replicates. The genes of a `family` are drawn together."""
    others = _beyond_the_moves(found)
    for numbers in batches(total):
        draws = [draw(seed, n, passes.genes, found.best.tree.n, family)[0] for n in numbers]
        counts = np.column_stack(draws)
        if drawn == "genes":
            leads = _leads_by_genes(passes, found, others, counts.astype(float))
        else:
            sites = Draws((seed, numbers[0], 3), len(numbers), counts if drawn == "both" else None)
            leads = _leads_by_sites(passes, found, others, sites)
        of_moves, of_trees = np.split(leads, [len(found.close_moves)])
        yield from _winners(found, others, of_moves, of_trees, seed, numbers)


def _leads_by_genes(passes: SitePasses, found: Result, others: list[Fit], counts: Floats) -> Floats:
    """By rival and replicate. The close moves come first, and then the other trees."""
    best = found.best
    by_gene = np.reshape([other.by_gene - best.by_gene for other in others], (-1, passes.genes))
    of_moves = passes.gains(best, found.close_moves, counts).by_replicate
    return np.vstack([of_moves, np.einsum("tg,gb->tb", by_gene, counts)])


def _leads_by_sites(passes: SitePasses, found: Result, others: list[Fit], draws: Draws) -> Floats:
    """Likewise, less the margin and in units of the noise."""
    best = found.best
    squares = passes.gains(best, found.close_moves).site_squares
    if others:
        squares = np.append(squares, passes.scatter([best, *others]).products.diagonal()[1:])
    own, *rivals = passes.site_samples(best, found.close_moves, draws)
    rivals += [passes.site_samples(other, (), draws)[0] for other in others]
    leads = np.reshape(rivals, (-1, draws.replicates)) - own - MARGIN * np.sqrt(squares)[:, None]
    return leads / SITES_NOISE


def batches(total: int) -> Iterator[range]:
    """The numbers of the replicates that share their passes."""
    return (range(first, min(first + BATCH, total)) for first in range(0, total, BATCH))


def _winners(
    found: Result, others: list[Fit], of_moves: Floats, of_trees: Floats, seed: int, numbers: range
) -> Iterator[Phylogram]:
    """From the rivals' gains in each replicate."""
    tree = found.best.tree
    branch = [tree.node[move.lost[0]] for move, _ in found.close_moves]
    for b, number in enumerate(numbers):
        gumbel = np.random.default_rng([seed, number, 2]).gumbel
        noise = gumbel(size=len(branch)) - gumbel(size=len(tree.splits))[branch]
        trees_lead = of_trees[:, b] + gumbel(size=len(others)) - gumbel()
        yield _winner(found, of_moves[:, b] + noise, others, trees_lead)


def _beyond_the_moves(found: Result) -> list[Fit]:
    """The other trees that the close moves cannot make, and which so are not counted twice."""
    others, tree = [], found.best.tree
    for other in found.other_trees:
        toward = (m for m, _ in found.close_moves if set(m.gained()) <= other.tree.node.keys())
        moves = apart(sorted(toward, key=lambda move: -len(move.lost)))
        if sum(len(move.lost) for move in moves) < len(tree.node.keys() - other.tree.node.keys()):
            others.append(other)
    return others


def _winner(found: Result, moves_lead: Floats, others: list[Fit], trees_lead: Floats) -> Phylogram:
    """The tree that leads by most, once each has made the leading moves that apply to it."""
    order = [k for k in np.argsort(-moves_lead) if moves_lead[k] > 0]
    leading = {found.close_moves[k].move: k for k in order}
    candidates = []
    for fit, lead in zip([found.best, *others], [0, *trees_lead], strict=True):
        made = [leading[m] for m in apart(m for m in leading if m.applies_to(fit.tree.node))]
        candidates.append((lead + moves_lead[made].sum(), fit.tree, made))
    _, tree, made = max(candidates, key=lambda candidate: candidate[0])
    return tree.rearranged(found.close_moves[k] for k in made)
