"""What the experiments share: replicates on all cores, and tables with standard errors."""

from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np
from scipy.stats import binomtest
from threadpoolctl import threadpool_limits

from tests.protocols import Errors


def replicated(one: Callable[[int], Errors], seeds: Iterable[int]) -> dict[Any, np.ndarray]:
    """Each error over the seeds. NaN stands for a replicate that could not give it."""
    with ProcessPoolExecutor(initializer=threadpool_limits, initargs=(1,)) as pool:
        results = list(pool.map(one, seeds))
    keys = dict.fromkeys(key for result in results for key in result)
    return {key: np.array([result.get(key, np.nan) for result in results]) for key in keys}


def estimate(values: np.ndarray, scale: float = 1, digits: int = 3) -> str:
    """The mean, and its standard error."""
    known = scale * values[~np.isnan(values)]
    return f"{known.mean():.{digits}f} ± {known.std(ddof=1) / np.sqrt(len(known)):.{digits}f}"


def sign_test(first: np.ndarray, second: np.ndarray) -> str:
    """How often each is the smaller, and the two-sided p-value of that."""
    wins, losses = int((first < second).sum()), int((first > second).sum())
    p = binomtest(wins, wins + losses).pvalue if wins + losses else 1
    return f"{wins}:{losses}, p = {p:.2g}"


def print_table(heading: Sequence[object], rows: Iterable[Sequence[object]]) -> None:
    """As Markdown."""
    for row in (heading, ["---"] * len(heading), *rows):
        print("|", " | ".join(map(str, row)), "|")
    print()
