"""A first tree by parsimony: each row in turn joins the branch on which it adds fewest changes.

It needs no matrix, so fragments that share no site are no trouble. The memory is linear in the
rows. The time is quadratic, but a branch takes only a few instructions for each 512 sites.

Fitch's set of each side of each branch is kept, as a row of bits for each state. Those of a
branch's two ends are the sides `2 * branch` and `2 * branch + 1`.
"""

import zlib
from typing import NamedTuple

import numpy as np

from phyloweave.core.arrays import Floats, Ints, Words, ratio
from phyloweave.core.jit import inline_kernel, kernel
from phyloweave.core.lanes import WIDTH, Lanes, aligned_empty, load, popcount, spread, store
from phyloweave.core.sequences.alignment import RESIDUES, Encoded
from phyloweave.core.sequences.columns import column_counts
from phyloweave.core.trees.hung import hang, unhung
from phyloweave.core.trees.tree import Tree

_SITES = 64 * WIDTH  # in a slice
_MOST_CELLS = 1 << 28  # rows times states times sites, beyond which the sites are sampled


class _Growing(NamedTuple):
    ends: Ints  # by branch, its two nodes
    around: Ints  # by inner node, the three sides that are at its branches' far ends
    sets: Words  # by side, slice and state
    middle: Words  # by branch, the set that its two sides have together
    stack: Ints


def stepwise_tree(encoded: Encoded) -> Tree:
    """Of three rows or more. The fullest come first, in an order that only their content decides.

    A branch's length is the share of the sites at which its two sides have no state in common.
    """
    order, leaves, share = _laid_out(encoded)
    tree, n = _room_for(leaves), len(order)
    tree.ends[0] = order[:2]
    tree.sets[:2] = leaves[order[:2]]
    _grow(tree, leaves, order, 2, np.empty(n, np.int64))
    children, node = hang(tree.ends, n)
    length: Floats = np.zeros(2 * n - 2)
    length[node] = ratio(*_changes(tree.sets)) * share
    return unhung(children, length)


def with_new_rows(encoded: Encoded, old: Tree, rows: Ints) -> tuple[Ints, Floats, Ints]:
    """Grow an unrooted binary tree of some `rows` into that of all.

    Gives the arrays of `trees.hung`, and the node below one piece of each old branch.
    """
    order, leaves, share = _laid_out(encoded)
    tree, n, branches = _room_for(leaves), len(order), len(old.parent) - 1
    order = np.append(rows, order[~np.isin(order, rows)])
    label = np.append(rows, n + np.arange(len(rows) - 2))
    tree.ends[:branches] = np.column_stack([label[:-1], label[old.parent[:-1]]])
    by_node = np.argsort(tree.ends[:branches].ravel(), kind="stable")
    tree.around[n : n + len(rows) - 2] = (by_node[len(rows) :] ^ 1).reshape(-1, 3)
    _take_up(tree, leaves, branches)
    _grow(tree, leaves, order, len(rows), cut := np.empty(n, np.int64))
    lengths = ratio(*_changes(tree.sets)) * share
    lengths[:branches] = old.length[:-1]
    for k in range(len(rows), n):
        lengths[2 * k - 3] = lengths[cut[k]] = lengths[cut[k]] / 2
    children, node = hang(tree.ends, n)
    length: Floats = np.zeros(2 * n - 2)
    length[node] = lengths
    return children, length, node[:branches]


