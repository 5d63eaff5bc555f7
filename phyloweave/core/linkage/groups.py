"""Find linked genes by their votes on the branches of a species tree.

Independent genes sort their lineages at each branch anew. Linked ones keep or lose distant branches
together: those that have one contested arrangement also agree with each other far from it. Gene
flow ties branches too, but only along one path, and poor genes disagree with everyone alike.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from phyloweave.core.arrays import Bools, Floats, Ints, ratio

FEWEST_MEMBERS = 5
_MOST_GROUPS, _MOST_ANCHORS, _MOST_TRIED = 3, 40, 2
_CONTESTED = (0.1, 0.8)  # the shares of the votes with which an arrangement can be an anchor
_LEAST_Z = 3.3  # of the agreement far from an anchor
_TIED = 0.15  # the excess of a rival among an anchor's genes, that puts a branch on its path
_SLIP = 0.03  # the chance of each wrong arrangement in a linked gene's tree
_LEAST_SHARE = 0.03  # of the genes. Among thousands, a few fit any tree by chance.
_MOST_SPREAD, _MOST_HELD_OUT = 0.5, 0.7  # of a group's votes, over that of the other genes'
_ROUNDS, _TREES = 12, 2  # of sorting the genes on one tree, and of finding their tree anew
_UNANIMOUS = 0.85  # of a group's votes, at the branches on which the other genes are divided
_DIVIDED, _CONTRARY = 0.85, 0.45  # the others' share for the group's arrangement
# The chance that two genes with an organelle's names disagree on a branch that both resolve, up to
# which their trees' errors explain it.
_MOST_DISAGREEMENT = 0.25
_STRONG = 0.8  # of a whole vote, from which a gene resolves a branch


class Votes(NamedTuple):
    """Those of the genes on the branches of one tree."""

    by_gene: Floats  # and by branch and arrangement, of which the tree's own is the first
    nodes: Ints  # by branch, the two at its ends


def find_groups(votes: Votes, left: Ints, on_tree_of: Callable[[Ints], Votes]) -> list[Ints]:
    """Among the genes that are `left`. A group is judged by the votes on its own tree."""
    groups = list[Ints]()
    while len(groups) < _MOST_GROUPS:
        candidates = _candidates(votes.by_gene[left], votes.nodes)
        loci = (_locus(votes.by_gene[left], seeds, left, on_tree_of) for seeds in candidates)
        if (genes := next((found for found in loci if len(found)), None)) is None:
            break
        groups.append(genes)
        left = np.setdiff1d(left, genes)
    return groups


def disagreement(votes: Floats) -> float:
    """The chance that two of these genes differ on a branch that both resolve; 0 if none do."""
    by_gene = votes.sum(2)
    pairs = (by_gene.sum(0) ** 2).sum() - (by_gene**2).sum()
    agreeing = (votes.sum(0) ** 2).sum() - (votes**2).sum()
    return float(ratio(pairs - agreeing, pairs))


def could_be_linked(votes: Floats, others: Floats) -> bool:
    """Whether some genes agree well enough, and no worse than the `others` do."""
    own, theirs = (disagreement(v * (v.sum(2, keepdims=True) > _STRONG)) for v in (votes, others))
    limit = max(theirs, 4 * _SLIP) if len(others) >= FEWEST_MEMBERS else 1
    return own <= min(limit, _MOST_DISAGREEMENT)


def _locus(votes: Floats, seeds: Floats, genes: Ints, on_tree_of: Callable[[Ints], Votes]) -> Ints:
    """The genes that gather around some seeds; none unless they are a locus."""
    members = _members(votes, seeds)
    for _ in range(_TREES):
        if not _stand_together(votes, members):
            return genes[:0]
        votes = on_tree_of(genes[members]).by_gene[genes]
        members = _members(votes, members.astype(float))
    return genes[members & _is_a_locus(votes, members)]


def _candidates(votes: Floats, nodes: Ints) -> list[Floats]:
    """For the anchors whose genes agree far more than chance would have it, those genes."""
    total = votes.sum(0)
    share = ratio(total, total.sum(1, keepdims=True))
    residual = _residuals(votes)
    is_anchor = (share > _CONTESTED[0]) & (share < _CONTESTED[1]) & (total >= FEWEST_MEMBERS)
    anchors = sorted(
        map(tuple, np.argwhere(is_anchor)), key=lambda at: -total[at] * (1 - share[at])
    )
    tests = [_agreement(votes, residual, nodes, *anchor) for anchor in anchors[:_MOST_ANCHORS]]
    return [
        seeds
        for z, seeds in sorted(tests, key=lambda test: -test[0])[:_MOST_TRIED]
        if z >= _LEAST_Z
    ]


def _agreement(
    votes: Floats, residual: Floats, nodes: Ints, branch: int, arrangement: int
) -> tuple[float, Floats]:
    """How much more an anchor's genes agree with each other far from it, and those that do."""
    own = votes[:, branch, arrangement]
    theirs = np.einsum("g,gbk->bk", own, votes)
    excess = ratio(np.einsum("g,gbk->bk", own, residual), theirs.sum(1, keepdims=True))
    far = _off_the_path(nodes, excess[:, 1:].max(1), branch)
    # A gene has no say in the arrangement that it is then set against.
    usual = (theirs[far] - own[:, None, None] * votes[:, far]).argmax(2)
    agrees = np.take_along_axis(residual[:, far], usual[..., None], 2).sum((1, 2))
    products = residual[:, branch, arrangement] * agrees
    return float(ratio(products.sum(), np.linalg.norm(products))), own * (agrees > 0)


