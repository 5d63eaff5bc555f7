"""One rate for each site, in place of a mixture of four: a quarter of the work, for a search.

The patterns are ranked from slow to fast, and cut into equal bands. Each band gets the rate that
the mixture expects of its sites. FastTree and RAxML search in a similar way. Such likelihoods
compare only with each other, so every search ends under the mixture.
"""

import numpy as np

from phyloweave.core.arrays import Floats, Ints
from phyloweave.core.jit import lean_kernel
from phyloweave.core.likelihood.models import CATEGORIES, Model
from phyloweave.core.likelihood.partials import Engine, new_engine
from phyloweave.core.likelihood.patterns import Patterns
from phyloweave.core.sequences.alignment import RESIDUES

_SLOWEST = 1e-6  # also the rate of a band that has no site


def is_worth_banding(model: Model, rates: int = CATEGORIES) -> bool:
    """With DNA, the arithmetic is too small a part of the work."""
    return rates > 1 and len(model.values) > len(RESIDUES["dna"])


def banded_engine(mixture: Engine, patterns: Patterns) -> Engine:
    """By the rates that an engine expected when it last gave a whole tree's likelihood."""
    expected = mixture.expected.ravel()[: len(patterns.counts)]
    ranking = np.argsort(expected, kind="stable")
    ranked, sums = _in_order(patterns, ranking), np.zeros((len(mixture.rates), 2))
    add_by_band(ranked.counts.astype(np.float32), expected[ranking], sums)
    return new_engine(ranked, mixture.model, band_rates(sums), len(mixture.partials), banded=True)


def slowest_first(patterns: Patterns, order: Ints) -> Patterns:
    """Without a likelihood: by the changes from row to row, in an order that keeps kin together."""
    codes = patterns.codes[order]
    is_known = codes < len(RESIDUES[patterns.alphabet])
    last_known = np.maximum.accumulate(is_known * np.arange(len(codes))[:, None])
    pairs = is_known[1:] & np.logical_or.accumulate(is_known)[:-1]
    changes = pairs & (codes[1:] != np.take_along_axis(codes, last_known[:-1], 0))
    share = (changes.sum(0) + 0.5) / (pairs.sum(0) + 2)  # With few pairs, it tends to a usual one.
    return _in_order(patterns, np.argsort(share, kind="stable"))


@lean_kernel
def add_by_band(counts: Floats, rates: Floats, sums: Floats) -> None:
    """Of ranked patterns: the sum of their sites' rates, and the number of those sites."""
    for band in range(len(sums)):
        for k in range(len(rates) * band // len(sums), len(rates) * (band + 1) // len(sums)):
            sums[band, 0] += counts[k] * rates[k]
            sums[band, 1] += counts[k]


def band_rates(sums: Floats) -> Floats:
    """From what `add_by_band` gives."""
    return np.maximum(sums[:, 0], _SLOWEST) / np.maximum(sums[:, 1], 1)


def _in_order(patterns: Patterns, order: Ints) -> Patterns:
    codes, counts, alphabet = patterns
    return Patterns(np.ascontiguousarray(codes[:, order]), counts[order], alphabet)
