"""The split-step method: the two flows of the equation in turn, each solved exactly.

nonlinear   u ← u exp(i |u|² dt / eps)
linear      û ← û exp(-i eps k² dt / 2)
"""

from __future__ import annotations

import functools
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
from sweep.solvers.spectral import Spectral
from sweep.solvers.splittings import SPLITTINGS, merged_stages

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
        self, spectral: Spectral, eps: Any, *, unit: float, order: int, krasny: float = 0.0
    ) -> None:
        self.spectral, self._splitting = spectral, SPLITTINGS[order]
        self._eps, self._unit, self._krasny = eps, unit, krasny
        self._dt = Fraction(0)
        self._stages: list[list[tuple[Array, float, tuple[Array, ...]]]] = []

    def _rotation(self, weight: Fraction) -> tuple[Array, float]:
        with working_context(self.spectral.limbs):
            rate = to_mpfr(weight * self._dt) * self._unit**2 / self._eps
            gain = power_of_two_above(max(1.0, abs(float(rate))))
            if gain > _MAX_GAIN:
                raise SweepError("dt is so long that a step turns the phase without limit")
            return constants([rate / gain], self.spectral.limbs, parts=1), gain

    def _propagator(self, weight: Fraction) -> tuple[Array, ...]:
        with working_context(self.spectral.limbs):
            return self.spectral.propagator(self._eps * to_mpfr(weight * self._dt))

    def _prepare(self, dt: Fraction) -> None:
        self._dt, self._stages = dt, []
        rotation, propagator = functools.cache(self._rotation), functools.cache(self._propagator)
        self._closing = rotation(self._splitting.rotations[-1])
        self._stages = [
            [(*rotation(b), propagator(a)) for b, a in part]
            for part in merged_stages(self._splitting)
        ]

    def advance(self, values: Doubles, dt: Fraction, steps: int) -> Doubles:
        """Take steps from the limbs of u / unit."""
        if dt != self._dt:
            self._prepare(dt)
        u, scale = Array.from_limbs(values), 1 / self.spectral.headroom
        together = 1 if self._krasny else steps
        opening, repeated, ending = self._stages
        program = opening + repeated * (together - 1) + ending
        for _ in range(steps // together):
            for rate, gain, propagator in program:
                _rotate(u, rate, gain, scale)
                u = self.spectral.disperse(u, propagator)
            _rotate(u, *self._closing, 1.0)
            if self._krasny:
                self.spectral.krasny_filter(u, self._krasny / self._unit)
        return u.to_limbs()
