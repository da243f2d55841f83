"""Initial data, sampled at working precision."""

import functools
import math
import operator
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import gmpy2
import numpy as np
from numpy.typing import NDArray

from sweep.errors import SweepError
from sweep.initial.doubles import finite_values
from sweep.initial.seam import Blend, Seam, seam_of
from sweep.initial.survey import FINE, survey
from sweep.initial.wave import Wave
from sweep.inputs.exact import to_mpfr
from sweep.inputs.text import shown
from sweep.multifloat.array import Doubles, limbs_of_numbers, round_to_doubles, split, to_numbers
from sweep.multifloat.limbs import power_of_two_above, precision
from sweep.multifloat.tables import working_context
from sweep.scattering.inverse.nsoliton import evaluate, initial_limbs
from sweep.scattering.line import Line
from sweep.scattering.solitons import GivenSolitons, solitons_of
from sweep.solvers.mesh import Mesh, Snapshot
from sweep.solvers.scales import Scales

_MAX_IMAGES = 200
_VANISHED, _PERIODIC = 1e-8, 1e-6  # of the height, and of the data's size beyond the ends
_PROBES = 256  # spread over a fixed mesh, and as many again where |u| is largest
_GOLDEN_RATIO = (1 + math.sqrt(5)) / 2


def held_in_range(values: Doubles, unit: float, margin: float = 1.0) -> tuple[Doubles, float]:
    """The same solution as limbs and a unit that bounds √(Σ|u|²) times the margin."""
    factor = power_of_two_above(max(np.linalg.norm(round_to_doubles(values)) * margin, 2.0**-40))
    return split(values / factor, values.shape[-1]), unit * factor


@dataclass(frozen=True)
class InitialData(Scales):
    def on_array(self, x: NDArray[np.float64]) -> NDArray[Any]:
        """The data in double precision at rising x, not conjugated."""
        source, added = self.source, self.start.perturbation
        if isinstance(source, Wave):
            values = source.on_array(x)
        elif self.profile:
            values = float(self.profile.amplitude) * finite_values(self.profile.shape, x)
        else:
            values = evaluate(solitons_of(source), x, 0.0, 1e-16).u
        return values + finite_values(added, x) if added else values

    @functools.cached_property
    def seam(self) -> Seam:
        assert self.domain
        return seam_of(self.on_array, self.domain, self.outline.points if self.outline else FINE)

    @property
    def fills_its_domain(self) -> bool:
        """Whether the data are periodic by nature, and not just because they vanish at the ends."""
        assert self.domain
        left, right = map(float, self.domain)
        period = (right - left) * np.linspace(0, 1, _PROBES)
        size = min(np.abs(self.on_array(x)).max() for x in (left - period[::-1], right + period))
        return bool(size > _VANISHED * self.height and self.seam.mismatch <= _PERIODIC * size)

    def _unperturbed(self, x: list[Any], limbs: int, negligible: float) -> list[Any]:
        source = self.source
        if profile := self.profile:
            values, function = [0] * len(x), profile.function()
            for _, index in sorted((abs(float(point)), index) for index, point in enumerate(x)):
                # Far out, a formula such as exp(x) / (1 + exp(2x)) overflows instead of vanishing.
                value = function(x[index])
                values[index] = value if value == value else 0
                if abs(value) < negligible:  # and it only falls from here
                    break
            return values
        if isinstance(source, Wave):
            return source.on_numbers(x)
        solitons = solitons_of(source)
        return [solitons.unit * v for v in to_numbers(initial_limbs(solitons, x, limbs + 1))]

    def _values(self, x: list[Any], limbs: int, negligible: float = 0.0) -> list[Any]:
        values = self._unperturbed(x, limbs, negligible)
        if added := self.start.perturbation:
            changes = added.on_numbers(x)
            for point, change in zip(x, changes, strict=True):
                if not abs(change) < 1e100:
                    raise SweepError(
                        f"the perturbation {shown(added.text)} is not finite at x = {point:.6g}"
                    )
            values = list(map(operator.add, values, changes))
        return [gmpy2.mpc(value).conjugate() for value in values] if self.backward else values

    def _periodised(
        self, x: list[Any], period: Fraction, limbs: int, blend: Blend | None
    ) -> list[Any]:
        """Cutting the tails off would leave a kink, whose short waves the instability amplifies."""
        if blend:
            return blend.applied(lambda points: self._values(points, limbs), x)
        values, length = self._values(x, limbs), to_mpfr(period)
        negligible = math.ldexp(self.height, -precision(limbs) - 8)
        for side in (-1, 1):
            for n in range(1, _MAX_IMAGES):
                shift = side * n * length
                image = self._values([point + shift for point in x], limbs, negligible)
                values = list(map(operator.add, values, image))
                if max(map(abs, image)) < 256 * negligible:
                    break
        return values

    def landmarks(self) -> list[float]:
        """Points at which a sharp feature could slip between those of a mesh."""
        shapes = [self.profile.shape] if self.profile else []
        formulas = filter(None, [*shapes, self.start.perturbation])
        points = [x for shape in formulas for x in survey(shape, self.domain, FINE, None).landmarks]
        if isinstance(self.source, GivenSolitons):
            with gmpy2.context(precision=53):
                exponents = solitons_of(self.source).exponents(Line("x", 0.0))
                return points + [float(-shift.real / rate.real) for shift, rate in exponents]
        return points + (self.general.probes if self.general else [0.0])

    def misfit(self, snapshot: Snapshot, blend: Blend | None = None) -> float:
        """The error of periodised samples at the landmarks."""
        mesh = snapshot.mesh
        x = mesh.wrapped(np.array(self.landmarks()))
        with working_context(1):
            exact = self._periodised(list(map(gmpy2.mpfr, x.tolist())), mesh.length, 1, blend)
            return float(np.abs(snapshot.at(x) - list(map(complex, exact))).max())

    def misfit_between_points(self, snapshot: Snapshot) -> float:
        """The error of plain samples between their points, against the peak of the data.

        Samples of too short a wave are those of a long one, so their spectrum does not show it.
        """
        mesh = snapshot.mesh
        spread = np.arange(0, mesh.size, math.ceil(mesh.size / _PROBES))
        cells = np.union1d(spread, np.argsort(np.abs(snapshot.u))[-_PROBES:])
        # Not midpoints, at which every second alias agrees with the wave.
        offsets = (1 + cells) * _GOLDEN_RATIO % 1
        start, end = float(mesh.start), float(mesh.start + mesh.length)
        inside = [point for point in self.landmarks() if start <= point < end]
        x = np.append(start + (cells + offsets) * float(mesh.spacing), inside)
        with working_context(1):
            exact = np.array(self._values(list(map(gmpy2.mpfr, x.tolist())), 1), complex)
        peak = max(np.abs(exact).max(), np.abs(snapshot.u).max())
        return float(np.abs(snapshot.at(x) - exact).max() / (peak or 1))

    def sample(
        self, mesh: Mesh, limbs: int, *, periodise: bool, blend: Blend | None = None
    ) -> tuple[Doubles, float]:
        """The limbs of u / unit, with or without its periodic images, and the unit."""
        with working_context(limbs):
            x = mesh.points()
            if periodise:
                values = self._periodised(x, mesh.length, limbs, blend)
            else:
                values = self._values(x, limbs)
            norm = float(gmpy2.sqrt(gmpy2.fsum([abs(value) ** 2 for value in values])))
            unit = power_of_two_above(max(norm, 1e-100))
            return limbs_of_numbers((gmpy2.mpc(value) / unit for value in values), limbs), unit
