"""Where data live and where they are sharp, found by sampling in double precision.

The points are those of a fixed grid, and of finer ones wherever that misses a `details.Detail`.
"""

import functools
from dataclasses import dataclass

import numpy as np

from sweep.initial.clues import FURTHEST as FURTHEST
from sweep.initial.clues import clues, grid
from sweep.initial.details import Detail, details
from sweep.initial.doubles import (
    CEILING,
    Points,
    Shape,
    Values,
    defined_values,
    finite_values,
    rounding_errors,
)
from sweep.initial.formula import Formula
from sweep.initial.python_function import PythonFunction
from sweep.initial.samples import Domain, Samples

Phase = Formula | PythonFunction | None

COARSE, FINE = 2**12 + 1, 2**16 + 1  # points of the grid; a coarse one is not searched for details
_DETAIL_POINTS = 4  # the most for one detail, over those of the grid
_NOISE_STRIDE = 64


@dataclass(frozen=True)
class Survey:
    x: Points
    values: Values
    height: float
    width: float  # height over steepest slope
    landmarks: list[float]  # where it is highest, steepest and most curved, and each detail
    undefined: float | None  # the point nearest 0 at which it has no finite value
    grid: Points  # the smoothly spaced points among x, with any that a detail has replaced
    on_grid: Values
    clues: Points
    details: list[Detail]
    phase_details: list[Detail]  # of shape · phase
    noise: float  # of a function's values, where that passes a double's rounding

    def ends(self, level: float) -> list[float]:
        """Those of the interval in which it passes the level; none if it never does."""
        above = self.x[np.abs(self.values) > level]
        return above[[0, -1]].tolist() if len(above) else []


@functools.lru_cache(maxsize=8)
@np.errstate(all="ignore")
def survey(
    shape: Shape, domain: Domain | None = None, points: int = 2**18, phase: Phase = None
) -> Survey:
    """Over the domain, or else over the line, more sparsely further out."""
    if isinstance(shape, Samples):
        points = max(points, 2 * len(shape.values))
    if isinstance(shape, Samples) and not domain:
        base = np.linspace(shape.x[0], shape.x[-1], points)
    else:
        base = grid(domain, points)
    on_grid = finite_values(shape, base)
    defined = np.abs(on_grid) < CEILING
    undefined = None if defined.all() else float(base[~defined][np.abs(base[~defined]).argmin()])
    on_grid = np.where(defined, on_grid, np.where(np.isnan(on_grid), 0, CEILING))
    hidden, own, of_phase, noise = np.empty(0), list[Detail](), list[Detail](), 0.0
    if points > COARSE and undefined is None:
        hidden, noise = clues(shape, domain), _noise(shape, base)
        most = _DETAIL_POINTS * points
        if not isinstance(shape, Samples):
            evaluate = functools.partial(defined_values, shape)
            own = details(evaluate, base, on_grid, hidden, noise=noise, most_points=most)
        if phase:
            hidden = np.union1d(hidden, clues(phase, domain) if isinstance(phase, Formula) else [])
            of_phase = _phase_details(shape, phase, base, on_grid, hidden, noise)
    x, values = _merged(shape, base, on_grid, [*own, *of_phase], domain)
    slope = np.gradient(values, x)
    height, steepest = float(np.abs(values).max()), float(np.abs(slope).max())
    landmarks = [float(x[np.abs(f).argmax()]) for f in (values, slope, np.gradient(slope, x))]
    landmarks += [detail.band.sharpest for detail in (*own, *of_phase)]
    width = height / steepest if steepest else FURTHEST
    return Survey(
        x, values, height, width, landmarks, undefined, base, on_grid, hidden, own, of_phase, noise
    )


def _noise(shape: Shape, x: Points, weights: Points | None = None) -> float:
    """The largest error of a function's values, times the weights."""
    if not isinstance(shape, PythonFunction):
        return 0.0
    weights = np.ones(len(x)) if weights is None else weights
    chosen = np.flatnonzero(weights > 1e-16 * weights.max())[::_NOISE_STRIDE]
    errors = rounding_errors(shape.on_array, x[chosen], np.gradient(x)[chosen])
    return float((errors * weights[chosen]).max(initial=0))


def _phase_details(
    shape: Shape,
    phase: Formula | PythonFunction,
    x: Points,
    values: Values,
    places: Points,
    noise: float,
) -> list[Detail]:
    def product(points: Points) -> Values:
        weights = defined_values(shape, points)
        return weights * defined_values(phase, points, weights)

    phases = defined_values(phase, x, values)
    strong = np.abs(values) > 1e-16 * np.abs(values).max()
    noise *= np.abs(phases[strong]).max(initial=0)
    if isinstance(shape, Samples):
        noise += 2.0**-48 * np.abs(values).max() * np.abs(phases).max()
    noise += _noise(phase, x, np.abs(values))
    most = _DETAIL_POINTS * len(x)
    return details(product, x, values * phases, places, noise=noise, most_points=most)


def _merged(
    shape: Shape, x: Points, values: Values, found: list[Detail], domain: Domain | None
) -> tuple[Points, Values]:
    """With the points of each detail in place of any that are much sparser."""
    low, high = map(float, domain or (-np.inf, np.inf))
    for detail in sorted(found, key=lambda detail: -detail.spacing):
        gaps = np.diff(x, prepend=-np.inf, append=np.inf)[np.searchsorted(x, detail.x)]
        gaps[np.interp(detail.x, x, np.abs(values)) == 0] = np.inf  # lost in an overflow, perhaps
        finer = detail.x[(2 * detail.spacing < gaps) & (low <= detail.x) & (detail.x <= high)]
        if len(finer):
            nearest = np.searchsorted(finer, x - detail.spacing / 2).clip(max=len(finer) - 1)
            kept = np.abs(finer[nearest] - x) > detail.spacing / 2
            x, values = np.append(x[kept], finer), np.append(values[kept], _at(shape, finer))
            order = np.argsort(x)
            x, values = x[order], values[order]
    return x, values


def _at(shape: Shape, x: Points) -> Values:
    values = defined_values(shape, x)
    return np.where(np.abs(values) < CEILING, values, CEILING)
