"""Say, by name, where a systematic error is likely."""

from collections.abc import Container, Sequence
from itertools import islice

import numpy as np

from phyloweave.core.arrays import Bools
from phyloweave.core.concatenation.composition import Composition
from phyloweave.core.errors import some
from phyloweave.core.trees.differences import changed_splits, moved_subtrees
from phyloweave.core.trees.long_branches import long_pairs
from phyloweave.core.trees.splits import lower_side, members
from phyloweave.core.trees.tree import Tree

_SHOWN = 3  # taxa of a group, and groups in a warning
_MOST_TAXA = 400  # Finding the subtrees that moved takes the square of their number, for each.
# With many sites any difference is significant. A taxon is named only if it also stands out, by so
# many times the typical excess, and by so large a share of its residues.
_LEVEL, _STANDING_OUT, _LEAST_EXCESS = 0.01, 2, 0.02


def long_branch_warnings(
    tree: Tree, is_long: Bools, taxa: Sequence[str], loose: Container[int] = ()
) -> list[str]:
    """For the species tree. On a `loose` branch, no gene has drawn them together."""
    everyone = (1 << len(taxa)) - 1
    pairs = [p for p in long_pairs(tree, is_long) if lower_side(sum(p), everyone) not in loose]
    joined = [f"{named_group(a, taxa)} with {named_group(b, taxa)}" for a, b in pairs[:_SHOWN]]
    if not joined:
        return []
    return [
        f"long branches group together, which can be an artefact: {'; '.join(joined)}. Run again "
        "without each side in turn, by --exclude-taxa, and see whether the other stays"
    ]


def composition_warnings(composition: Composition, taxa: Sequence[str]) -> list[str]:
    """The most deviant taxon comes first."""
    p, excess, _ = composition
    least = max(_STANDING_OUT * float(np.median(excess)), _LEAST_EXCESS)
    deviant = (p < _LEVEL / len(taxa)) & (excess > least)
    if not (names := [taxa[i] for i in np.argsort(-excess, kind="stable") if deviant[i]]):
        return []
    return [
        f"the composition of {some(names, 5)} is far from the others' (see taxa.tsv). A branch "
        "that joins lineages of like composition is supported only if it holds without that"
    ]


def model_warnings(plain: Tree, better: Tree, taxa: Sequence[str]) -> list[str]:
    """For the concatenated trees without and with site profiles."""
    if not (changed := changed_splits(plain, better)):
        return []
    depend = f"{len(changed):,} of the concatenated tree's branches depend on the model"
    if plain.leaves > _MOST_TAXA:
        return [f"{depend}; see the verdicts in concatenation.tsv"]
    moves = [
        f"{named_group(subtree, taxa)} beside {named_group(after, taxa)}, "
        f"not {named_group(before, taxa)}"
        for subtree, before, after in islice(moved_subtrees(plain, better), _SHOWN + 1)
    ]
    listed = "; ".join(moves[:_SHOWN] + ["and more"] * (len(moves) > _SHOWN))
    return [f"{depend}. Site profiles, which resist long-branch attraction, put {listed}"]


def named_group(mask: int, taxa: Sequence[str]) -> str:
    """One taxon as it is, and several in brackets."""
    names = [taxa[i] for i in members(mask)]
    return some(names) if len(names) == 1 else f"({some(names, _SHOWN)})"
