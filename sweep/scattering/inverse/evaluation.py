"""Values of u with their error, and the choice of points for them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from sweep.multifloat.array import Doubles

Report = Callable[[int], None]  # is told of each few points that are done


def unreported(points: int) -> None:
    pass


@dataclass(frozen=True)
class Evaluation:
    u: NDArray[np.complex128]
    error: float  # an estimate of max |u - exact|, on the safe side
    limbs: int  # the most used

    @classmethod
    def joined(cls, parts: Sequence["Evaluation"]) -> "Evaluation":
        error, limbs = float(np.max([part.error for part in parts])), max(p.limbs for p in parts)
        return cls(np.concatenate([part.u for part in parts]), error, limbs)


class Solution(Protocol):
    @property
    def even(self) -> bool:
        """Whether u(-x, t) = u(x, t) is known."""

    def on_grid(self, x: Doubles, t: Doubles, report: Report = unreported) -> Evaluation: ...


def distinct_points(x: Doubles, *, even: bool) -> tuple[Doubles, NDArray[np.intp]]:
    """The points that must be evaluated, and which of them serves each x."""
    return np.unique(np.abs(x) if even else x, return_inverse=True)


def spread(count: int, size: int) -> NDArray[np.intp]:
    """Up to `size` indices, evenly spaced from the first to the last."""
    return np.unique(np.linspace(0, count - 1, size).round().astype(int))


def on_grid(solution: Solution, x: Doubles, t: Doubles, report: Report = unreported) -> Evaluation:
    return solution.on_grid(x, t, report)
