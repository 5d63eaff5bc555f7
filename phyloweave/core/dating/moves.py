"""Sweeps of a Markov chain over the ages, each in time about linear in the taxa.

With exact lengths, a node can hardly move alone. So a move stretches a *crown*: a node, and all its
descendants that are older than some floor. That is one node if the floor is its elder child, and a
whole subtree if it is a leaf. A sweep goes round the tree and carries the message from all the rest
along, so a move costs only as much as its crown. Some moves of the whole tree follow.
"""

import math
from typing import NamedTuple

import numpy as np

from phyloweave.core.arrays import Floats, Ints
from phyloweave.core.dating.model import (
    DRIFT,
    NOISE,
    ODDS,
    SLOPE,
    Message,
    Model,
    Terms,
    across,
    calibration,
    integral,
    log_likelihood,
    log_prior,
    plus,
    read,
    root_prior,
    terms_of,
    write,
)
from phyloweave.core.jit import inline_kernel, kernel, lean_kernel

SCALE, WARP, SLICE, TOP, TRADE = range(ODDS + 1, ODDS + 6)  # moves, after those of the four figures
MOVES = TRADE + 1
_CROWN = 12  # nodes. A crown is tried in proportion less often if it has more.
_DEEPER = 0.7  # the chance that the floor is sought one branch further down
_ACCEPTED = 0.35  # the share of the moves that their steps are tuned to


class Chain(NamedTuple):
    """All that it takes to go on."""

    age: Floats  # by node
    own: Floats  # the four figures of `model`
    step: Floats  # by move of the whole tree
    own_step: Floats  # by node: for moving it alone, and with its crown


class _Room(NamedTuple):
    below: Floats  # by node: the message from its subtree,
    above: Floats  # and from all the rest
    new_below: Floats
    new_age: Floats
    new_own: Floats
    crown: Ints


