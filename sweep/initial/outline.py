"""What a solver must know of a shape and a phase beforehand. None of it depends on eps."""

import functools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sweep.initial.bands import Band, Window
from sweep.initial.clues import FURTHEST
from sweep.initial.details import FAINTEST, Detail, runs
from sweep.initial.doubles import NEGLIGIBLE, Shape, defined_values, finite_values, rounding_errors
from sweep.initial.formula import Formula
from sweep.initial.kinks import Kink, distinct, kinks_of
from sweep.initial.python_function import PythonFunction
from sweep.initial.samples import Domain, Samples
from sweep.initial.survey import COARSE as COARSE
from sweep.initial.survey import FINE, Phase, survey
from sweep.inputs.text import shown

CORE = 1e-2  # of the height: the data are strong where they pass it
_SLOW_FUNCTION_POINTS = 2**14 + 1  # a function of one number is a thousand times slower than arrays
_SMALLEST, _LARGEST = 1e-6, 1e6  # of the height
_SLOW_TAIL = 20  # data of 1e-16 stretch over this many cores; sech's stretch over 7
_SPECTRUM_CORES = 64  # of a slow tail, this many cores enter the spectrum; details cover the rest
_SHORE = 1e-17  # of the height: an island ends where the data fall below it
_MOST_ISLANDS = 64
_PROBES, _NOISE_POINTS = 32, 512


@dataclass(frozen=True)
class Island:
    """A part of the data that is far from all the rest, for its size."""

    points: slice  # of the survey
    ends: tuple[float, float]
    core: tuple[float, float]  # where it passes `CORE` of its own height
    has_slow_tail: bool


