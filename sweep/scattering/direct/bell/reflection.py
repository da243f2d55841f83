"""The scattering coefficient b on the real axis, λ = eps κ, in double precision.

With φ the solution that is (1, 0) exp(-iκx) on the far left, b = 2 Re(conj φ₁ φ₂) at x = 0. It is
real and even, and smooth even where the reflection coefficient is nearly singular. So it is
tabulated once, as Chebyshev series on panels, for whatever grid the radiation later asks for.
"""

import functools
import math
from dataclasses import dataclass

import numpy as np
import scipy.fft
from numpy.polynomial import chebyshev

from sweep.errors import SweepError
from sweep.initial.profile import Profile
from sweep.inputs.text import shown
from sweep.multifloat.compiler import kernel
from sweep.numeric import Doubles
from sweep.scattering.direct.bell.grid import coarsest_grid, extrapolated, resolving, tail_end

_NODES = np.cos(np.pi * (np.arange(48) + 0.5) / 48)
_GRIDS = 7  # the most that one extrapolation uses
_MOST_STEPS = 2**23
_MOST_PANELS = 4000
_STEP_NOISE = 6e-15  # the rounding of one step, as extrapolation magnifies it


@dataclass(frozen=True)
class Reflection:
    edges: Doubles  # of the panels, from κ = 0; b is zero beyond them
    series: Doubles  # over (panel, degree)
    errors: Doubles  # of b, on each panel

    def __call__(self, kappa: Doubles) -> Doubles:
        kappa, values = np.abs(kappa), np.zeros(len(kappa))
        order = np.argsort(kappa)
        cuts = np.searchsorted(kappa[order], self.edges)
        for panel in np.flatnonzero(np.diff(cuts)):
            chosen = order[cuts[panel] : cuts[panel + 1]]
            low, high = self.edges[panel : panel + 2]
            place = 2 * (kappa[chosen] - low) / (high - low) - 1
            values[chosen] = chebyshev.chebval(place, self.series[panel])
        return values

    @functools.cached_property
    def _tails(self) -> tuple[Doubles, Doubles]:
        """Points κ, and ∫|b| dκ over both half lines beyond each."""
        kappa = np.linspace(self.edges[:-1], self.edges[1:], 64, endpoint=False).T.ravel()
        areas = 2 * np.abs(self(kappa)) * np.diff(kappa, append=self.edges[-1])
        return np.append(kappa, self.edges[-1]), np.append(np.cumsum(areas[::-1])[::-1], 0)

    def reach(self, area: float) -> float:
        """The κ beyond which |b| has less than this area."""
        kappa, beyond = self._tails
        return float(kappa[np.count_nonzero(beyond > area)])

    @property
    def error_area(self) -> float:
        return float(2 * self.errors @ np.diff(self.edges))


@dataclass(frozen=True)
class Continuum:
    """The radiation of a bell shape that holds N solitons."""

    b: Reflection
    profile: Profile
    N: float
    finest_scale: float  # about the distance in κ from 0 to the nearest zero of a


@kernel
def _coefficient(kappa: Doubles, lengths: Doubles, cosines: Doubles, sines: Doubles) -> Doubles:
    """Strang splitting. The phase is in Cayley's form, which long steps in a tail cannot alias."""
    count = len(kappa)
    re1, im1, re2, im2 = np.ones(count), np.zeros(count), np.zeros(count), np.zeros(count)
    for j in range(len(lengths)):
        half, cos, sin = lengths[j] / 2, cosines[j], sines[j]
        for k in range(count):
            y = kappa[k] * half
            a, b = re1[k] + y * im1[k], im1[k] - y * re1[k]
            c, d = re2[k] - y * im2[k], im2[k] + y * re2[k]
            a, b, c, d = cos * a + sin * c, cos * b + sin * d, cos * c - sin * a, cos * d - sin * b
            scale = 1 / (1 + y * y)
            re1[k], im1[k] = (a + y * b) * scale, (b - y * a) * scale
            re2[k], im2[k] = (c - y * d) * scale, (d + y * c) * scale
    for k in range(count):
        norm = re1[k] ** 2 + im1[k] ** 2 + re2[k] ** 2 + im2[k] ** 2
        re1[k] = 2 * (re1[k] * re2[k] + im1[k] * im2[k]) / norm
    return re1


class _Solver:
    def __init__(self, profile: Profile, eps: float) -> None:
        self._profile, self._eps, self._grid = profile, eps, coarsest_grid(profile, eps)
        self._table = functools.lru_cache(maxsize=2 * _GRIDS)(self._make_table)

    def _make_table(self, factor: int) -> tuple[Doubles, Doubles, Doubles]:
        lengths, A = self._grid.times(factor).cells(self._profile)
        angles = lengths * A / self._eps
        return lengths, np.cos(angles), np.sin(angles)

    def converged(self, kappa: Doubles) -> tuple[Doubles, float]:
        """b and its error, once rounding is all that finer grids change."""
        factors, values, limits = list[int](), list[Doubles](), list[Doubles]()
        while _next_factor(factors) * self._grid.steps <= _MOST_STEPS:
            factors.append(_next_factor(factors))
            steps = factors[-1] * self._grid.steps
            values.append(_coefficient(kappa, *self._table(factors[-1])))
            limits.append(extrapolated(values[-_GRIDS:], factors[-_GRIDS:]))
            changes = np.abs(np.diff(limits[-3:], axis=0)).max(axis=1)
            if len(limits) > 3 and changes.max() < _STEP_NOISE * math.sqrt(steps + 100):
                return limits[-1], float(changes[-1])
        raise unresolved(self._profile)


def _next_factor(factors: list[int]) -> int:
    """Bulirsch's sequence, 1, 2, 3, 4, 6, 8, 12, ..., which magnifies rounding least."""
    return len(factors) + 1 if len(factors) < 3 else 2 * factors[-2]


def unresolved(profile: Profile) -> SweepError:
    return SweepError(
        f"the radiation of {shown(profile.shape.text)} has detail too fine for the scattering "
        "transform; use split-step"
    )


def reflection_of(profile: Profile, eps: float) -> Reflection:
    solver = _Solver(profile, eps)
    # A weak, narrow feature gives b a low, wide plateau, so the search goes on as far as any could.
    fine = resolving(profile, profile.width, tail_end(profile, eps))
    if not fine:
        raise unresolved(profile)
    furthest = math.pi * fine.steps / (fine.end * fine.scale)
    edges, series, errors = [0.0], list[Doubles](), list[float]()
    ahead, kept = [2 / profile.extent(1e-2)], 1  # the right edges of panels to come, nearest last
    while ahead:
        low, high = edges[-1], ahead[-1]
        values, error = solver.converged(low + (high - low) * (1 + _NODES) / 2)
        coefficients = scipy.fft.dct(values, norm="forward") * np.append(1, [2] * (len(values) - 1))
        if len(series) + len(ahead) > _MOST_PANELS:
            raise unresolved(profile)
        tail = np.abs(coefficients[-6:]).max()
        if tail > max(error, 1e-16):
            ahead.append((low + high) / 2)
            continue
        edges.append(ahead.pop())
        series.append(coefficients)
        errors.append(error + tail)
        if np.abs(values).max() > max(5 * errors[-1], 1e-15):
            kept = len(series)
        if not ahead and (high < furthest or kept == len(series)):
            ahead.append(2 * high)
    return Reflection(np.array(edges[: kept + 1]), np.array(series[:kept]), np.array(errors[:kept]))
