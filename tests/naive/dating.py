"""The mixed clock with its rates summed out by a dense covariance, and its prior drawn directly."""

import numpy as np
from scipy.stats import multivariate_normal

from phyloweave.core.dating.model import MEAN_DRIFT, MEAN_NOISE, MEAN_SLOPE


def covariance(parent, age, drift):
    """That of the branches' log rates, each of which is the mean of the motion at its two ends."""
    branches = len(parent) - 1
    shares = np.zeros((branches, branches))
    for branch in range(branches):
        shares[branch, branch], node = 0.5, parent[branch]
        while parent[node] >= 0:
            shares[branch, node], node = 1, parent[node]
    return shares * drift * (age[parent[:-1]] - age[:-1]) @ shares.T


def log_likelihood(parent, age, log_length, variance, drift):
    """With a very wide prior on the mean, so it is right but for a constant."""
    y = log_length[:-1] - np.log(age[parent[:-1]] - age[:-1])
    return multivariate_normal.logpdf(
        y, cov=covariance(parent, age, drift) + np.diag(variance[:-1]) + 1e5
    )


def prior_ages(random, parent, leaves, root, count):
    """By rejection. Each has an age of the root from `root(random, count)` before that."""
    top, slope = root(random, count), random.exponential(MEAN_SLOPE, count)
    uniform = random.random((len(parent) - leaves - 1, count))
    below = -np.log1p(uniform * np.expm1(-slope)) / slope * top
    age = np.vstack([np.zeros((leaves, count)), below, top])
    return age[:, (age[parent[:-1]] > age[:-1]).all(0)].T


def log_lengths(random, parent, age, variance):
    """Under a clock that is drawn from the prior, with errors of some variance."""
    noise, drift = random.exponential([MEAN_NOISE, MEAN_DRIFT]) ** 2
    spread = covariance(parent, age, drift / age[-1]) + (noise + variance) * np.eye(len(parent) - 1)
    rates = random.multivariate_normal(np.zeros(len(spread)), spread)
    return np.append(rates + np.log(age[parent[:-1]] - age[:-1]), 0)
