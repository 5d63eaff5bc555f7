"""The exponential and the logarithm of 16 singles at once."""

import math

import numpy as np

from phyloweave.core.jit import inline_kernel
from phyloweave.core.lanes import Lanes, exponent, larger, power_of_two, spread

_NOTHING_LEFT = -30.0  # Its exponential is lost beside 1.
_ROUNDER = np.float32(3 << 22)  # Adding this leaves no bits for a fraction.


@inline_kernel
def expm1(x: Lanes) -> Lanes:
    """exp(x) - 1, for x up to 0. With x = n ln 2 + r and r small, it is 2^n expm1(r) + 2^n - 1."""
    x = larger(x, spread(np.float32(_NOTHING_LEFT)))
    one, whole = spread(np.float32(1)), spread(_ROUNDER)
    n = (x * spread(np.float32(1 / math.log(2))) + whole) - whole
    r = x - n * spread(np.float32(math.log(2)))
    series = spread(np.float32(1 / 5040))
    for term in (1 / 720, 1 / 120, 1 / 24, 1 / 6, 1 / 2, 1.0):
        series = series * r + spread(np.float32(term))
    return power_of_two(n) * series * r + (power_of_two(n) - one)


@inline_kernel
def log(x: Lanes) -> Lanes:
    """ln x. With x = 2^e m and m near 1, ln m = 2 (s + s^3/3 + ...) for s = (m - 1) / (m + 1)."""
    one, e = spread(np.float32(1)), exponent(x * spread(np.float32(math.sqrt(2))))
    m = x * power_of_two(spread(np.float32(0)) - e)
    s = (m - one) / (m + one)
    series = spread(np.float32(2 / 9))
    for term in (2 / 7, 2 / 5, 2 / 3, 2.0):
        series = series * s * s + spread(np.float32(term))
    return s * series + e * spread(np.float32(math.log(2)))
