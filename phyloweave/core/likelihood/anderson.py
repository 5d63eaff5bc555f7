"""Anderson's acceleration, for steps that reach their fixed point slowly or overshoot it."""

import numpy as np

from phyloweave.core.arrays import Floats


class Anderson:
    """The last few steps of an iteration."""

    def __init__(self, memory: int) -> None:
        self._memory, self._targets, self._steps = memory, list[Floats](), list[Floats]()

    def corrected(self, start: Floats, target: Floats, weights: Floats | float = 1.0) -> Floats:
        """The mix of this step's target and the last ones' that should need no further step.

        Errors in the coordinates are set against each other by their `weights`.
        """
        self._targets = [*self._targets[1 - self._memory :], target]
        self._steps = [*self._steps[1 - self._memory :], target - start]
        if len(self._steps) == 1:
            return target
        steps = np.array(self._steps) * weights
        mix = np.linalg.lstsq(np.diff(steps, axis=0).T, steps[-1], rcond=1e-6)[0]
        return target - np.diff(self._targets, axis=0).T @ mix
