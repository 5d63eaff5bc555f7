"""The ages of a rooted tree's nodes, from its branch lengths and some calibrations."""

from typing import Literal, get_args

Clock = Literal["mixed", "independent", "autocorrelated"]
CLOCKS: tuple[Clock, ...] = get_args(Clock)
