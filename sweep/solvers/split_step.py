"""The split-step method: the two flows of the equation in turn, each solved exactly.

nonlinear   u ← u exp(i |u|² dt / eps)
linear      û ← û exp(-i eps k² dt / 2)
"""

from __future__ import annotations

from fractions import Fraction
from typing import Any

from sweep.errors import SweepError
from sweep.exact import to_mpfr
from sweep.multifloat.array import Array, Doubles, constants
from sweep.multifloat.compiler import kernel
from sweep.multifloat.elementary import cis
from sweep.multifloat.lanes import any_lane
from sweep.multifloat.limbs import power_of_two_above
from sweep.multifloat.number import Values, abs2, carry, enlarge, rounded, shrink
from sweep.multifloat.tables import working_context
from sweep.solvers.mesh import Mesh
from sweep.solvers.spectral import Spectral
from sweep.solvers.splittings import SPLITTINGS, stages

_MAX_GAIN = 2.0**40


@kernel
def _rotate(u: Values, rate: Values, gain: float, scale: float) -> None:
    """u ← scale u exp(i gain rate |u|²), where the gain and the scale are powers of two."""
    for i in range(len(u)):
        z = carry(u[i])
        angle = rate[0] * abs2(z)
        factor, doublings = gain, 0
        while factor > 1 and any_lane(abs2(rounded(angle) * factor) > 1.0):
            factor, doublings = factor / 2, doublings + 1
        u[i] = shrink(z * cis(enlarge(angle, factor), doublings), scale)


class SplitStep:
    def __init__(
        self, mesh: Mesh, eps: Any, *, unit: float, limbs: int, order: int, krasny: float = 0.0
    ) -> None:
        self.spectral = Spectral(mesh, limbs)
        self._eps, self._unit, self._limbs, self._krasny = eps, unit, limbs, krasny
        self._splitting = SPLITTINGS[order]
        self._dt = Fraction(0)
        self._rotations: dict[Fraction, tuple[Array, float]] = {}
        self._propagators: dict[Fraction, tuple[Array, ...]] = {}

    def _rotation(self, weight: Fraction) -> tuple[Array, float]:
        if weight not in self._rotations:
            with working_context(self._limbs):
                rate = to_mpfr(weight * self._dt) * self._unit**2 / self._eps
                gain = power_of_two_above(max(1.0, abs(float(rate))))
                if gain > _MAX_GAIN:
                    raise SweepError("dt is so long that a step turns the phase by over 1e9")
                self._rotations[weight] = constants([rate / gain], self._limbs, parts=1), gain
        return self._rotations[weight]

    def _propagator(self, weight: Fraction) -> tuple[Array, ...]:
        if weight not in self._propagators:
            with working_context(self._limbs):
                eps_time = self._eps * to_mpfr(weight * self._dt)
            self._propagators[weight] = self.spectral.propagator(eps_time)
        return self._propagators[weight]

    def advance(self, values: Doubles, dt: Fraction, steps: int) -> Doubles:
        """Take steps from the limbs of u / unit."""
        if dt != self._dt:
            self._dt, self._rotations, self._propagators = dt, {}, {}
        u, scale = Array.from_limbs(values), 1 / self.spectral.headroom
        merged = 1 if self._krasny else steps
        program = [
            (*self._rotation(rotation), self._propagator(dispersion))
            for rotation, dispersion in stages(self._splitting, merged)
        ]
        closing = self._rotation(self._splitting.rotations[-1])
        for _ in range(steps // merged):
            for rate, gain, propagator in program:
                _rotate(u, rate, gain, scale)
                u = self.spectral.disperse(u, propagator)
            _rotate(u, *closing, 1.0)
            if self._krasny:
                self.spectral.krasny_filter(u, self._krasny / self._unit)
        return u.to_limbs()
