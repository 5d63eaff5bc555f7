"""Felsenstein's pruning as in the textbook: in double precision, and on logarithms."""

import numpy as np
from scipy.integrate import quad
from scipy.linalg import expm
from scipy.special import logsumexp
from scipy.stats import gamma

DNA = dict(
    zip(
        "ACGTURYSWKMBDHV",
        ["A", "C", "G", "T", "T", "AG", "CT", "CG", "AT", "GT", "AC", "CGT", "AGT", "ACT", "ACG"],
        strict=True,
    )
)
PROTEIN = {a: a for a in "ARNDCQEGHILKMFPSTWYV"} | {"B": "DN", "Z": "EQ", "J": "IL"}


def category_rates(shape):
    density = gamma(shape, scale=1 / shape)
    limits = density.ppf([0, 0.25, 0.5, 0.75, 1])
    return [4 * quad(lambda r: r * density.pdf(r), *limits[k : k + 2])[0] for k in range(4)]


def log_likelihood(*arguments):
    return by_site(*arguments).sum()


def by_site(tree, characters, exchange, frequency, rates, weights=None):
    weights = np.full(len(rates), 1 / len(rates)) if weights is None else weights
    return logsumexp(by_rate(tree, characters, exchange, frequency, rates), 0, weights[:, None])


def under_profiles(tree, characters, profiles, rates):
    """Each site's log likelihood, under its own frequencies and equal exchangeabilities."""
    exchange = 1 - np.eye(profiles.shape[1])
    sites = zip(characters.T, profiles, strict=True)
    return np.array([by_site(tree, site[:, None], exchange, f, rates)[0] for site, f in sites])


def letters(codes, alphabet):
    """The characters that some patterns' codes stand for."""
    known = {"dna": b"AGCT-RYSWKMBDHV", "protein": b"ARNDCQEGHILKMFPSTWYV-BZJ"}[alphabet]
    return np.frombuffer(known, np.uint8)[codes]


def by_rate(tree, characters, exchange, frequency, rates):
    """The log likelihood of each site at each rate."""
    states, sets = ("AGCT", DNA) if len(frequency) == 4 else ("ARNDCQEGHILKMFPSTWYV", PROTEIN)
    q = exchange * frequency
    q -= np.diag(q.sum(1))
    q /= -frequency @ q.diagonal()
    tips = np.array([[s in sets.get(chr(c).upper(), states) for s in states] for c in range(128)])
    found = []
    for rate in rates:
        partial = np.ones((len(tree.parent), characters.shape[1], len(states)))
        partial[: tree.leaves], scale = tips[characters], 0
        for node, parent in enumerate(tree.parent[:-1]):
            partial[parent] *= partial[node] @ expm(q * rate * tree.length[node]).T
            largest = partial[parent].max(1)
            partial[parent] /= largest[:, None]
            scale += np.log(largest)
        found.append(np.log(partial[-1] @ frequency) + scale)
    return np.array(found)
