"""Distances between DNA sequences, counted 64 sites at a time on bit planes."""

import math

import numpy as np

from phyloweave.core.arrays import Bytes, Floats, Ints, Words, pair_count
from phyloweave.core.jit import fusing_kernel, inline_kernel, kernel
from phyloweave.core.lanes import WIDTH, load, popcount, spread, store
from phyloweave.core.options import DistanceModel
from phyloweave.core.sequences.alignment import Encoded

_LOW, _HIGH, _KNOWN = 0, 1, 2
_NOT_A_BASE = 4
_SATURATED = 1e-12  # A logarithm's argument this small is zero but for rounding.


def dna_distances(
    encoded: Encoded, model: DistanceModel, gamma: float | None
) -> tuple[Floats, Ints]:
    """Condensed distances and shared-site counts, in O(taxa^2 sites / 64)."""
    planes, n = _bit_planes(encoded.codes), len(encoded.codes)
    distance, sites = np.empty(pair_count(n)), np.empty(pair_count(n), np.uint32)
    if model == "logdet":
        _paralinear(planes, n, distance, sites)
    else:
        frequency = encoded.composition / max(encoded.composition.sum(), 1)
        _corrected(planes, n, _terms(model, frequency), gamma or 0.0, distance, sites)
    return distance, sites


def _terms(model: DistanceModel, frequency: Floats) -> Floats:
    """A model as rows (c, p1, p2, q), meaning d = sum of -c ln(1 - p1 P1 - p2 P2 - q Q).

    P1, P2 and Q are the shares of A-G transitions, C-T transitions and transversions. The
    p-distance has no rows. A term that needs a base which the alignment lacks is left out.
    """
    a, g, c, t = frequency
    r, y = a + g, c + t
    ag, ct = (a * g / r if r else 0.0), (c * t / y if y else 0.0)
    terms: list[tuple[float, float, float, float]] = []
    if model == "jc69":
        terms = [(3 / 4, 4 / 3, 4 / 3, 4 / 3)]
    elif model == "k2p":
        terms = [(1 / 2, 2, 2, 1), (1 / 4, 0, 0, 2)]
    elif model == "f84" and ag + ct:
        within = 2 * (ag + ct)
        across = (ag * y + ct * r) / (within * r * y) if r * y else 0.0
        terms = [(within, 1 / within, 1 / within, across)]
    elif model == "tn93":
        if ag:
            terms.append((2 * ag, 1 / (2 * ag), 0, 1 / (2 * r)))
        if ct:
            terms.append((2 * ct, 0, 1 / (2 * ct), 1 / (2 * y)))
    if model in ("f84", "tn93") and r * y:
        terms.append((2 * (r * y - ag * y - ct * r), 0, 0, 1 / (2 * r * y)))
    return np.array(terms, float).reshape(-1, 4)