def _laid_out(encoded: Encoded) -> tuple[Ints, Words, float]:
    """The order of the rows, their sets, and the share of the sites that vary."""
    codes, states = encoded.codes, len(RESIDUES[encoded.alphabet])
    residues = np.count_nonzero(codes < states, axis=1)
    tenths = 10 * residues // max(residues.max(), 1)
    order = np.lexsort(([zlib.crc32(row.tobytes()) for row in codes], -tenths))
    varying = np.flatnonzero(np.count_nonzero(column_counts(encoded), axis=1) > 1)
    sampled = varying[:: len(varying) * len(codes) * states // _MOST_CELLS + 1]
    return order, _leaf_sets(codes.take(sampled, axis=1), states), len(varying) / codes.shape[1]


def _room_for(leaves: Words) -> _Growing:
    n = len(leaves)
    return _Growing(
        np.empty((2 * n - 3, 2), np.int64),
        np.empty((2 * n - 2, 3), np.int64),
        aligned_empty((4 * n - 6, *leaves.shape[1:]), np.uint64),
        aligned_empty((2 * n - 3, *leaves.shape[1:]), np.uint64),
        np.empty(4 * n, np.int64),
    )


def _leaf_sets(codes: Ints, states: int) -> Words:
    padding = ((0, 0), (0, _SITES - 1 - (codes.shape[1] - 1) % _SITES or _SITES * (not codes.size)))
    codes = np.pad(codes, padding, constant_values=states)
    sets = aligned_empty((len(codes), codes.shape[1] // _SITES, states, WIDTH), np.uint64)
    for state in range(states):
        bits = np.packbits((codes == state) | (codes == states), axis=1)
        sets[:, :, state] = (
            np.ascontiguousarray(bits).view(np.uint64).reshape(len(codes), -1, WIDTH)
        )
    return sets


@kernel
def _take_up(tree: _Growing, leaves: Words, branches: int) -> None:
    """Find the sets of a given tree. Lower branches come first, as does each one's lower end."""
    ends, around, sets, _, _ = tree
    for turn in range(2 * branches):
        side = 2 * turn if turn < branches else 2 * (2 * branches - 1 - turn) + 1
        node = ends[side // 2, side % 2]
        if node < len(leaves):
            _join(leaves[node], leaves[node], sets[side])
            continue
        a, b, c = around[node, 0], around[node, 1], around[node, 2]
        a, b = (b, c) if a == side ^ 1 else (a, c) if b == side ^ 1 else (a, b)
        _join(sets[a], sets[b], sets[side])


@kernel
def _grow(tree: _Growing, leaves: Words, order: Ints, grown: int, cut: Ints) -> None:
    """Add the rows after the first that have `grown`, and note the branch that each has `cut`."""
    ends, around, sets, middle, _ = tree
    n, counted = len(order), np.empty((1, WIDTH), np.uint64)
    for branch in range(2 * grown - 3):
        _join(sets[2 * branch], sets[2 * branch + 1], middle[branch])
    for k in range(grown, n):
        leaf, node, rest, own = order[k], n + k - 2, 2 * k - 3, 2 * k - 2
        best, fewest = 0, 1 << 60
        for branch in range(rest - 1, -1, -1):
            added = _added(middle[branch], leaves[leaf], fewest, counted)
            if added < fewest:
                best, fewest = branch, added
        cut[k], far = best, ends[best, 1]  # The branch is cut, and its far end goes to the `rest`.
        ends[rest, 0], ends[rest, 1], ends[best, 1] = node, far, node
        ends[own, 0], ends[own, 1] = leaf, node
        for slot in range(3 if far >= n else 0):
            if around[far, slot] == 2 * best:
                around[far, slot] = 2 * rest
        around[node, 0], around[node, 1], around[node, 2] = 2 * best, 2 * rest + 1, 2 * own
        _join(sets[2 * best + 1], sets[2 * best + 1], sets[2 * rest + 1])
        _join(leaves[leaf], leaves[leaf], sets[2 * own])
        _spread_from(tree, node, n)


@kernel
def _spread_from(tree: _Growing, new: int, n: int) -> None:
    """Bring up to date the sides that hold a new node, as far out as their sets change."""
    ends, around, sets, middle, stack = tree
    for slot in range(3):
        stack[slot] = around[new, slot] ^ 1
    top = 3
    while top:
        top -= 1
        side = stack[top]
        node, onward = ends[side // 2, side % 2], ends[side // 2, 1 - side % 2]
        a, b, c = around[node, 0], around[node, 1], around[node, 2]
        a, b = (b, c) if a == side ^ 1 else (a, c) if b == side ^ 1 else (a, b)
        if _join(sets[a], sets[b], sets[side]) or node == new:
            _join(sets[side], sets[side ^ 1], middle[side // 2])
            for slot in range(3 if onward >= n else 0):
                if around[onward, slot] != side:
                    stack[top], top = around[onward, slot] ^ 1, top + 1


@kernel
def _changes(sets: Words) -> tuple[Ints, Ints]:
    """By branch: the sites at which its sides share no state, and those that both know."""
    changes, known = np.zeros(len(sets) // 2, np.int64), np.zeros(len(sets) // 2, np.int64)
    counted, every = np.empty((1, WIDTH), np.uint64), spread(~np.uint64(0))
    for branch in range(len(changes)):
        first, second = sets[2 * branch], sets[2 * branch + 1]
        changes[branch] = _added(first, second, 1 << 60, counted)
        for part in range(len(first)):
            blank_here = blank_there = every
            for state in range(first.shape[1]):
                blank_here = blank_here & load(first, (part, state))
                blank_there = blank_there & load(second, (part, state))
            known[branch] += _count((blank_here | blank_there) ^ every, counted)
    return changes, known


@inline_kernel
def _added(first: Words, second: Words, enough: int, counted: Words) -> int:
    """The sites at which two sets share no state, or any number from `enough` on."""
    changes = 0
    for part in range(len(first)):
        changes += _count(_disjoint(first, second, part), counted)
        if changes >= enough:
            break
    return changes


@inline_kernel
def _count(bits: Lanes, counted: Words) -> int:
    store(counted, (0,), popcount(bits))
    total = 0
    for lane in range(WIDTH):
        total += int(np.int64(counted[0, lane]))
    return total


@inline_kernel
def _disjoint(first: Words, second: Words, part: int) -> Lanes:
    shared = spread(np.uint64(0))
    for state in range(first.shape[1]):
        shared = shared | load(first, (part, state)) & load(second, (part, state))
    return shared ^ spread(~np.uint64(0))


@kernel
def _join(first: Words, second: Words, out: Words) -> bool:
    """Fitch's rule. Tells whether that changes `out`."""
    changed, differing = np.uint64(0), np.empty((1, WIDTH), np.uint64)
    store(differing, (0,), spread(changed))
    for part in range(len(first)):
        disjoint = _disjoint(first, second, part)
        for state in range(first.shape[1]):
            a, b = load(first, (part, state)), load(second, (part, state))
            new = a & b | (a | b) & disjoint
            store(differing, (0,), load(differing, (0,)) | new ^ load(out, (part, state)))
            store(out, (part, state), new)
    for lane in range(WIDTH):
        changed |= differing[0, lane]
    return bool(changed != 0)