class Outline:
    """Of shape(x) · exp(i phase(x) / eps), on a periodic domain or else on the line."""

    def __init__(self, shape: Shape, phase: Phase, domain: Domain | None, points: int) -> None:
        self._functions = [f for f in (shape, phase) if isinstance(f, PythonFunction)]
        if not all(function.takes_arrays for function in self._functions):
            points = min(points, _SLOW_FUNCTION_POINTS)
        self._shape, self._phase, self._domain, self.points = shape, phase, domain, points
        self._survey = survey(shape, domain, points, phase)
        self._x, self._size = self._survey.x, np.abs(self._survey.values)
        self.clues, self.landmarks = self._survey.clues, self._survey.landmarks
        self.x, self.values, self.height = self._x, self._survey.values, self._survey.height

    def ends(self, fraction: float) -> list[float]:
        """Those of the interval in which the shape passes this fraction of its height."""
        return self._survey.ends(min(fraction, 0.5) * self.height)

    def _span(self, fraction: float) -> float:
        low, high = self.ends(fraction)
        return high - low

    @functools.cached_property
    def area(self) -> float:
        return float(np.trapezoid(self._size, self._x))

    @functools.cached_property
    def width(self) -> float:
        """The height over the steepest slope, within reason."""
        least = self._span(CORE) / 20 if self.kinks else 0.0
        return max(least, min(self._survey.width, self._span(CORE) or math.inf))

    @functools.cached_property
    def islands(self) -> list[Island]:
        """From left to right. Periodic data and samples are one island."""
        size, whole = self._size, bool(self._domain) or isinstance(self._shape, Samples)
        found: list[tuple[int, int]] = []
        # Beyond the grid's ends only details are known, so a tail is not taken to reach them.
        above = (size > _SHORE * self.height) & (whole or np.abs(np.abs(self._x) - FURTHEST) > 1e-6)
        for first, last in runs(above, 1, 1 if whole else _MOST_ISLANDS):
            while found and self._adjoin(found[-1], (first, last)):
                first = found.pop()[0]
            found.append((first, last))
        return [
            self._island(slice(first, last + 1), may_have_tail=not whole)
            for first, last in found
            if size[first : last + 1].max() > FAINTEST * self.height
        ]

    def _adjoin(self, left: tuple[int, int], right: tuple[int, int]) -> bool:
        """Whether the gap between two runs of points is shorter than either of them."""
        first, gap, second = np.diff(self._x[[*left, *right]])
        return bool(gap < max(first, second))

    def _island(self, points: slice, *, may_have_tail: bool) -> Island:
        x, size = self._x[points], self._size[points]
        core, tails = (x[size > level] for level in (CORE * size.max(), 1e-16 * self.height))
        runs_on = np.abs(tails).max() > 0.99 * FURTHEST > 2 * np.abs(tails).min()
        slow = may_have_tail and bool(runs_on or np.ptp(tails) > _SLOW_TAIL * np.ptp(core))
        return Island(points, (x[0], x[-1]), (core[0], core[-1]), slow)

    @property
    def has_slow_tail(self) -> bool:
        """Whether the data fall off as a power of x, or hardly faster."""
        return any(island.has_slow_tail for island in self.islands)

    def kept(self, window: tuple[float, float], travel: float, level: float) -> list[float]:
        """The ends of what no cut may touch, if nothing goes further than `travel` in time.

        That is the core of each island within that distance of the window, or else of the nearest,
        and every packet above the level whose speed could not be measured.
        """
        gaps = [max(one.ends[0] - window[1], window[0] - one.ends[1]) for one in self.islands]
        reach = max(travel, min(gaps))
        cores = [one.core for one, gap in zip(self.islands, gaps, strict=True) if gap <= reach]
        ends = [end for core in cores for end in core]
        for detail in self._survey.details:
            is_unknown = not (detail.is_resolved or detail.is_tail or self._is_blur(detail))
            if is_unknown and detail.band.height > level:
                ends += detail.x[[0, -1]].tolist()
        return [float(min(ends)), float(max(ends))]

    def _is_blur(self, detail: Detail) -> bool:
        """Whether it is only a coarse view of a narrower detail, which is resolved."""
        others = (other for other in self._survey.details if other.is_resolved)
        return any(detail.x[0] < other.x[0] and other.x[-1] < detail.x[-1] for other in others)

    @functools.cached_property
    def _phases(self) -> NDArray[Any]:
        if not self._phase:
            return np.zeros(len(self._x))
        return finite_values(self._phase, self._x, self._size)

    @property
    def phases(self) -> NDArray[Any]:
        return self._phases.real

    @functools.cached_property
    def _velocities(self) -> NDArray[np.float64]:
        import scipy.ndimage

        if not self._phase:
            return np.zeros(len(self._x))
        phases = np.where(self._size > NEGLIGIBLE * self.height, self._phases.real, np.nan)
        velocities = np.nan_to_num(np.gradient(phases, self._x))
        # A jump is no velocity.
        return scipy.ndimage.median_filter(velocities, 5) if self.phase_kinks else velocities

    def speed(self, fraction: float) -> float:
        """The largest |phase'| where the shape passes this fraction of its height."""
        return float(np.abs(self._velocities[self._size > fraction * self.height]).max(initial=0))

    @functools.cached_property
    def shear(self) -> float:
        """The range of phase' over the core."""
        return float(np.ptp(self._velocities[self._size > CORE * self.height]))

    @functools.cached_property
    def probes(self) -> list[float]:
        """Points at which a mesh that is too coarse would miss the data."""
        mass = np.cumsum(np.sqrt(self._size) * np.gradient(self._x))
        spread = np.searchsorted(mass, mass[-1] * (np.arange(_PROBES) + 0.5) / _PROBES)
        bending = np.abs(np.gradient(self._velocities, self._x)) * self._size
        return [*self._survey.landmarks, *self._x[[*spread, bending.argmax()]].tolist()]

    @functools.cached_property
    def is_rounded(self) -> bool:
        """Whether the data are good only to a double."""
        low, high = self.ends(CORE)
        points = (low + (high - low) * (np.arange(_PROBES) * math.sqrt(0.5) % 1 + 1e-3)).tolist()
        points.append(self._survey.landmarks[0] + self._survey.width / math.pi)
        step = min(self._survey.width, high - low or math.inf)
        rounded = any(function.is_rounded_at(points, step) for function in self._functions)
        return rounded or isinstance(self._shape, Samples)

    def rounding(self, x: NDArray[np.float64], eps: float) -> NDArray[np.float64]:
        """The error that doubles leave in the data at x."""
        slope = np.abs(np.gradient(self._survey.values, self._x))
        angle = (np.abs(self._phases) + np.abs(self._x * self._velocities)) / eps
        error = 2.0**-52 * (self._size * (1 + angle) + np.abs(self._x) * slope)
        of_shape, of_phase = self._function_noise
        error = np.maximum(error, of_shape + self._size * of_phase / eps)
        return np.interp(x, self._x, error, left=0, right=0)

    @functools.cached_property
    def _function_noise(self) -> list[NDArray[np.float64]]:
        """Of the shape and the phase. It is large if they cancel digits, or use singles."""
        import scipy.ndimage

        matters = np.flatnonzero(self._size > NEGLIGIBLE * self.height)
        chosen = matters[:: 1 + len(matters) // _NOISE_POINTS]
        x, spacing = self._x[chosen], np.gradient(self._x)[chosen]
        found = [np.zeros(len(self._x)), np.zeros(len(self._x))]
        for index, function in enumerate((self._shape, self._phase)):
            if isinstance(function, PythonFunction):
                noise = scipy.ndimage.maximum_filter1d(
                    rounding_errors(function.on_array, x, spacing), 5
                )
                found[index] = np.interp(self._x, x, noise, left=0, right=0)
        return found

    @functools.cached_property
    def kinks(self) -> list[Kink]:
        found = self._survey
        ones = np.ones(len(found.grid))
        kinks = kinks_of(self._shape, found.grid, found.on_grid, ones, self.is_rounded, found.noise)
        for x in _unexplained(found.details, kinks):
            values = defined_values(self._shape, x)
            kinks += kinks_of(self._shape, x, values, np.ones(len(x)), self.is_rounded, found.noise)
        return distinct(kinks)

    @functools.cached_property
    def phase_kinks(self) -> list[Kink]:
        if not self._phase:
            return []
        x, size = self._survey.grid, np.abs(self._survey.on_grid)
        phases = finite_values(self._phase, x, size).real
        error = float((self._function_noise[1] * self._size).max()) / self.height
        kinks = kinks_of(self._phase, x, phases, size / self.height, self.is_rounded, error)
        for x in _unexplained(self._survey.phase_details, kinks + self.kinks):
            size = np.abs(defined_values(self._shape, x))
            phases = defined_values(self._phase, x, size).real
            kinks += kinks_of(self._phase, x, phases, size / self.height, self.is_rounded, error)
        return distinct(kinks)

    def bandwidth(self, fraction: float, eps: float) -> float:
        """The wavenumber past which the data hold less than this fraction of their height."""
        level = fraction * self.height
        of_shape, of_phase = self._bands
        wavenumbers = [band.past(level) for band in of_shape]
        wavenumbers += [band.past(level * eps) for band in of_phase]
        return max(wavenumbers) + self.speed(fraction) / eps

    def packet_bandwidth(self, fraction: float, eps: float) -> float:
        """As `bandwidth`, for the smooth details alone: what a mesh must hold despite a kink."""
        smooth = [one for one in self._survey.details if not _holds(one, self.kinks)]
        own = max((one.band.past(fraction * self.height) for one in smooth), default=0.0)
        return own + self.speed(fraction) / eps

    @functools.cached_property
    def _bands(self) -> tuple[list[Band], list[Band]]:
        """Those of the shape and those of shape · phase, for each island and each detail."""
        of_islands = [self._bands_of(island) for island in self.islands]
        of_shape = [bands[0] for bands in of_islands]
        of_phase = [band for bands in of_islands for band in bands[1:]]
        # No grid resolves a kink, so its own says only how fine that grid is.
        kinks = self.kinks + self.phase_kinks
        for detail in self._survey.details:
            known = any(bands[0].explains(detail.x, detail.values) for bands in of_islands)
            of_shape += [] if known or _holds(detail, kinks) else [detail.band]
        for detail in self._survey.phase_details:
            values = defined_values(self._shape, detail.x)
            known = any(
                bands[1].explains(detail.x, detail.values - values * self._central_phase(island))
                for island, bands in zip(self.islands, of_islands, strict=True)
            )
            of_phase += [] if known or _holds(detail, kinks) else [detail.band]
        return of_shape, of_phase

    def _central_phase(self, island: Island) -> float:
        """That at the peak, which is only a constant factor on u."""
        return self._phases[island.points][self._size[island.points].argmax()]

    def _bands_of(self, island: Island) -> list[Band]:
        low, high = map(float, self._domain or island.ends)
        if island.has_slow_tail:
            left, right = island.core
            margin = _SPECTRUM_CORES / 2 * (right - left)
            low, high = max(low, left - margin), min(high, right + margin)
        size, slope = self._size[island.points], np.gradient(self.values, self._x)[island.points]
        width = size.max() / np.abs(slope).max() if slope.any() else FURTHEST
        span, bands = max(high - low, width), []
        inside = (one for one in self._survey.details if low <= one.band.sharpest <= high)
        noise = max([self._survey.noise + 2.0**-52 * self.height, *(one.noise for one in inside)])
        window = Window(low, high, span)
        for points in (self.points // 8, self.points - 1, 16 * (self.points - 1)):
            x = np.linspace(low - span / 2, high + span / 2, points, endpoint=False)
            values = defined_values(self._shape, x)
            bands = [Band(x, values, window, noise)]
            if self._phase:
                central = self._central_phase(island)
                phases = defined_values(self._phase, x, values * window(x)) - central
                error = noise * abs(central) + float((self._function_noise[1] * self._size).max())
                bands.append(Band(x, values * phases, window, error))
            if x[1] - x[0] < width / 2 and all(band.looks_resolved for band in bands):
                break
            if points > self.points // 8 and (self.kinks or self.phase_kinks or self.is_rounded):
                break
        return bands

    @functools.cached_property
    def fault(self) -> str | None:
        """Why these cannot be initial data, wherever they are taken to end."""
        profile = f"the profile {shown(self._shape.text)}"
        if self._survey.undefined is not None:
            return f"{profile} is undefined or too large at x = {self._survey.undefined:.6g}"
        if not self.height:
            return f"{profile} is zero all the way from x = {self._x[0]:g} to {self._x[-1]:g}"
        if poles := [kink.x for kink in self.kinks if kink.power < 0]:
            return f"{profile} is unbounded near x = {poles[0]:.6g}"
        if not (self._domain or self._decays):
            return (
                f"{profile} does not decay: it must fall far below its peak by |x| = "
                f"{FURTHEST / 2:g}; for periodic data, give a domain"
            )
        if not _SMALLEST <= self.height <= _LARGEST:
            return f"{profile} must have a height between {_SMALLEST:g} and {_LARGEST:g}"
        return self._phase_fault() if self._phase else None

    @property
    def _decays(self) -> bool:
        if isinstance(self._shape, Samples):  # their ends are weighed against the tolerance
            return True
        size, distance = self._size.copy(), np.abs(self._x)
        for island in self.islands:  # a far hump is no tail
            size[island.points] *= island.has_slow_tail
        for detail in self._survey.details:
            if not detail.is_tail:
                size[(detail.x[0] <= self._x) & (self._x <= detail.x[-1])] = 0
        far, near = (size[distance > FURTHEST / n].max(initial=0) for n in (2, 20))
        ends = self._x[[0, -1]]
        if (beyond := np.abs(ends) > 1.01 * FURTHEST).any():  # the last detail may be a step
            further = np.abs(defined_values(self._shape, 4 * ends[beyond]))
            if (further > 1e-14 * self.height + self._size[[0, -1]][beyond] / 2).any():
                return False
        return bool(far < 1e-14 * self.height or far < min(1e-3 * self.height, near / 2))

    def _phase_fault(self) -> str | None:
        assert self._phase
        phase, values = f"the phase {shown(self._phase.text)}", self._phases
        for bad, fault in ((~(np.abs(values) < 1e30), "undefined"), (values.imag != 0, "not real")):
            if bad.any():
                return f"{phase} is {fault} at x = {min(self._x[bad], key=abs):.6g}"
        poles = [kink.x for kink in self.phase_kinks if kink.power < 0]
        return f"{phase} is unbounded near x = {poles[0]:.6g}" if poles else None


def _holds(detail: Detail, kinks: list[Kink]) -> bool:
    return any(detail.x[0] - 1e-6 <= kink.x <= detail.x[-1] + 1e-6 for kink in kinks)


def _unexplained(found: list[Detail], kinks: list[Kink]) -> list[NDArray[np.float64]]:
    """The points of each detail that is not resolved, and yet holds none of the kinks."""
    return [one.x for one in found if not (one.is_resolved or _holds(one, kinks))]


@functools.lru_cache(maxsize=32)
def outline(shape: Shape, phase: Phase = None, domain: Domain | None = None) -> Outline:
    return Outline(shape, phase, domain, FINE)


@functools.lru_cache(maxsize=4096)
@np.errstate(all="ignore")
def _formula_fault(shape: Formula, phase: Formula | None, domain: Domain | None) -> str | None:
    coarse = Outline(shape, phase, domain, COARSE)
    # A narrow hump may lie between the points, and a far one may pass for a tail.
    if coarse.height < _SMALLEST or "does not decay" in (coarse.fault or ""):
        return outline(shape, phase, domain).fault
    return coarse.fault


def fault_of(shape: Shape, phase: Phase, domain: Domain | None) -> str | None:
    """As `Outline.fault`, but quick enough for thousands of formulas."""
    if isinstance(shape, Formula) and not isinstance(phase, PythonFunction):
        return _formula_fault(shape, phase, domain)
    return outline(shape, phase, domain).fault