def _bit_planes(codes: Bytes) -> Words:
    """Each base's two bits, and whether it is a base, by (tile of taxa, word, plane, taxon)."""
    n, length = codes.shape
    padded = np.empty((-(-n // WIDTH) * WIDTH, -(-length // 64) * 64), np.uint8)
    padded[:n, :length] = codes
    padded[n:] = padded[:, length:] = _NOT_A_BASE
    return _pack(padded.view(np.uint64))


@kernel
def _pack(octets: Words) -> Words:
    # Sites end up shuffled within a word, but in the same way for every taxon and plane.
    planes = np.empty((len(octets) // WIDTH, octets.shape[1] // 8, 3, WIDTH), np.uint64)
    ones = np.uint64(0x0101010101010101)
    for i in range(len(octets)):
        for w in range(planes.shape[1]):
            low = high = unknown = np.uint64(0)
            for k in range(8):
                octet, bit = octets[i, np.uint64(8 * w + k)], np.uint64(k)
                low |= (octet & ones) << bit
                high |= (octet >> np.uint64(1) & ones) << bit
                unknown |= (octet >> np.uint64(2) & ones) << bit
            for plane, word in enumerate((low, high, ~unknown)):
                planes[i // WIDTH, w, plane, i % WIDTH] = word
    return planes


@kernel
def _count_changes(planes: Words, home: int, counts: Ints, by_kind: bool) -> None:
    """Compare a tile's taxa with those from that tile on.

    For each it counts shared sites, transitions, transversions and, if asked, C-T transitions.
    """
    mine = planes[home]
    for later in range(len(planes) - home):
        theirs = planes[home + later]
        for i in range(WIDTH):
            sites = transitions = transversions = pyrimidines = spread(0)
            for w in range(len(mine)):
                high = spread(mine[w, _HIGH, i])
                shared = spread(mine[w, _KNOWN, i]) & load(theirs, (w, _KNOWN))
                across = shared & (high ^ load(theirs, (w, _HIGH)))
                within = (shared ^ across) & (spread(mine[w, _LOW, i]) ^ load(theirs, (w, _LOW)))
                sites = sites + popcount(shared)
                transitions = transitions + popcount(within)
                transversions = transversions + popcount(across)
                if by_kind:
                    pyrimidines = pyrimidines + popcount(within & high)
            store(counts, (i, 0, later), sites)
            store(counts, (i, 1, later), transitions)
            store(counts, (i, 2, later), transversions)
            store(counts, (i, 3, later), pyrimidines)


@fusing_kernel
def _corrected(
    planes: Words, n: int, terms: Floats, gamma: float, distance: Floats, sites: Ints
) -> None:
    room = len(planes) * WIDTH
    tiled = np.empty((WIDTH, 4, len(planes), WIDTH), np.int64)
    p1, p2, q, total = np.empty(room), np.empty(room), np.empty(room), np.empty(room)
    by_kind = False
    for k in range(len(terms)):
        by_kind |= terms[k, 1] != terms[k, 2]
    start = 0
    for i in range(n - 1):
        if i % WIDTH == 0:
            _count_changes(planes, i // WIDTH, tiled, by_kind)
        counts = tiled[i % WIDTH].reshape(4, room)
        width = room - i // WIDTH * WIDTH  # Whole tiles leave the loops no scalar remainder.
        for j in range(width):
            per_site = 1 / counts[0, j]
            p1[j], p2[j] = (counts[1, j] - counts[3, j]) * per_site, counts[3, j] * per_site
            q[j], total[j] = counts[2, j] * per_site, 0.0
        if len(terms) == 0:
            for j in range(width):
                total[j] = (counts[1, j] + counts[2, j]) / counts[0, j]
        for k in range(len(terms)):
            c, by_p1, by_p2, by_q = terms[k, 0], terms[k, 1], terms[k, 2], terms[k, 3]
            if gamma == 0:
                for j in range(width):
                    total[j] += c * _minus_log(1.0 - by_p1 * p1[j] - by_p2 * p2[j] - by_q * q[j])
            else:  # Apart, as expm1 does not vectorise.
                for j in range(width):
                    rate = _minus_log(1.0 - by_p1 * p1[j] - by_p2 * p2[j] - by_q * q[j])
                    total[j] += c * gamma * math.expm1(rate / gamma)
        source, target = np.uint64(i % WIDTH + 1), np.uint64(start)
        for j in range(np.uint64(n - i - 1)):  # Unsigned indices need no wrap-around test.
            distance[target + j], sites[target + j] = total[source + j], counts[0, source + j]
        start += n - i - 1


@inline_kernel
def _minus_log(x: float) -> float:
    """-ln x to the last digit or two, or NaN at saturation. Unlike `math.log`, it vectorises.

    With x = 2^e m and m near 1, ln m = 2 atanh(s) = 2 (s + s^3/3 + ...) for s = (m - 1) / (m + 1).
    """
    e = (np.float64(x * math.sqrt(2)).view(np.int64) >> 52) - 1023
    m = np.int64(np.float64(x).view(np.int64) - (e << 52)).view(np.float64)
    s = (1 - m) / (1 + m)
    z = s * s
    z2 = z * z
    even = 1 + z2 * (1 / 5 + z2 * (1 / 9 + z2 * (1 / 13 + z2 * (1 / 17))))
    odd = 1 / 3 + z2 * (1 / 7 + z2 * (1 / 11 + z2 * (1 / 15 + z2 * (1 / 19))))
    return 2 * s * (even + z * odd) - e * math.log(2) if x > _SATURATED else np.nan


@kernel
def _paralinear(planes: Words, n: int, distance: Floats, sites: Ints) -> None:
    """Lake's distance: -1/4 ln(det F / sqrt(product of F's row sums and column sums))."""
    tiles, words = planes.shape[0], planes.shape[1]
    has = np.empty((tiles, 4, words, WIDTH), np.uint64)
    for tile in range(tiles):
        for base in range(4):
            flip_low, flip_high = spread((base & 1) - 1), spread((base >> 1) - 1)
            for w in range(words):
                low = load(planes, (tile, w, _LOW)) ^ flip_low
                high = load(planes, (tile, w, _HIGH)) ^ flip_high
                store(has, (tile, base, w), load(planes, (tile, w, _KNOWN)) & low & high)
    counts, f = np.empty((4, 4, WIDTH), np.int64), np.empty((4, 4))
    pair = 0
    for i in range(n):
        for j in range(i + 1, n):
            if j == i + 1 or j % WIDTH == 0:
                _count_base_pairs(has, i, j // WIDTH, counts)
            for a in range(4):
                for b in range(4):
                    f[a, b] = counts[a, b, j % WIDTH]
            shared, same, margins = 0.0, 0.0, 1.0
            for a in range(4):
                across = f[a, 0] + f[a, 1] + f[a, 2] + f[a, 3]
                margins *= across * (f[0, a] + f[1, a] + f[2, a] + f[3, a])
                shared += across
                same += f[a, a]
            if same == shared:
                distance[pair] = 0.0 if shared else np.nan
            else:
                distance[pair] = _minus_log(_determinant(f) / math.sqrt(margins)) / 4
            sites[pair] = shared
            pair += 1


@kernel
def _count_base_pairs(has: Words, i: int, tile: int, counts: Ints) -> None:
    for a in range(4):
        for b in range(4):
            count = spread(0)
            for w in range(has.shape[2]):
                mine = spread(has[i // WIDTH, a, w, i % WIDTH])
                count = count + popcount(mine & load(has, (tile, b, w)))
            store(counts, (a, b), count)


@kernel
def _determinant(f: Floats) -> float:
    """Laplace expansion of a 4 x 4 matrix by the minors of its upper and lower halves."""
    total = 0.0
    for a, b, c, d in (
        (0, 1, 2, 3), (0, 2, 3, 1), (0, 3, 1, 2), (1, 2, 0, 3), (1, 3, 2, 0), (2, 3, 0, 1)
    ):  # fmt: skip
        total += (f[0, a] * f[1, b] - f[0, b] * f[1, a]) * (f[2, c] * f[3, d] - f[2, d] * f[3, c])
    return total
