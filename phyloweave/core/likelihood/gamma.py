"""Gamma rates among sites, and the search for a partition's most likely rate and gamma shape."""

import math
from collections.abc import Callable
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from phyloweave.core.arrays import Floats

CATEGORIES = 4
USUAL_SHAPE = 0.7
# A gene that does not vary, or is saturated, would run off for ever. Beyond these shapes, the
# categories' rates hardly change any more.
RATES, SHAPES = (1e-3, 1e3), (0.05, 100.0)
_INTERVALS = 4096  # of the table of shapes, between which a rate is off by under a millionth
_LONGEST_STEP = 1.0  # in either logarithm
_MOST_STEPS = 25  # Under five are usual.
_NO_CURVATURE = 1e-9
_ROUNDING = 1e-7  # of a log likelihood in single precision


class Evaluation(NamedTuple):
    """A log likelihood, with its derivatives by the logarithms of the rate and of the shape."""

    log_likelihood: float
    by_rate: float
    by_shape: float
    # The sums of the products of the sites' own slopes, which estimate minus the curvature.
    rate_rate: float
    rate_shape: float
    shape_shape: float


# From the categories' rates, and the slopes of their logarithms by that of the shape.
Evaluate = Callable[[Floats, Floats], Evaluation]


class Peak(NamedTuple):
    """The best rate and shape that were found."""

    rate: float
    shape: float
    category_rates: Floats  # times the rate
    log_likelihood: float


@lru_cache(maxsize=16)
def gamma_rates(shape: float) -> Floats:
    """The mean rates of equally likely categories (Yang 1994). An infinite shape has only one."""
    return np.ones(1) if math.isinf(shape) else _mean_rates(np.array([shape]))[0]


def best_rate_and_shape(
    evaluate: Evaluate, rate: float, shape: float, estimate_shape: bool, enough: float
) -> Peak:
    """Climb by BFGS until a step promises less than `enough`. The peak is evaluated last."""

    def visit(rate: float, shape: float) -> tuple[Peak, Evaluation]:
        rates, slopes = _interpolated(shape) if estimate_shape else _fixed(shape)
        found = evaluate(rates := rate * rates, slopes)
        return Peak(rate, shape, rates, found.log_likelihood), found

    peak, here = visit(rate, shape)
    curvature = _Curvature(here.rate_rate, here.rate_shape, here.shape_shape)
    last = peak
    for _ in range(_MOST_STEPS):
        shapes = _steps_within(peak.shape, SHAPES) if estimate_shape else (0, 0)
        in_rate, in_shape, gain = curvature.step(here, _steps_within(peak.rate, RATES), shapes)
        if gain < enough:
            break
        last, there = visit(peak.rate * math.exp(in_rate), peak.shape * math.exp(in_shape))
        has_gained = last.log_likelihood > peak.log_likelihood * (1 + _ROUNDING)
        fall = here.by_rate - there.by_rate, here.by_shape - there.by_shape
        curvature = curvature.after(in_rate, in_shape, *fall, has_gained)
        if has_gained:
            peak, here = last, there
    return peak if last is peak else visit(peak.rate, peak.shape)[0]


class _Curvature(NamedTuple):
    """Minus the Hessian of the log likelihood, as far as it is known."""

    rate_rate: float
    rate_shape: float
    shape_shape: float

    def step(
        self, at: Evaluation, rates: tuple[float, float], shapes: tuple[float, float]
    ) -> tuple[float, float, float]:
        """Newton's step in the rate and the shape, within their limits, and what it promises."""
        rr, rs, ss = self.rate_rate + _NO_CURVATURE, self.rate_shape, self.shape_shape
        rest = max(ss - rs * rs / rr, _NO_CURVATURE)
        y = _clip((at.by_shape - rs * at.by_rate / rr) / rest, shapes)
        x = _clip(free := (at.by_rate - rs * y) / rr, rates)
        if x != free:
            y = _clip((at.by_shape - rs * x) / (ss + _NO_CURVATURE), shapes)
        bend = rr * x * x + 2 * rs * x * y + ss * y * y
        return x, y, at.by_rate * x + at.by_shape * y - bend / 2

    def after(self, x: float, y: float, u: float, v: float, has_gained: bool) -> "_Curvature":
        """BFGS's update, for a step (x, y) over which the slopes fell by (u, v)."""
        rr, rs, ss = self
        p, q = rr * x + rs * y, rs * x + ss * y
        expected, seen = p * x + q * y, u * x + v * y
        if seen <= 0 or expected <= 0 or (seen < 2 * expected and not has_gained):
            factor = 1 / 2 if has_gained else 4
            return _Curvature(factor * rr, factor * rs, factor * ss)
        return _Curvature(
            rr + u * u / seen - p * p / expected,
            rs + u * v / seen - p * q / expected,
            ss + v * v / seen - q * q / expected,
        )


def _steps_within(value: float, limits: tuple[float, float]) -> tuple[float, float]:
    low, high = math.log(limits[0] / value), math.log(limits[1] / value)
    return max(low, -_LONGEST_STEP), min(high, _LONGEST_STEP)


def _clip(value: float, limits: tuple[float, float]) -> float:
    return min(max(value, limits[0]), limits[1])


def _fixed(shape: float) -> tuple[Floats, Floats]:
    return gamma_rates(shape), np.zeros(CATEGORIES)


def _interpolated(shape: float) -> tuple[Floats, Floats]:
    """The categories' rates, and the slopes of their logarithms by that of the shape."""
    rates, rises, slopes = _table()
    place = _INTERVALS * math.log(shape / SHAPES[0]) / math.log(SHAPES[1] / SHAPES[0])
    row = min(int(place), _INTERVALS - 1)
    return rates[row] + (place - row) * rises[row], slopes[row]


@cache
def _table() -> tuple[Floats, Floats, Floats]:
    shapes = np.geomspace(*SHAPES, _INTERVALS + 1)
    rates = _mean_rates(shapes)
    slopes = np.diff(np.log(rates), axis=0) / math.log(shapes[1] / shapes[0])
    return rates, np.diff(rates, axis=0), slopes


def _mean_rates(shapes: Floats) -> Floats:
    from scipy.special import gammainc, gammaincinv

    limits = gammaincinv(shapes[:, None], np.linspace(0, 1, CATEGORIES + 1))
    return CATEGORIES * np.diff(gammainc(shapes[:, None] + 1, limits))