@kernel
def advance(
    model: Model, tour: Ints, chain: Chain, seed: int, sweeps: int, tune: bool, draws: Floats
) -> None:
    """Fill the `draws` with the inner nodes' ages and the four figures, at even intervals.

    The `tour` has each inner node as it is entered, and its complement as it is left.
    """
    np.random.seed(seed)
    age, own, step, _ = chain
    nodes, inner = len(age), len(age) - model.leaves
    messages = np.zeros((3, nodes, 3))
    crown = np.empty(nodes, np.int64)
    room = _Room(messages[0], messages[1], messages[2], age.copy(), own.copy(), crown)
    now = log_likelihood(model, terms_of(model, own), age, room.below)
    for sweep in range(sweeps):
        pace = 5 / (25 + sweep) ** 0.8 * tune
        for move in range(MOVES if model.has_noise and model.has_drift else TRADE):
            now, is_made = _move_all(model, chain, room, move, now)
            step[move] = _tuned(step[move], is_made, pace)
        log_likelihood(model, terms_of(model, own), age, room.below)
        _go_round(model, tour, chain, room, pace)
        now = integral(read(room.below, nodes - 1))
        draw = draws[sweep * len(draws) // sweeps]
        for k in range(len(draw)):
            draw[k] = age[model.leaves + k] if k < inner else own[k - inner]


@inline_kernel
def _tuned(step: float, is_made: bool, pace: float) -> float:
    return min(step * math.exp((is_made - _ACCEPTED) * pace), 3.0) if pace else step


@inline_kernel
def _uniform() -> float:
    return np.random.random()


@inline_kernel
def _normal() -> float:
    return np.random.standard_normal()


@lean_kernel
def _move_all(model: Model, chain: Chain, room: _Room, move: int, now: float) -> tuple[float, bool]:
    """From the log likelihood `now`, to that afterwards and whether the move was made."""
    (age, own, step, _), new_age, new_own = chain, room.new_age, room.new_own
    for k in range(len(own)):
        new_own[k] = own[k]
    for node in range(model.leaves, len(age)):
        new_age[node] = age[node]
    shift, log_jacobian = step[move] * _normal(), 0.0
    if move <= ODDS:
        new_own[move] += shift
    elif move == TRADE:
        new_own[NOISE] += shift
        new_own[DRIFT] -= 2 * shift
    elif move == SCALE:
        for node in range(model.leaves, len(age)):
            new_age[node] *= math.exp(shift)
        new_own[DRIFT] -= shift
        new_own[SLOPE] -= shift
        log_jacobian = shift * (len(age) - model.leaves)
    elif move == TOP:
        log_jacobian = _move_top(model, new_age, new_own, shift)
    else:
        end = age[-1] * (1.0 if move == WARP else _uniform() ** 2)
        start = end * (0.0 if move == WARP or _uniform() < 0.5 else _uniform())
        log_jacobian = _warp(new_age[model.leaves : -1], start, end, math.exp(shift))
    odds = log_prior(model, new_own, new_age) - log_prior(model, own, age) + log_jacobian
    new = now
    is_idle = (move == NOISE and not model.has_noise) or (move == DRIFT and not model.has_drift)
    if odds > -math.inf and not (is_idle or move in (SCALE, SLOPE)):  # Those leave it as it is.
        new = log_likelihood(model, terms_of(model, new_own), new_age, room.new_below)
    if not math.log(_uniform()) < odds + new - now:
        return now, False
    for k in range(len(own)):
        own[k] = new_own[k]
    for node in range(model.leaves, len(age)):
        age[node] = new_age[node]
    return new, True


@lean_kernel
def _move_top(model: Model, age: Floats, own: Floats, shift: float) -> float:
    """Move the root or a child, and share their branch's length anew so that the rates stay alike.

    Returns the log Jacobian.
    """
    first, second, root = model.children[-2], model.children[-1], len(age) - 1
    node, odds = (root, root, first, second)[int(4 * _uniform())], _odds(age, first, second)
    new, floor = age[node] * math.exp(shift), _floor(model, age, node, False)
    if not (floor < new and (node == root or new < age[root])):
        return -math.inf
    age[node] = new
    own[ODDS] += _odds(age, first, second) - odds
    return shift


@inline_kernel
def _odds(age: Floats, first: int, second: int) -> float:
    return math.log((age[-1] - age[first]) / (age[-1] - age[second]))


@lean_kernel
def _warp(age: Floats, start: float, end: float, factor: float) -> float:
    """Multiply the odds of each age's place within a span, and return the log Jacobian."""
    total, product = 0.0, 1.0
    for k in range(len(age)):
        if start < age[k] < end:
            place = (age[k] - start) / (end - start)
            whole = 1 + (factor - 1) * place
            age[k] = start + (end - start) * factor * place / whole
            product *= factor / (whole * whole)
            if not 1e-100 < product < 1e100:
                total, product = total + math.log(product), 1.0
    return total + math.log(product)


@lean_kernel
def _go_round(model: Model, tour: Ints, chain: Chain, room: _Room, pace: float) -> None:
    age, terms, root = chain.age, terms_of(model, chain.own), len(chain.age) - 1
    for node in tour:
        if node < 0:
            write(room.below, ~node, _gathered(model, terms, age, room.below, ~node, -1))
            continue
        outside, parent = (0.0, 0.0, 0.0), model.parent[node]
        if node < root:
            beside = _gathered(model, terms, age, room.below, parent, node)
            outside = plus(read(room.above, parent), beside)
        for turn in range(2):
            floor = _floor(model, age, node, turn > 0)
            size = _list_crown(model, age, node, floor, room.crown)
            if size:
                shift = chain.own_step[node, turn] * _normal() / size**0.25
                is_made = _stretch(model, terms, chain, room, (size, floor, shift), outside)
                chain.own_step[node, turn] = _tuned(chain.own_step[node, turn], is_made, pace)
        if node < root:
            write(room.above, node, across(model, terms, node, age[parent] - age[node], outside))


@inline_kernel
def _gathered(
    model: Model, terms: Terms, age: Floats, below: Floats, node: int, without: int
) -> Message:
    """The messages of a node's children, perhaps without one."""
    total = 0.0, 0.0, 0.0
    for at in range(model.first_child[node], model.first_child[node + 1]):
        child = model.children[at]
        if child != without:
            duration = age[node] - age[child]
            total = plus(total, across(model, terms, child, duration, read(below, child)))
    return total


@inline_kernel
def _floor(model: Model, age: Floats, node: int, is_deep: bool) -> float:
    """The age of a descendant, which is chosen in a way that the move has no say in."""
    floor = 0.0
    for at in range(model.first_child[node], model.first_child[node + 1]):
        floor = max(floor, age[model.children[at]])
    if not is_deep:
        return floor
    for depth in range(len(age)):
        first, end = model.first_child[node], model.first_child[node + 1]
        if first == end or (depth and _uniform() > _DEEPER):
            break
        node = model.children[first + int(_uniform() * (end - first))]
    return float(age[node])


@inline_kernel
def _list_crown(model: Model, age: Floats, top: int, floor: float, crown: Ints) -> int:
    """Parents first. Returns their number, or 0 if they are too many for this time."""
    crown[0], size, at, most = top, 1, 0, _CROWN / (1 - _uniform())
    while at < size:
        for k in range(model.first_child[crown[at]], model.first_child[crown[at] + 1]):
            if age[model.children[k]] > floor:
                crown[size], size = model.children[k], size + 1
        if size > most:
            return 0
        at += 1
    return size


@inline_kernel
def _stretch(
    model: Model,
    terms: Terms,
    chain: Chain,
    room: _Room,
    move: tuple[int, float, float],
    outside: Message,
) -> bool:
    """A move is the crown's size, its floor, and a shift in the log odds of its top's place."""
    age, top, new_age, new_below = chain.age, room.crown[0], room.new_age, room.new_below
    (size, floor, shift), is_root, parent = move, top == len(age) - 1, model.parent[top]
    factor = math.exp(shift)
    odds = size * shift
    if not is_root:
        whole = 1 + (factor - 1) * (age[top] - floor) / (age[parent] - floor)
        factor, odds = factor / whole, odds - (size + 1) * math.log(whole)
    for at in range(size - 1, -1, -1):
        node, total = room.crown[at], (0.0, 0.0, 0.0)
        new_age[node] = floor + factor * (age[node] - floor)
        odds += calibration(model.bounds, node, new_age[node])
        odds -= calibration(model.bounds, node, age[node])
        odds -= terms.slope * (new_age[node] - age[node]) * (node < len(age) - 1)
        for k in range(model.first_child[node], model.first_child[node + 1]):
            child = model.children[k]
            is_moved = age[child] > floor
            duration = new_age[node] - (new_age[child] if is_moved else age[child])
            message = read(new_below, child) if is_moved else read(room.below, child)
            total = plus(total, across(model, terms, child, duration, message))
        write(new_below, node, total)
    old, new = read(room.below, top), read(new_below, top)
    if is_root:
        odds += root_prior(model, chain.own, new_age[top]) - root_prior(model, chain.own, age[top])
    else:
        old = plus(outside, across(model, terms, top, age[parent] - age[top], old))
        new = plus(outside, across(model, terms, top, age[parent] - new_age[top], new))
    if not math.log(_uniform()) < odds + integral(new) - integral(old):
        return False
    for node in room.crown[:size]:
        age[node] = new_age[node]
        write(room.below, node, read(new_below, node))
    return True
