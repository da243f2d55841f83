"""The lines of the (x, t) plane, along which a solution is evaluated many points at a time."""

from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray


class Line(NamedTuple):
    along: Literal["x", "t"]  # the coordinate that varies
    at: float  # the value of the other

    def points(self, s: NDArray[np.float64]) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """The x and the t at these places along it."""
        other = np.full(len(s), self.at)
        return (s, other) if self.along == "x" else (other, s)

    def mirrored(self, s: NDArray[np.float64]) -> tuple["Line", NDArray[np.float64], slice]:
        """The line and the sorted places at -x, and what puts their values in the order of s."""
        if self.along == "x":
            return self, -s[::-1], slice(None, None, -1)
        return Line("t", -self.at), s, slice(None)
