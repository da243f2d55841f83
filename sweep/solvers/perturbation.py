"""Where a perturbation of the initial data lives, found by dense sampling."""

import functools
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sweep.scattering.formula import Formula

FURTHEST = 1e4


@dataclass(frozen=True)
class Support:
    height: float
    width: float  # height over steepest slope
    ends: list[float]  # of the interval where it passes the level; none if it never does


@functools.lru_cache(maxsize=4)
def _samples(formula: Formula) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    x = np.sinh(np.linspace(-1, 1, 2**18) * np.arcsinh(FURTHEST))
    return x, np.nan_to_num(formula.on_array(x), nan=0.0, posinf=1e300, neginf=-1e300)


@functools.lru_cache(maxsize=64)
def perturbation_support(formula: Formula, level: float) -> Support:
    x, values = _samples(formula)
    height, above = float(np.abs(values).max()), x[np.abs(values) > level]
    with np.errstate(over="ignore"):
        slope = float(np.abs(np.diff(values) / np.diff(x)).max())
    ends = [float(above[0]), float(above[-1])] if len(above) else []
    return Support(height, height / slope if slope else FURTHEST, ends)