def _off_the_path(nodes: Ints, moved: Floats, branch: int) -> Bools:
    """The branches that one event of gene flow across a branch would leave as they are.

    Its path goes on at either end by the branch that has `moved` most. It also changes the lengths
    of those beside the path, and so how many genes have them, but favours no rival of theirs.
    """
    on_path = np.arange(len(nodes)) == branch
    for end in range(2):
        node = nodes[branch, end]
        while (onward := np.where((nodes == node).any(1) & ~on_path, moved, 0)).max() > _TIED:
            on_path[step := onward.argmax()] = True
            node = nodes[step].sum() - node
    is_beside = np.isin(nodes, nodes[on_path]).any(1)
    return ~on_path & (~is_beside | (moved > 2 * _TIED))


def _members(votes: Floats, linked: Floats) -> Bools:
    """By a mixture of two classes. The linked one has a single arrangement at each branch."""
    from scipy.special import expit, logit

    by_gene = np.ascontiguousarray(votes.transpose(1, 2, 0))  # by branch, arrangement and gene
    total, by_branch = by_gene.sum(2), np.tile(linked, (len(by_gene), 1))
    for _ in range(_ROUNDS):
        own = (by_gene @ by_branch[..., None])[..., 0]
        inside, outside = own + 0.3, total - own + 0.3
        sharp = ratio(inside**3, (inside**3).sum(1, keepdims=True)) * (1 - 3 * _SLIP) + _SLIP
        usual = outside / outside.sum(1, keepdims=True) * (1 - 3 * _SLIP) + _SLIP
        evidence = (np.log(sharp / usual)[:, None] @ by_gene)[:, 0]
        odds = evidence.sum(0) + logit(linked.mean())
        # A branch has no say in which genes set its own arrangement, or a toss-up would split them.
        linked, by_branch = expit(odds), expit(odds - evidence)
    return linked > 0.5


def _stand_together(votes: Floats, members: Bools) -> bool:
    """Whether they are enough to matter, and vote far more alike than the other genes do.

    Most of the genes may do that just by following the species tree, while the rest have crossed.
    """
    if not max(FEWEST_MEMBERS, _LEAST_SHARE * len(votes)) <= members.sum() <= len(votes) / 2:
        return False
    return _spread(votes[members]) <= _MOST_SPREAD * _spread(votes[~members])


def _held_out_spread(votes: Floats, members: Bools) -> float:
    """Of the genes that one half of the branches picks, on the other half, over that of the rest.

    Genes that were picked for fitting a tree fit it, so only branches that had no say can tell.
    """
    halves, spreads = np.array_split(votes, 2, axis=1), np.zeros(2)
    for picking, judging in (halves, halves[::-1]):
        picked = _members(picking, members.astype(float))
        spreads += _spread(judging[picked]), _spread(judging[~picked])
    return float(ratio(spreads[0], spreads[1], 1))


def _spread(votes: Floats) -> float:
    """The mean square of the votes' departures from their usual shares."""
    return float(ratio((_residuals(votes) ** 2).sum(), (votes.sum(2) ** 2).sum()))


def _residuals(votes: Floats) -> Floats:
    total = votes.sum(0)
    return votes - ratio(total, total.sum(1, keepdims=True)) * votes.sum(2, keepdims=True)


def _is_a_locus(votes: Floats, members: Bools) -> bool:
    """Its genes are of one mind where the rest are not, and somewhere go against most of them."""
    if not _stand_together(votes, members) or _held_out_spread(votes, members) > _MOST_HELD_OUT:
        return False
    inside, outside = votes[members].sum(0), votes[~members].sum(0)
    leading, total = inside.max(1), inside.sum(1)
    others = ratio(outside[np.arange(len(inside)), inside.argmax(1)], outside.sum(1), 1)
    divided = others < _DIVIDED
    is_contrary = (others < _CONTRARY) & (leading >= FEWEST_MEMBERS / 2) & (leading > 0.75 * total)
    return bool(is_contrary.any() and leading[divided].sum() >= _UNANIMOUS * total[divided].sum())
