"""SDM as a dense constrained least-squares problem.

A gene is (taxa, square distances with NaN for holes, square weights).
"""

from itertools import combinations

import numpy as np
from scipy.linalg import null_space


def combine(genes, n, method="sdm", constraint="weighted"):
    """The square supermatrix and variances, and each gene's alpha."""
    unknowns = [("alpha", p) for p in range(len(genes))]
    if method == "ssm":
        unknowns += [(i, p) for p, (taxa, _, _) in enumerate(genes) for i in taxa]
    entries = [
        (p, taxa[a], taxa[b], d[a, b], w[a, b])
        for p, (taxa, d, w) in enumerate(genes)
        for a, b in combinations(range(len(taxa)), 2)
        if not np.isnan(d[a, b])
    ]
    gene, i, j, d, w = map(np.array, zip(*entries, strict=True))
    # x = alpha(p) d + a(i,p) + a(j,p), as x = deform @ theta.
    deform = np.column_stack(
        [(gene == p) * (d if k == "alpha" else (i == k) | (j == k)) for k, p in unknowns]
    ).astype(float)
    same_pair = (i[:, None] == i) & (j[:, None] == j)
    total = same_pair @ w
    average = same_pair * w / total[:, None]  # (19)

    theta = np.array([float(k == "alpha") for k, _ in unknowns])
    if method == "acs":
        theta = np.array([1 / np.nanmax(matrix) for _, matrix, _ in genes])
    elif method != "mean":
        z = [(w * d)[gene == p].sum() if constraint == "weighted" else 1 for p in range(len(genes))]
        sums = [[z[p] * (k == "alpha") for k, p in unknowns]]
        sums += [[k == taxon for k, _ in unknowns] for taxon in range(n)]
        sums += [[k != "alpha" and p == q for k, p in unknowns] for q in range(len(genes))]
        residual = np.sqrt(w)[:, None] * (deform - average @ deform)
        # Of the feasible minima, take the one nearest the start in the weighted norm.
        unit = 1 / np.sqrt(np.maximum(w @ deform**2, 1e-9))
        free = unit[:, None] * null_space(np.array(sums, float) * unit)
        theta = theta - free @ np.linalg.lstsq(residual @ free, residual @ theta, rcond=1e-9)[0]

    distance, variance = np.full((n, n), np.nan), np.full((n, n), np.nan)
    distance[i, j] = distance[j, i] = np.maximum(average @ deform @ theta, 0)
    variance[i, j] = variance[j, i] = same_pair @ (w * (theta[gene] * d) ** 2) / total**2  # (20)
    np.fill_diagonal(distance, 0)
    np.fill_diagonal(variance, 0)
    return distance, variance, theta[: len(genes)]
