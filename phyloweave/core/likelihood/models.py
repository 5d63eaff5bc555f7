"""Substitution models, and rough estimates of their parameters, which are enough to rank trees."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from phyloweave.core.arrays import Bytes, Floats, Ints
from phyloweave.core.jit import kernel
from phyloweave.core.lanes import SINGLES
from phyloweave.core.likelihood.patterns import Patterns
from phyloweave.core.options import LikelihoodOptions
from phyloweave.core.sequences.protein_models import exchange_model

CATEGORIES = 4
SHAPES = (0.05, 0.12, 0.22, 0.35, 0.5, 0.7, 1.0, 1.5, 2.5, 5.0, 50.0)
USUAL_SHAPE = SHAPES.index(0.7)
_POOLED_SHAPE = 0.5  # lower than usual, as pooled pairs of rows also differ in their distances
_SATURATED = 0.25  # Below this, an eigenvalue's correction would be mostly noise.
_LEAST_KEPT = 0.5  # of the changes seen, however many can be put down to two others


class Model(NamedTuple):
    """A reversible rate matrix of one substitution per unit of length, in its eigenbasis."""

    values: Floats  # ascending, so that the last is 0
    vectors: Floats  # flattened, by eigenvalue k and state i: sqrt(frequency(i)) v(i, k)
    frequency: Floats
    terms: Floats  # P(t) = the last + sum_k expm1(values(k) t) terms(k), each flattened into lanes
    flux: Floats  # flattened and symmetric: frequency(i) times the rate from i to j


def reversible_model(exchange: Floats, frequency: Floats) -> Model:
    """From symmetric exchangeabilities with a zero diagonal, and positive frequencies."""
    leaving, root = exchange @ frequency, np.sqrt(frequency)
    symmetric = (exchange * np.outer(root, root) - np.diag(leaving)) / (frequency @ leaving)
    values, vectors = np.linalg.eigh(symmetric)
    values[-1], weighted = 0, vectors.T * root
    terms = (vectors.T / root)[:, :, None] * weighted[:, None, :]
    terms[-1] = np.eye(len(root))
    return Model(
        values,
        weighted.astype(np.float32).ravel(),
        frequency.astype(np.float32),
        np.ascontiguousarray(terms.reshape(len(root), -1, SINGLES), np.float32),
        (symmetric * np.outer(root, root)).astype(np.float32).ravel(),
    )


def model_for(patterns: Patterns, order: Ints, options: LikelihoodOptions) -> Model:
    """GTR from counts for DNA. In this `order`, each row should be similar to the next."""
    if patterns.alphabet == "protein":
        return _empirical(options.protein_model)
    pairs, bases = np.zeros((4, 4)), np.ones(4)  # One more of each keeps them positive.
    _count_bases(patterns.codes, patterns.counts, order, pairs, bases)
    frequency = bases / bases.sum()
    return reversible_model(_exchangeabilities(pairs + pairs.T + 1), frequency)


def _exchangeabilities(pairs: Floats) -> Floats:
    """From a symmetric table of the bases that face each other, allowing for repeated changes.

    Under gamma rates, an eigenvalue x of the rate matrix shows as (1 - x / shape) ** -shape.
    """
    root = np.sqrt(pairs.sum(1))
    chance = np.outer(root, root)
    seen, vectors = np.linalg.eigh(pairs / chance)
    values = _POOLED_SHAPE * (1 - np.clip(seen, _SATURATED, 1) ** (-1 / _POOLED_SHAPE))
    exchange = np.maximum((vectors * values) @ vectors.T, _LEAST_KEPT * pairs / chance) / chance
    np.fill_diagonal(exchange, 0)
    return exchange


def shapes_to_try(options: LikelihoodOptions) -> tuple[tuple[float | None, ...], int]:
    """The gamma shapes, and which of them to start from. None gives all sites one rate."""
    return (SHAPES, USUAL_SHAPE) if options.estimate_gamma else ((options.gamma,), 0)


def best_shape(likelihood: Callable[[int], float], start: int, shapes: int) -> int:
    """Climb from one of the shapes to its better neighbours."""
    if shapes == 1:
        return start
    shape, best = start, likelihood(start)
    for step in (-1, 1):
        while 0 <= shape + step < shapes and (found := likelihood(shape + step)) > best:
            shape, best = shape + step, found
        if shape != start:
            break
    return shape


@cache
def gamma_rates(shapes: tuple[float | None, ...]) -> Floats:
    """For each shape, the mean rates of equally likely categories (Yang 1994)."""
    if None in shapes:
        return np.ones((1, 1))
    from scipy.special import gammainc, gammaincinv

    shape = np.array(shapes)[:, None]
    limits = gammaincinv(shape, np.linspace(0, 1, CATEGORIES + 1))
    return CATEGORIES * np.diff(gammainc(shape + 1, limits))


@cache
def _empirical(name: str) -> Model:
    return reversible_model(*exchange_model(name))


@kernel
def _count_bases(codes: Bytes, counts: Ints, order: Ints, pairs: Floats, bases: Floats) -> None:
    for k in range(len(order)):
        row, before = codes[order[k]], codes[order[max(k - 1, 0)]]
        for pattern in range(len(counts)):
            if row[pattern] < 4:
                bases[row[pattern]] += counts[pattern]
                if before[pattern] < 4:
                    pairs[row[pattern], before[pattern]] += counts[pattern]
