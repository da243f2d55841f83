"""Adding a bell shape's radiation to its solitons, on grids that are refined until two agree."""

import functools
import math

import numpy as np

from sweep.numeric import Complexes, Doubles
from sweep.scattering.direct.bell.reflection import Continuum
from sweep.scattering.discrete import Solitons
from sweep.scattering.inverse.evaluation import spread
from sweep.scattering.inverse.radiation import Radiation
from sweep.scattering.inverse.real_axis import Axis

_GROWTH = 1.3  # of the nodes, from one grid to the next
_MOST_GRIDS = 16
_MOST_KEPT_NODES = 1000
_SAMPLE = 8  # points on which two grids are compared
_SAMPLE_SAFETY = 4  # for the points that are not among them
_NO_PROBES = np.zeros(0, complex)
_FRONT_SAFETY = 1.25  # on how far the fastest radiation has come


class RadiationStep:
    def __init__(self, continuum: Continuum, solitons: Solitons, aim: float) -> None:
        self._continuum, self._aim, self._eps = continuum, aim, float(solitons.eps)
        self._heights = solitons.doubles().imag[solitons.order] if solitons.N else np.zeros(0)
        b, height, N = continuum.b, continuum.profile.height, continuum.N
        weight = 2 * self._eps / math.pi  # at most the change in u for a unit area of b
        self.reach = b.reach(aim / weight)  # in κ
        self._depth = math.log(max(height / aim, 1e4))
        # Where |b| nears 1 its error counts for more, in r and in the constants.
        peak = b.errors[0] * math.tan(math.pi * N) ** 2 * height
        self._kept_grid = functools.lru_cache(maxsize=6)(self._grid)
        self.data_error = aim + weight * b.error_area / 2 + peak / N / 4

    def add_to(self, u: Complexes, reflections: Complexes, x: Doubles, t: Doubles) -> float:
        """Turn the solitons' u into the whole, and return the error that this adds."""
        frequencies = np.where(np.abs(x) < self.front(t), self._frequencies(x, t), 0)
        error = 0.0
        u[frequencies == 0] = 0
        highest = frequencies.max(initial=1e-300)
        octaves = np.floor(np.log2(highest / np.maximum(frequencies, 1e-300)))
        for octave in np.unique(octaves[frequencies > 0]):
            some = (octaves == octave) & (frequencies > 0)
            added, _, more = self._converged(reflections[some], x[some], t[some], _NO_PROBES)
            u[some] += added
            error = max(more, error)
        return error

    def at(
        self, reflections: Complexes, x: Doubles, t: Doubles, nodes: Complexes
    ) -> tuple[Complexes, Complexes, float]:
        """At points near each other: its part of u, its factor E of T, and their error.

        E is over (point, node, row, column), for nodes beyond the reach.
        """
        u, rows, error = self._converged(reflections, x, t, np.concatenate([nodes, nodes.conj()]))
        first, mirrored = np.split(rows.transpose(0, 2, 1), 2, axis=1)
        return u, np.stack([first, mirrored[..., ::-1].conj() * [-1, 1]], axis=2), error

    def _travel(self, t: Doubles) -> Doubles:
        return 2 * self._eps * self.reach * np.abs(t)

    def front(self, t: Doubles) -> Doubles:
        """The |x| ahead of the fastest radiation, where u = 0.

        There the tails of the solitons are cancelled, but for those steeper than exp(-2 κ x).
        """
        start = self._continuum.profile.extent(1e-2 * math.exp(-self._depth))
        return _FRONT_SAFETY * (start + self._travel(t)) + self._depth / self.reach

    def _frequencies(self, x: Doubles, t: Doubles) -> Doubles:
        """In κ, of the jump at the grid's ends."""
        own = min(2 * self._continuum.profile.width, 20 / self.reach)
        return 2 * (np.abs(x) + self._travel(t) + own)

    def _converged(
        self, reflections: Complexes, x: Doubles, t: Doubles, probes: Complexes
    ) -> tuple[Complexes, Complexes, float]:
        """As `Radiation.at`."""
        sample, frequency = spread(len(x), _SAMPLE), self._frequencies(x, t).max()
        grid = self._grid
        if len(x) <= _SAMPLE and frequency * self.reach < _MOST_KEPT_NODES:
            # Making a grid costs more than so few points do, so small ones are used again.
            grid, frequency = self._kept_grid, _GROWTH ** math.ceil(math.log(frequency, _GROWTH))
        last, change = np.full(len(sample), np.inf + 0j), math.inf
        for factor in _GROWTH ** np.arange(_MOST_GRIDS):
            radiation = grid(frequency, factor)
            points = reflections[sample], x[sample], t[sample]
            u, rows, error = radiation.at(*points, self._aim / 8, probes)
            last, change = u, _SAMPLE_SAFETY * float(np.abs(u - last).max())
            if change <= max(2 * self._aim, self.data_error):
                break
        if len(sample) < len(x):
            u, rows, error = radiation.at(reflections, x, t, self._aim, probes)
        return u, rows, error + change

    def _grid(self, frequency: float, factor: float) -> Radiation:
        # The rule's error is exp(-π² crowding / 2), from singularities on the imaginary axis.
        crowding = factor * 2 * self._depth / math.pi**2
        density = factor * frequency / math.pi
        axis = Axis(self.reach, density, crowding, self._continuum.finest_scale)
        return Radiation(axis, self._continuum.b, self._heights, self._eps)
