"""Work on a condensed matrix gives what it would on the square."""

import numpy as np
import pytest
from scipy.spatial.distance import squareform

from phyloweave.core.condensed import cells, row_sums, square_as


@pytest.mark.parametrize("n", [2, 3, 9])
def test_against_the_square(n):
    condensed = np.random.default_rng(n).random(n * (n - 1) // 2)
    condensed[1::4] = np.nan
    square, rows = squareform(condensed, checks=False), np.arange(n)
    np.testing.assert_array_equal(cells(condensed, n, rows[::-1, None], rows), square[::-1])
    np.testing.assert_allclose(row_sums(condensed.__getitem__, n), np.nansum(square, 1))
    np.testing.assert_array_equal(square_as(condensed, n, np.float32), square.astype(np.float32))
