"""A relaxed clock on a tree whose branch lengths are known up to a small error.

A branch's log rate is the mean of a Brownian motion at its two ends, plus noise of its own: the
mixed clock of Lartillot, Phillips and Ronquist (2016). Given the ages all that is Gaussian, so the
rates are summed out by messages along the branches. A message stands for exp(-a x^2 / 2 + b x + c),
where x is the motion at a node.

Below the root, the ages have an exponential density. The calibrations multiply that.
"""

import math
from typing import NamedTuple

from phyloweave.core.arrays import Floats, Ints
from phyloweave.core.jit import inline_kernel, lean_kernel

# What a chain has beside its ages, each as a logarithm: the noise's standard deviation, the
# motion's variance in a unit of time, the slope of the ages' density, and the odds of the root's
# first branch against its second. Only the sum of those two is known.
NOISE, DRIFT, SLOPE, ODDS = range(4)
# The means of their exponential priors. The last two are over the whole height of the tree.
MEAN_NOISE, MEAN_DRIFT, MEAN_SLOPE = 0.5, 0.5, 10.0
LEAST, MOST, BELOW, ABOVE = range(4)  # a node's bounds, and how fast the density falls beyond them
Message = tuple[float, float, float]


class Model(NamedTuple):
    """Nodes are as in `Tree`. The root has two children, and any other node may have more."""

    parent: Ints
    leaves: int
    first_child: Ints  # by node, where its `children` start
    children: Ints
    log_length: Floats  # Both branches at the root have that of their sum.
    variance: Floats  # of that
    bounds: Floats
    far: float  # an age of the root from which its prior falls off; infinite if it has a maximum
    has_noise: bool
    has_drift: bool


class Terms(NamedTuple):
    """What the branches' factors take from a chain."""

    noise: float  # as a variance
    drift: float
    slope: float
    first: float  # the log shares of the root's two branches
    second: float


@inline_kernel
def terms_of(model: Model, own: Floats) -> Terms:
    """From a chain's four figures."""
    noise = math.exp(2 * own[NOISE]) * model.has_noise
    drift, first = math.exp(own[DRIFT]) * model.has_drift, -math.log1p(math.exp(-own[ODDS]))
    return Terms(noise, drift, math.exp(own[SLOPE]), first, first - own[ODDS])


@inline_kernel
def across(model: Model, terms: Terms, node: int, duration: float, message: Message) -> Message:
    """A message from either end of the branch above a node, as it arrives at the other."""
    (a, b, c), y = message, model.log_length[node] - math.log(duration)
    if model.parent[node] == len(model.parent) - 1:
        y += terms.second if node == model.children[-1] else terms.first
    precision, spread = 1 / (model.variance[node] + terms.noise), terms.drift * duration
    widening = 1 + spread * (precision / 4 + a)
    k, g, h = spread / widening, precision / 2 + a, y * precision / 2 + b
    c += (k * h * h - y * y * precision - math.log(widening / precision)) / 2
    return precision + a - k * g * g, y * precision + b - k * g * h, c


@inline_kernel
def plus(first: Message, second: Message) -> Message:
    """The product of two messages at one node."""
    return first[0] + second[0], first[1] + second[1], first[2] + second[2]


@inline_kernel
def integral(message: Message) -> float:
    """Its logarithm, but for a constant. The mean log rate has a flat prior."""
    a, b, c = message
    return c + (b * b / a - math.log(a)) / 2


@inline_kernel
def read(messages: Floats, node: int) -> Message:
    return messages[node, 0], messages[node, 1], messages[node, 2]


@inline_kernel
def write(messages: Floats, node: int, message: Message) -> None:
    messages[node, 0], messages[node, 1], messages[node, 2] = message


@lean_kernel
def log_likelihood(model: Model, terms: Terms, age: Floats, below: Floats) -> float:
    """Also leaves at each inner node the message from all that is `below` it."""
    for node in range(len(age)):
        total = 0.0, 0.0, 0.0
        for child in model.children[model.first_child[node] : model.first_child[node + 1]]:
            duration = age[node] - age[child]
            total = plus(total, across(model, terms, child, duration, read(below, child)))
        write(below, node, total)
    return integral(read(below, len(age) - 1))


@inline_kernel
def calibration(bounds: Floats, node: int, age: float) -> float:
    """Its log density, which is 0 within the bounds. The tails have the forms of MCMCtree's."""
    if age < bounds[node, LEAST]:
        return float(bounds[node, BELOW]) * math.log(age / bounds[node, LEAST])
    if age > bounds[node, MOST]:
        return float(bounds[node, ABOVE] * (bounds[node, MOST] - age))
    return 0.0


@lean_kernel
def root_prior(model: Model, own: Floats, root: float) -> float:
    """All the terms of the log prior that depend on the root's age, but for its calibration."""
    noise, drift = math.exp(own[NOISE]), math.sqrt(math.exp(own[DRIFT]) * root)
    slope, inner = math.exp(own[SLOPE]) * root, len(model.parent) - model.leaves - 1
    total = math.log(noise * drift * slope) - noise / MEAN_NOISE - drift / MEAN_DRIFT
    total += inner * (own[SLOPE] - math.log(-math.expm1(-slope))) - slope / MEAN_SLOPE
    if model.far < math.inf:
        total -= math.log(root) + 2 * max(math.log(root / model.far), 0)
    return float(total)


@lean_kernel
def log_prior(model: Model, own: Floats, age: Floats) -> float:
    """That of the ages and of the four figures, but for a constant."""
    total, slope = root_prior(model, own, age[-1]), math.exp(own[SLOPE])
    for node in range(model.leaves, len(age)):
        total += calibration(model.bounds, node, age[node]) - slope * age[node]
    return float(total + slope * age[-1])
