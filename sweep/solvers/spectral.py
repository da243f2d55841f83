"""The linear flow, the Krasny filter and mesh refinement: what is done in Fourier space.

A solution is held as u / unit, where the unit bounds √(Σ|u|²). Mass is conserved, so neither u nor,
after a division by `Spectral.headroom`, its transform can ever leave the range of fixed point.

On an even mesh of n points, u = Σ c_|m| exp(2πi mx/length) over |m| < n, and with φ = exp(iπ/2n)
the transform of the samples is n (φ^m c_m + φ^(m-n) c_(n-m)). So modes m and n - m go in pairs.
"""

from __future__ import annotations

import functools
import math
from typing import Any

import gmpy2
import numpy as np

from sweep.exact import to_mpfr
from sweep.multifloat.array import Array, Doubles, constants, round_to_doubles, split
from sweep.multifloat.compiler import kernel
from sweep.multifloat.fft import transform
from sweep.multifloat.lanes import gather
from sweep.multifloat.limbs import power_of_two_above
from sweep.multifloat.number import Values, abs2, carry, rounded, where
from sweep.multifloat.tables import (
    multiply,
    multiply_by_constant,
    phase_factors,
    rescale,
    roots_of_unity,
    working_context,
)
from sweep.solvers.mesh import Mesh


@kernel
def _mix_pairs(out: Values, u: Values, own: Values, other: Values, partner: Any) -> None:
    for i in range(len(u)):
        out[i] = u[i] * own[i] + gather(u, partner, i) * other[i]


@kernel
def _drop_small(u: Values, threshold: float) -> None:
    for i in range(len(u)):
        u[i] = where(abs2(rounded(carry(u[i]))) > threshold * threshold, u[i], 0.0)


def _product(a: Doubles, b: Doubles) -> Doubles:
    out = Array.from_limbs(a)
    multiply(out, out, Array.from_limbs(b, table=True))
    return out.to_limbs()


class Spectral:
    def __init__(self, mesh: Mesh, limbs: int) -> None:
        self.mesh, self.limbs = mesh, limbs
        self.headroom = power_of_two_above(math.sqrt(mesh.size))
        self._fft = transform(mesh.size, limbs)
        self._modes = self._fft.modes
        self._scale = power_of_two_above(self.headroom / mesh.size)
        with working_context(limbs):
            undo = gmpy2.mpfr(self.headroom) / mesh.size
            self._undo = constants([undo], limbs, parts=1)
            self._rest_of_undo = constants([undo / self._scale], limbs, parts=1)
        if mesh.even:
            self._partner = np.argsort(self._modes)[-self._modes]
            self._phi_powers = roots_of_unity(-np.arange(2 * mesh.size + 1), 4 * mesh.size, limbs)
            self._twist = self._phi(2 * self._modes)
            self._spare = Array.zeros(mesh.size, limbs)

    def _phi(self, powers: Any, scale: float = 1.0) -> Doubles:
        """scale φ^power, for powers in [-n, 2n]."""
        values = self._phi_powers[np.abs(powers)]
        values[powers < 0, 1] *= -1
        return split(values * scale, self.limbs)

    def propagator(self, eps_time: Any) -> tuple[Array, ...]:
        """The tables with which `disperse` multiplies mode k by exp(-i eps_time k² / 2)."""
        size, modes = self.mesh.size, self._modes
        with working_context(self.limbs):
            angle = -eps_time * (2 * gmpy2.const_pi() / to_mpfr(self.mesh.length)) ** 2 / 2
        counts = np.arange(self.mesh.resolution // 2 + 1) ** 2
        scale = self._scale / 2 if self.mesh.even else self._scale
        factors = Array.from_limbs(phase_factors(counts, angle, self.limbs, scale))
        multiply_by_constant(factors, self._rest_of_undo)
        by_mode = factors.to_limbs()
        if self.mesh.even:
            own, other = by_mode[modes], by_mode[size - modes]
            tables = [own + other, _product(own - other, self._twist)]
        else:
            tables = [by_mode[np.minimum(modes, size - modes)]]
        return tuple(Array.from_limbs(split(table, self.limbs), table=True) for table in tables)

    def disperse(self, u: Array, propagator: tuple[Array, ...]) -> Array:
        """The linear flow of u, which comes already divided by the headroom and is used up."""
        self._fft.forward(u)
        if self.mesh.even:
            u = self._mixed(u, *propagator)
        else:
            multiply(u, u, *propagator)
        self._fft.inverse(u)
        return u

    def _mixed(self, u: Array, own: Array, other: Array) -> Array:
        out, self._spare = self._spare, u
        _mix_pairs(out, u, own, other, self._partner)
        return out

    def _transformed(self, u: Array) -> Array:
        rescale(u, 1 / self.headroom)
        self._fft.forward(u)
        return u

    def krasny_filter(self, u: Array, threshold: float) -> None:
        """Zero each coefficient of the unnormalised DFT that is below the threshold."""
        _drop_small(self._transformed(u), threshold / self.headroom)
        multiply_by_constant(u, self._undo)
        self._fft.inverse(u)

    @functools.cached_property
    def _unpairing(self) -> list[Array]:
        powers = (-self._modes, self._modes)
        return [Array.from_limbs(self._phi(power, 0.5), table=True) for power in powers]

    def _unordered(self, values: Doubles) -> Doubles:
        u = self._transformed(Array.from_limbs(values))
        if self.mesh.even:
            u = self._mixed(u, *self._unpairing)
        multiply_by_constant(u, self._undo)
        return u.to_limbs()

    def coefficients(self, values: Doubles) -> Doubles:
        """Fourier coefficients in natural order, or c_m for an even mesh; limbs from limbs."""
        return self._unordered(values)[np.argsort(self._modes)]

    def samples(self, coefficients: Doubles) -> Doubles:
        """The values on this mesh, from the `coefficients` of a coarser one."""
        size, count, modes = self.mesh.size, len(coefficients), self._modes
        c = np.zeros((size + 1, 2, self.limbs))
        if self.mesh.even:
            c[:count] = coefficients
            own, other = self._phi(modes), self._phi(modes - size)
            spectrum = _product(c[modes], own) + _product(c[size - modes], other)
        else:
            c[np.r_[: count // 2, size - count // 2 : size]] = coefficients
            spectrum = c[modes]
        u = Array.from_limbs(spectrum)
        self._fft.inverse(u)
        return u.to_limbs()

    def tail(self, values: Doubles) -> float:
        """The sum of the moduli of the coefficients in the top sixteenth of the wavenumbers."""
        size = self.mesh.size
        top = self._modes >= size * 15 // 16
        if not self.mesh.even:
            top = np.minimum(self._modes, size - self._modes) >= size * 15 // 32
        return float(np.abs(round_to_doubles(self._unordered(values)[top])).sum())
