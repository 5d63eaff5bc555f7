"""Go round: build a tree, judge every gene and sequence by it, and average the rest again."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np

from phyloweave.core.arrays import Bools, Floats, Ints, ratio, square
from phyloweave.core.blocks import Arguments, Blocks
from phyloweave.core.distance_trees.methods import infer_tree
from phyloweave.core.distance_trees.outliers import kernels
from phyloweave.core.distance_trees.outliers.crossing import have_crossed
from phyloweave.core.options import TreeOptions
from phyloweave.core.overlap import connected_groups
from phyloweave.core.supermatrix.matrix_block import MatrixBlock
from phyloweave.core.supermatrix.sdm.kernels import WEIGHT, WEIGHT_DISTANCE, WEIGHT_SQUARE
from phyloweave.core.supermatrix.sdm.passes import Passes
from phyloweave.core.trees.tree import path_lengths

T = TypeVar("T")

FEWEST_GENES = 5  # Among fewer, there is no telling which side of a disagreement is wrong.
_ROUNDS = 3  # More made the trees of real collections worse.
# An outlier's z^2, as a multiple of what is typical. Lower limits found more corrupted
# sequences in simulation, but made the trees of real collections worse.
_LIMIT = 6.0
_DEVIATIONS = 3.0  # by which an outlying gene's relative misfit must stand out, too
_DEVIATION_PER_MAD = 1.4826  # of a normal distribution, over its median absolute deviation
_LEAST_SCATTER = 1e-4  # squared, so 1%: for distances whose sampling noise is unknown


class Outliers(NamedTuple):
    """Scores, as multiples of what is typical. They are 0 for all that is no outlier."""

    genes: Floats
    members: Floats  # for each taxon of each gene in turn
    crossed: Bools  # likewise: whether it may have come from another lineage

    def dropped(self, sizes: Ints) -> Bools:
        """The members that take no part in the result."""
        return np.asarray((self.members > 0) | np.repeat(self.genes > 0, sizes))


class Without:
    """Blocks in which some sequences have no distances."""

    def __init__(self, blocks: Blocks, members: list[Ints]) -> None:
        self._blocks, self._members = blocks, members

    def __len__(self) -> int:
        return len(self._blocks)

    def map(self, function: Callable[..., T], by_block: Arguments, *common: Any) -> Iterator[T]:
        return self._blocks.map(_call_without, self._prefixed(function, by_block), *common)

    def fold(self, function: Callable[..., T], by_block: Arguments, *common: Any) -> Iterator[T]:
        return self._blocks.fold(_call_without, self._prefixed(function, by_block), *common)

    def _prefixed(self, function: Callable[..., Any], by_block: Arguments) -> Arguments:
        return [(m, function, *rest) for m, rest in zip(self._members, by_block, strict=True)]


def _call_without(block: MatrixBlock, members: Ints, function: Callable[..., T], *rest: Any) -> T:
    return function(kernels.without(block, members), *rest)


def leaving_out(passes: Passes, dropped: Bools) -> Blocks:
    """The same blocks, without the members marked."""
    return Without(passes.blocks, [np.flatnonzero(dropped[members]) for members in passes.taxa])


def find_outliers(
    passes: Passes,
    distance: Floats,
    variance: Floats,
    n: int,
    in_sites: bool,
    shielded: Sequence[int] = (),
) -> Outliers:
    """Start from the supermatrix of everything, which must connect its n taxa.

    `in_sites` says that distances are substitutions per site, and weights are counts of sites.
    The sequences of the `shielded` taxa are no outliers.
    """
    sizes = passes.moments.size
    found = Outliers(np.zeros(len(sizes)), np.zeros(sizes.sum()), np.zeros(sizes.sum(), bool))
    rate = np.full(len(sizes), np.nan)
    if len(sizes) < FEWEST_GENES:
        return found
    for left in reversed(range(_ROUNDS)):
        # Relative variances: MVR* would trust most the tiny distances that contamination gives.
        relative = variance / np.maximum(distance, 1e-9) ** 2
        tree = infer_tree(square(distance, n), square(relative, n), TreeOptions(refine="nni"))
        reference = kernels.Reference(path_lengths(tree), 0.5 if in_sites else 0.0)
        new, rate = _judge(passes, rate, reference)
        new = _reinstate(new, passes, np.isin(np.arange(n), shielded), genes_too=False)
        if np.array_equal(new.dropped(sizes), found.dropped(sizes)):
            found = new
            break
        total = _weights(passes, new)
        if len(groups := connected_groups(square(total, n))) > 1:
            new = _reinstate(new, passes, ~np.isin(np.arange(n), groups[0]))
            total = _weights(passes, new)
            if len(connected_groups(square(total, n))) > 1:
                break
        found = new
        if left:
            distance, variance = _average(passes, new, rate, total)
    if not in_sites or not found.members.any():
        return found
    paths = square(reference.paths, n)
    return found._replace(crossed=have_crossed(passes, found.members > 0, rate, paths))


def _judge(passes: Passes, rate: Floats, reference: kernels.Reference) -> tuple[Outliers, Floats]:
    blocks, sizes, taxon = passes.blocks, passes.moments.size, passes.moments.taxon
    parts = blocks.map(kernels.levels, [(rate[genes],) for genes in passes.genes], reference)
    rate, level, size = map(np.concatenate, zip(*parts, strict=True))
    # Real genes scatter more than sampling explains.
    least = 1 if reference.bend else _LEAST_SCATTER * np.median(size)
    typical = max(float(np.median(level)), least, 1e-300)
    limit = _LIMIT * np.maximum(level, typical)
    by_block = [(rate[genes], limit[genes]) for genes in passes.genes]
    scored = blocks.map(kernels.scores, by_block, reference)
    score, rate = map(np.concatenate, zip(*scored, strict=True))

    # A long gene has a high z^2 for a small relative misfit, so that must stand out as well.
    relative = np.log(np.maximum(ratio(level, size), 1e-12))
    above = relative - np.median(relative)
    stands_out = above > _DEVIATIONS * _DEVIATION_PER_MAD * np.median(abs(above))
    is_odd = (level > _LIMIT * typical) & stands_out
    score *= np.repeat(~is_odd * _LIMIT / limit, sizes)
    found = Outliers(is_odd * level / typical, score, np.zeros(len(score), bool))
    # What a taxon shows in all of its genes is the taxon's own, however badly the tree fits it.
    always = np.bincount(taxon, score > 0) == np.bincount(taxon)
    return _reinstate(found, passes, always, genes_too=False), rate


def _reinstate(found: Outliers, passes: Passes, taxa: Bools, genes_too: bool = True) -> Outliers:
    """Take back the sequences of some taxa, and the outlying genes that have any of them."""
    theirs, sizes = taxa[passes.moments.taxon], passes.moments.size
    holding = np.bincount(np.repeat(np.arange(len(sizes)), sizes), theirs) > 0
    return found._replace(
        genes=found.genes * ~(holding & genes_too), members=found.members * ~theirs
    )


def _weights(passes: Passes, found: Outliers) -> Floats:
    """Each cell's total weight without the outliers; NaN where none is left."""
    rest = passes.over(leaving_out(passes, found.dropped(passes.moments.size)))
    total = rest.scatter(np.ones((len(found.genes), 1)), WEIGHT)[:, 0]
    return np.where(total > 0, total, np.nan)


def _average(passes: Passes, found: Outliers, rate: Floats, total: Floats) -> tuple[Floats, Floats]:
    """The supermatrix and its variances, at rates that are already known."""
    rest = passes.over(leaving_out(passes, found.dropped(passes.moments.size)))
    scale = ratio(1, rate, 1)[:, None]
    distance = rest.scatter(scale, WEIGHT_DISTANCE)[:, 0] / total
    return distance, rest.scatter(scale**2, WEIGHT_SQUARE)[:, 0] / total**2
