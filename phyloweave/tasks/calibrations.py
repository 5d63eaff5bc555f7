"""Read a user's calibrations, check them against the taxa, and put them on a tree's nodes."""

import math
import os
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from phyloweave.core.dating.problem import Bound, conflicts
from phyloweave.core.errors import InputError, blame, some
from phyloweave.core.trees.splits import members
from phyloweave.core.trees.tree import Tree, clades
from phyloweave.storage.formats.calibrations import Calibration, read_listed
from phyloweave.storage.formats.mcmctree import IS_TREE, read_labelled_tree
from phyloweave.storage.inputs.files import Warn, read_text
from phyloweave.storage.inputs.names.advice import require_among
from phyloweave.storage.inputs.names.spelling import spelled_as

_EARTH = 4600  # million years
_MOST_NAMED = 10  # conflicts


class Fossils(NamedTuple):
    """The calibrations of a file, with the taxa spelled as ours are."""

    each: Sequence[Calibration] = ()
    in_myr: bool = False  # whether their ages are known to be in millions of years
    tree_taxa: tuple[str, ...] = ()  # as in `Calibrations`, like the next
    sites: int | None = None


def read_fossils(path: str, unit: float | str, taxa: Sequence[str], warn: Warn) -> Fossils:
    """`unit` is the millions of years in one of the file's, or `auto`."""

    def warn_of_file(message: str) -> None:
        warn(f"{os.path.basename(path)}: {message}")

    with blame(path):
        text = read_text(path, warn=warn)
        each, tree_taxa, sites = (read_labelled_tree if IS_TREE.match(text) else read_listed)(
            text, warn_of_file
        )
        if not each:
            raise InputError("holds no calibration that can be used")
        names = list(dict.fromkeys([*tree_taxa, *(taxon for own in each for taxon in own.taxa)]))
        ours = dict(zip(names, spelled_as(names, taxa), strict=True))
        unknown = sorted(set(ours.values()).difference(taxa))
        if not tree_taxa or len(unknown) > len(names) - 2:
            require_among(unknown, taxa, "calibrations' taxon")
        elif unknown:
            warn_of_file(f"its tree has taxa that ours lacks: {some(unknown)}")
        for own in each:
            _require_sound(own)
    oldest = max(age for own in each for age in own[2:4] if age < math.inf)
    # MCMCtree's unit is often 100 million years, unless that would be before the Earth.
    in_myr = unit != "auto" or (_EARTH / 100 if tree_taxa else 0) < oldest <= _EARTH
    factor = 1 if isinstance(unit, str) else unit
    converted = [
        own._replace(
            sides=tuple(tuple(ours[taxon] for taxon in side) for side in own.sides),
            least=factor * own.least,
            most=factor * own.most,
        )
        for own in each
    ]
    return Fossils(converted, in_myr, tuple(ours[taxon] for taxon in tree_taxa), sites)


def _require_sound(own: Calibration) -> None:
    if len(set(own.taxa)) < 2:
        raise InputError(f"{own.name} names one taxon only, but a node needs two")
    if not own.most or own.least == math.inf:
        raise InputError(
            f"{own.name} leaves no age for its node; leave out a bound that is unknown"
        )
    if own.least > own.most:
        raise InputError(
            f"{own.name} has a minimum of {own.least:g}, above its maximum of {own.most:g}"
        )


def bounds_on(
    tree: Tree, taxa: Sequence[str], fossils: Fossils, warn: Warn
) -> tuple[list[str], list[Bound]]:
    """The names and the bounds of those that a rooted tree has a node for."""
    masks, bit = clades(tree), {taxon: 1 << at for at, taxon in enumerate(taxa)}
    in_file, names, bounds = sum(bit.get(taxon, 0) for taxon in fossils.tree_taxa), [], []
    for own in fossils.each:
        sides = [sum(bit.get(taxon, 0) for taxon in side) for side in own.sides]
        absent = some([taxon for taxon in own.taxa if taxon not in bit], 3)
        if sum(map(bool, sides)) < 2:
            warn(f"the calibration {own.name} is not used, as the tree lacks {absent}")
            continue
        wanted = sum(set(sides))
        node = next(node for node, mask in enumerate(masks) if mask & wanted == wanted)
        if absent and not in_file:
            warn(f"the calibration {own.name} is placed without {absent}, which the tree lacks")
        if intruders := masks[node] & in_file & ~wanted:
            warn(
                f"the calibration {own.name} is on no clade of this tree, so it goes on a node "
                f"that also has {some([taxa[taxon] for taxon in members(intruders)], 3)}"
            )
        names.append(own.name)
        bounds.append(Bound(node, *own[2:]))
    if fossils.each and not bounds:
        raise InputError("none of the calibrations has two of its taxa in the tree")
    _require_room(tree, names, bounds, warn)
    return names, bounds


def _require_room(tree: Tree, names: list[str], bounds: list[Bound], warn: Warn) -> None:
    """Soft bounds can give way to each other, and hard ones cannot."""
    hard, sharing = [], defaultdict[int, list[str]](list)
    for name, bound in zip(names, bounds, strict=True):
        sharing[bound.node].append(name)
    for own in (own for own in sharing.values() if own[1:]):
        warn(f"these calibrations are on one node, where the strictest bounds count: {some(own)}")
    for young, old in conflicts(tree, bounds):
        where = (
            "the same node" if bounds[young].node == bounds[old].node else "one of its ancestors"
        )
        words = (
            f"{names[young]} has a minimum of {bounds[young].least:g}, but {names[old]} has a "
            f"maximum of {bounds[old].most:g} for {where}"
        )
        is_soft = bounds[old].upper_tail and bounds[old].least < bounds[old].most
        if is_soft or (bounds[young].lower_tail and bounds[young].least < bounds[young].most):
            warn(f"calibrations conflict, and a soft bound has to give way: {words}")
        else:
            hard.append(f"\n  {words}")
    if hard:
        more = f"\n  and {len(hard) - _MOST_NAMED:,} more" * (len(hard) > _MOST_NAMED)
        raise InputError(
            f"no ages on this tree can meet the calibrations:{''.join(hard[:_MOST_NAMED])}{more}"
        )
