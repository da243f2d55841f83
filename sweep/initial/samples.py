"""Data given as values on a uniform grid, and how far those values can be trusted."""

from __future__ import annotations

import dataclasses
import functools
from dataclasses import dataclass, field
from fractions import Fraction

import gmpy2
import numpy as np
import scipy.fft
import scipy.special
from numpy.typing import ArrayLike, NDArray

from sweep.errors import InputError
from sweep.initial.interpolation import interpolated
from sweep.initial.uniform import UNEVENNESS, last_place, uniform_grid
from sweep.inputs.values import Domain
from sweep.numeric import Complexes, Doubles

MIN_SAMPLES, MAX_SAMPLES = 16, 2**22

_NOISY_SHARE = 8  # the top eighth of the spectrum is taken for noise
_NOISE_SPAN = 17  # the number of samples over which the noise is taken as level
_TAPER_WIDTH, _TAPER_CENTRE = 2, 7  # in samples, the second from each end


@dataclass(frozen=True)
class Samples:
    """The trigonometric interpolant: periodic, or tapered at the ends and zero beyond them."""

    start: Fraction
    spacing: Fraction
    content: bytes = field(repr=False)  # complex doubles
    rounding: float  # of a value, relative to it
    jitter: float  # of x
    periodic: bool = False
    exact: bool = False  # the user vouches for every value, so short waves are data and not noise

    text = "given as samples"
    is_plainly_even = False

    @classmethod
    def checked(cls, x: ArrayLike, values: ArrayLike, *, exact: bool = False) -> Samples:
        """From real or complex values at uniform x, rising or falling."""
        x, values = _numbers("x", x, "iuf"), _numbers("values", values, "iufc")
        if x.shape != values.shape or not MIN_SAMPLES <= len(x) <= MAX_SAMPLES:
            raise InputError(
                f"there are {len(values):,} samples at {len(x):,} points; "
                f"give one at each of {MIN_SAMPLES} to {MAX_SAMPLES:,} points"
            )
        if x[0] > x[-1]:
            x, values = x[::-1], values[::-1]
        rounding = 2.0**-52 if exact else last_place(values)
        grid = uniform_grid(x, values.astype(complex), exact=exact)
        content = grid.values.tobytes()
        return cls(grid.start, grid.spacing, content, rounding, grid.jitter, exact=exact)

    @property
    def values(self) -> Complexes:
        return np.frombuffer(self.content, complex)

    @property
    def x(self) -> Doubles:
        return float(self.start) + float(self.spacing) * np.arange(len(self.values))

    @property
    def is_plainly_real(self) -> bool:
        return not self.values.imag.any()

    def on(self, domain: Domain) -> Samples:
        """As periodic data, if they span one period, with or without its second end."""
        length, count = domain[1] - domain[0], len(self.values)
        for points in (count, count - 1):
            if abs(points * self.spacing - length) <= UNEVENNESS * self.spacing + 4 * self.jitter:
                jitter = self.jitter + float(abs(points * self.spacing - length))
                content = self.values[:points].tobytes()
                return dataclasses.replace(
                    self, spacing=length / points, content=content, jitter=jitter, periodic=True
                )
        return self

    @functools.cached_property
    def _tapered(self) -> Complexes:
        if self.periodic:
            return self.values
        index = np.arange(len(self.values))
        inward = np.minimum(index, index[::-1])
        return self.values * scipy.special.erfc((_TAPER_CENTRE - inward) / _TAPER_WIDTH) / 2

    @property
    def cut(self) -> float:
        """The size of what is lost at the ends."""
        return float(np.abs(self.values - self._tapered).max())

    @functools.cached_property
    def noise(self) -> Doubles:
        """The uncertainty of each sample: its rounding, and any noise in the shortest waves."""
        import scipy.ndimage

        u = self._tapered
        short = np.abs(scipy.fft.fftfreq(len(u))) >= (1 - 1 / _NOISY_SHARE) / 2
        seen = np.abs(scipy.fft.ifft(scipy.fft.fft(u) * short)) * np.sqrt(_NOISY_SHARE)
        slope = np.abs(np.gradient(u, float(self.spacing)))
        noise = (0 if self.exact else seen) + self.rounding * np.abs(u) + self.jitter * slope
        return scipy.ndimage.maximum_filter1d(noise, _NOISE_SPAN, mode="wrap")

    def on_array(self, x: Doubles) -> Complexes:
        length = self.spacing * len(self.values)
        inside = self.periodic | ((float(self.start) <= x) & (x < float(self.start + length)))
        values = np.zeros(len(x), complex)
        if inside.any():
            values[inside] = interpolated(self._tapered, self.start, length, x[inside])
        return values

    def on_numbers(self, x: list[gmpy2.mpfr]) -> list[gmpy2.mpc]:
        return list(map(gmpy2.mpc, self.on_array(np.array(x, float)).tolist()))


def _numbers(name: str, given: ArrayLike, kinds: str) -> NDArray[np.number]:
    array = np.asarray(given)
    if array.ndim != 1 or array.dtype.kind not in kinds:
        raise InputError(f"the {name} of the samples must be a one-dimensional array of numbers")
    if np.ma.is_masked(given) or not (np.abs(array) < 1e30).all():
        raise InputError(f"the {name} of the samples must all be finite")
    return array
