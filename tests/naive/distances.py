"""The distance models, one pair of strings at a time."""

import math
from collections import Counter

import numpy as np
from scipy.linalg import expm, fractional_matrix_power
from scipy.optimize import minimize_scalar

from phyloweave.core.sequences.protein_models import exchange_model

BASES, AMINO_ACIDS = "ACGT", "ARNDCQEGHILKMFPSTWYV"


def shared_sites(first, second, residues):
    return [(a, b) for a, b in zip(first, second, strict=True) if a in residues and b in residues]


def minus_log(x, gamma):
    if x < 1e-12:
        return math.nan
    return gamma * (x ** (-1 / gamma) - 1) if gamma else -math.log(x)


def dna(sites, model, gamma, alignment):
    kinds = Counter("".join(sorted(site)) for site in sites if site[0] != site[1])
    p, p1, p2 = kinds.total() / len(sites), kinds["AG"] / len(sites), kinds["CT"] / len(sites)
    q = p - p1 - p2
    if model == "p":
        return p
    if model == "jc69":
        return 3 / 4 * minus_log(1 - 4 * p / 3, gamma)
    if model == "k2p":
        return minus_log(1 - 2 * (p1 + p2) - q, gamma) / 2 + minus_log(1 - 2 * q, gamma) / 4
    if model == "logdet":
        return paralinear(sites)
    counts = np.array(["".join(alignment).count(base) for base in BASES])
    a, c, g, t = counts / counts.sum()
    r, y = a + g, c + t
    if model == "f84":
        big_a, big_b, big_c = c * t / y + a * g / r, c * t + a * g, r * y
        first = 1 - (p1 + p2) / (2 * big_a) - (big_a - big_b) * q / (2 * big_a * big_c)
        return 2 * big_a * minus_log(first, gamma) - 2 * (big_a - big_b - big_c) * minus_log(
            1 - q / (2 * big_c), gamma
        )
    return (
        2 * a * g / r * minus_log(1 - r * p1 / (2 * a * g) - q / (2 * r), gamma)
        + 2 * c * t / y * minus_log(1 - y * p2 / (2 * c * t) - q / (2 * y), gamma)
        + 2 * (r * y - a * g * y / r - c * t * r / y) * minus_log(1 - q / (2 * r * y), gamma)
    )


def paralinear(sites):
    if all(a == b for a, b in sites):
        return 0.0
    f = np.array([[sites.count((a, b)) for b in BASES] for a in BASES]) / len(sites)
    margins = f.sum(0).prod() * f.sum(1).prod()
    return minus_log(np.linalg.det(f) / math.sqrt(margins), None) / 4 if margins else math.nan


def protein(sites, model, gamma):
    p = sum(a != b for a, b in sites) / len(sites)
    if model == "p" or p == 0:
        return p
    if model == "poisson":
        return minus_log(1 - p, gamma)
    exchange, frequency = exchange_model(model)
    rates = exchange * frequency
    rates -= np.diag(rates.sum(1))
    rates /= -frequency @ np.diag(rates)
    cells = tuple(np.array([[AMINO_ACIDS.index(residue) for residue in site] for site in sites]).T)

    def cost(t):
        if gamma:
            change = fractional_matrix_power(np.eye(20) - rates * t / gamma, -gamma).real
        else:
            change = expm(rates * t)
        return -np.log(change[cells]).sum()

    best = minimize_scalar(cost, bounds=(1e-6, 12), options={"xatol": 1e-9}).x
    return best if best < 10 else math.nan
