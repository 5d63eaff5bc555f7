"""Substitution models, and rough estimates of their parameters, which are enough to rank trees."""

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


class Model(NamedTuple):
    """A reversible rate matrix of one substitution per unit of length, in its eigenbasis."""

    values: Floats  # ascending, so that the last is 0
    vectors: Floats  # by eigenvalue k and state i: sqrt(frequency(i)) v(i, k)
    frequency: Floats
    terms: Floats  # P(t) = I + sum_k expm1(values(k) t) terms(k), each matrix flattened into lanes


def reversible_model(exchange: Floats, frequency: Floats) -> Model:
    """From symmetric exchangeabilities with a zero diagonal, and positive frequencies."""
    leaving, root = exchange @ frequency, np.sqrt(frequency)
    symmetric = (exchange * np.outer(root, root) - np.diag(leaving)) / (frequency @ leaving)
    values, vectors = np.linalg.eigh(symmetric)
    weighted = vectors.T * root
    terms = (vectors.T / root)[:, :, None] * weighted[:, None, :]
    return Model(
        values,
        np.ascontiguousarray(weighted, np.float32),
        frequency.astype(np.float32),
        np.ascontiguousarray(terms.reshape(len(root), -1, SINGLES), np.float32),
    )


def model_for(patterns: Patterns, order: Ints, options: LikelihoodOptions) -> Model:
    """GTR from counts for DNA. In this `order`, each row should be similar to the next."""
    if patterns.alphabet == "protein":
        return _empirical(options.protein_model)
    pairs, bases = np.zeros((4, 4)), np.ones(4)  # One more of each keeps every rate positive.
    _count_bases(patterns.codes, patterns.counts, order, pairs, bases)
    frequency = bases / bases.sum()
    chance = np.outer(frequency, frequency)
    exchange = (pairs + pairs.T) / chance + 16
    np.fill_diagonal(exchange, 0)
    return reversible_model(exchange, frequency)


def shapes_to_try(options: LikelihoodOptions) -> tuple[tuple[float | None, ...], int]:
    """The gamma shapes, and which of them to start from. None gives all sites one rate."""
    return (SHAPES, USUAL_SHAPE) if options.estimate_gamma else ((options.gamma,), 0)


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
