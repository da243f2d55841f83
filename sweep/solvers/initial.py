"""Initial data, sampled at working precision."""

import functools
import itertools
import math
from dataclasses import dataclass
from typing import Any

import gmpy2
import numpy as np

from sweep.errors import SweepError
from sweep.exact import shown, to_mpfr
from sweep.multifloat.array import Doubles, limbs_of_numbers, round_to_doubles, split, to_numbers
from sweep.multifloat.limbs import power_of_two_above, precision
from sweep.multifloat.tables import working_context
from sweep.scattering.nsoliton import initial_limbs, support
from sweep.scattering.solitons import Ensemble, Source, solitons_of
from sweep.solvers.mesh import Mesh
from sweep.solvers.perturbation import perturbation_support
from sweep.solvers.settings import Start

_MAX_IMAGES = 200


def held_in_range(values: Doubles, unit: float, margin: float = 1.0) -> tuple[Doubles, float]:
    """The same solution as limbs and a unit that bounds √(Σ|u|²) times the margin."""
    factor = power_of_two_above(max(np.linalg.norm(round_to_doubles(values)) * margin, 2.0**-40))
    return split(values / factor, values.shape[-1]), unit * factor


@dataclass(frozen=True)
class InitialData:
    source: Source
    start: Start

    def eps(self) -> Any:
        """At the precision of the gmpy2 context."""
        source = self.source
        return source.profile.eps(source.N) if isinstance(source, Ensemble) else to_mpfr(source.eps)

    @property
    def even(self) -> bool:
        added = self.start.perturbation
        return isinstance(self.source, Ensemble) and (added is None or added.is_plainly_even)

    @functools.cached_property
    def height(self) -> float:
        """The scale of |u|."""
        source, added = self.source, self.start.perturbation
        extra = perturbation_support(added, math.inf).height if added else 0.0
        if isinstance(source, Ensemble):
            return source.profile.height + extra
        return 2 * float(source.eigenvalues[0].imag) + extra

    @property
    def width(self) -> float:
        if isinstance(self.source, Ensemble):
            return self.source.profile.width
        return self.source.N * float(self.eps()) / self.height

    @property
    def speed(self) -> float:
        """The speed of the fastest soliton."""
        if isinstance(self.source, Ensemble):
            return 0.0
        return max(2 * abs(float(value.real)) for value in self.source.eigenvalues)

    def reach(self, level: float, duration: float) -> tuple[float, float]:
        """An interval outside which |u| is expected to stay below the level."""
        source, added = self.source, self.start.perturbation
        depth = math.log(self.height / level)
        if isinstance(source, Ensemble) and self.start.initial == "profile":
            ends = [sign * source.profile.extent(math.exp(-depth)) for sign in (-1, 1)]
            wavenumber = depth / source.profile.width
        else:
            solitons = solitons_of(source)
            ends = [end for t in (0, duration) for end in support(solitons, t, -math.log(level))]
            wavenumber = 0.0
        if added:
            found = perturbation_support(added, level)
            ends += found.ends
            wavenumber = max(wavenumber, depth / found.width)
        radiation = wavenumber * float(self.eps()) * duration
        return min(ends) - radiation, max(ends) + radiation

    def _values(self, x: list[Any], limbs: int) -> list[Any]:
        source, added = self.source, self.start.perturbation
        if isinstance(source, Ensemble) and self.start.initial == "profile":
            # Far out, a formula such as exp(x) / (1 + exp(2x)) overflows instead of vanishing.
            values = [v if v == v else 0 for v in map(source.profile.function(), x)]
        else:
            solitons = solitons_of(source)
            values = [solitons.unit * v for v in to_numbers(initial_limbs(solitons, x, limbs + 1))]
        if not added:
            return values
        changes = list(map(added.function(), x))
        for point, change in zip(x, changes, strict=True):
            if not abs(change) < 1e100:
                raise SweepError(
                    f"the perturbation {shown(added.text)} is not finite at x = {point:.6g}"
                )
        return [value + change for value, change in zip(values, changes, strict=True)]

    def sample(self, mesh: Mesh, limbs: int, *, periodise: bool) -> tuple[Doubles, float]:
        """The limbs of u / unit, and the unit.

        Cutting the tails off leaves a kink, whose short waves the instability amplifies. Adding
        the periodic images instead keeps the data analytic.
        """
        with working_context(limbs):
            x, length = mesh.points(), to_mpfr(mesh.length)
            values = self._values(x, limbs)
            negligible = math.ldexp(self.height, -precision(limbs))
            for side in (-1, 1) if periodise else ():
                for n in itertools.islice(itertools.count(1), _MAX_IMAGES):
                    image = self._values([point + side * n * length for point in x], limbs)
                    values = [value + extra for value, extra in zip(values, image, strict=True)]
                    if max(map(abs, image)) < negligible:
                        break
            norm = float(gmpy2.sqrt(gmpy2.fsum([abs(value) ** 2 for value in values])))
            unit = power_of_two_above(max(norm, 1e-100))
            return limbs_of_numbers((gmpy2.mpc(value) / unit for value in values), limbs), unit
