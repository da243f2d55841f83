"""Discrete Fourier transforms of any length, in place, on k-limb arrays.

`forward` gives X[m] = Σ x[j] exp(-2πi jm/n) in the order that `modes` lists, and `inverse` undoes
it but for the division by n. Fixed point needs the caller to scale: Σ|x| <= 1 going forward, and
results of at most 1 coming back.
"""

import functools
import math
from collections.abc import Iterator
from typing import Protocol

import gmpy2
import numpy as np
from numpy.typing import NDArray

from sweep.multifloat.array import Array, constants, table_of
from sweep.multifloat.compiler import Call, prepared
from sweep.multifloat.limbs import LANES, power_of_two_above
from sweep.multifloat.passes import ACROSS, forward_passes, inverse_passes
from sweep.multifloat.tables import (
    multiply,
    multiply_by_constant,
    rescale,
    roots_of_unity,
    working_context,
)

_BLOCK = LANES * LANES
_CACHED_BYTES = 16 * 1024  # a block this small stays in the first-level cache through its passes


class Fft(Protocol):
    modes: NDArray[np.int64]

    def forward(self, u: Array) -> None: ...

    def inverse(self, u: Array) -> None: ...

    def calls(self, u: Array, v: Array) -> tuple[Call, Call]:
        """`forward` of u and `inverse` of v, to be repeated."""


@functools.lru_cache(maxsize=4)
def fft_of(size: int, limbs: int) -> Fft:
    """The transform of this length at this precision. The last few are kept, with their tables."""
    return _MixedRadix(size, limbs) if fast_size(size) == size else _Bluestein(size, limbs)


def fast_size(least: float) -> int:
    """The smallest length from `least` up of the form 64 · 2^a 3^b 5^c, with b <= 2 and c <= 1."""
    return min(
        _BLOCK * odd * int(power_of_two_above(max(1, least / (_BLOCK * odd))))
        for odd in (1, 3, 5, 9, 15, 45)
    )


def _radices(length: int) -> list[int]:
    """An odd power of two ends in a pass of radix 8."""
    radices = []
    for radix in (5, 3, 4):
        while length % radix == 0 and length != 8:
            radices.append(radix)
            length //= radix
    return [*radices, 8] if length == 8 else radices


def _output_order(radices: list[int]) -> NDArray[np.int64]:
    order = np.zeros(1, np.int64)
    for radix in reversed(radices):
        order = (np.arange(radix)[:, None] + radix * order).ravel()
    return order


class _MixedRadix:
    def __init__(self, size: int, limbs: int) -> None:
        length = size // LANES
        self._cached_vectors = max(LANES, _CACHED_BYTES // (16 * LANES * limbs))
        along = _output_order(_radices(length))
        self.modes = (along.reshape(-1, 1, LANES) + length * np.arange(LANES)[:, None]).ravel()

        self._first_twiddle: dict[int, int] = {}
        counts: list[NDArray[np.int64]] = []
        for radix, block in self._passes(length):
            self._first_twiddle[block] = sum(map(len, counts))
            powers = np.outer(np.arange(block // radix), np.arange(1, radix))
            counts.append(powers.ravel() * (size // block))
        twiddles = roots_of_unity(np.concatenate(counts), size, limbs).to_limbs()
        across = roots_of_unity(np.outer(along, np.arange(LANES)).ravel(), size, limbs)
        with working_context(limbs):
            third, fifth = 2 * gmpy2.const_pi() / 3, 2 * gmpy2.const_pi() / 5
            sines = [f(m * fifth) for m in (1, 2) for f in (gmpy2.cos, gmpy2.sin)]
            self._arguments = (
                np.array(list(self._schedule(0, length)), np.int64),
                table_of(twiddles),
                across,
                constants([gmpy2.sin(third), *sines, gmpy2.sqrt(0.5)], limbs, parts=1),
            )

    @staticmethod
    def _passes(block: int) -> Iterator[tuple[int, int]]:
        for radix in _radices(block):
            yield radix, block
            block //= radix

    def _schedule(self, start: int, length: int) -> Iterator[tuple[int, ...]]:
        """Depth first, so that each block is finished while it is in the cache."""
        stop, radix = start + length, _radices(length)[0]
        if length > self._cached_vectors and length // radix % LANES == 0:
            yield radix, start, stop, length, self._first_twiddle[length]
            for part in range(start, stop, length // radix):
                yield from self._schedule(part, length // radix)
            return
        for radix, block in self._passes(length):
            yield radix, start, stop, block, self._first_twiddle[block]
        yield ACROSS, start, stop, LANES, 0

    def forward(self, u: Array) -> None:
        forward_passes(u, *self._arguments)

    def inverse(self, u: Array) -> None:
        inverse_passes(u, *self._arguments)

    def calls(self, u: Array, v: Array) -> tuple[Call, Call]:
        tables = self._arguments
        return prepared(forward_passes, u, *tables), prepared(inverse_passes, v, *tables)


class _Bluestein:
    """Any other length, as a convolution with the chirp exp(iπ j²/n) at a fast length."""

    def __init__(self, size: int, limbs: int) -> None:
        self.modes = np.arange(size, dtype=np.int64)
        self._padded = padded = fast_size(2 * size)
        self._inner, self._limbs = _MixedRadix(padded, limbs), limbs
        self._chirp = roots_of_unity(self.modes**2, 2 * size, limbs)

        scale = 1 / power_of_two_above(padded)
        taps = np.zeros((padded, 2, limbs))
        taps[:size] = roots_of_unity(-(self.modes**2), 2 * size, limbs, scale).to_limbs()
        taps[padded - size + 1 :] = taps[size - 1 : 0 : -1]
        response = Array.from_limbs(taps)
        self._inner.forward(response)
        with working_context(limbs):
            factor = constants([1 / gmpy2.mpfr(scale * padded)], limbs, parts=1)
        multiply_by_constant(response, factor)
        rescale(response, 1.0)
        self._response = Array(response.data, padded, table=True)

    def forward(self, u: Array) -> None:
        work = Array.zeros(self._padded, self._limbs)
        multiply(work, u, self._chirp)
        self._inner.forward(work)
        multiply(work, work, self._response)
        self._inner.inverse(work)
        multiply(u, work, self._chirp)

    def inverse(self, u: Array) -> None:
        # With results of at most 1, the coefficients sum to at most √n.
        headroom = power_of_two_above(math.sqrt(len(self.modes)))
        rescale(u, 1 / headroom)
        u.data[:, 1] *= -1
        self.forward(u)
        u.data[:, 1] *= -1
        rescale(u, headroom)

    def calls(self, u: Array, v: Array) -> tuple[Call, Call]:
        return functools.partial(self.forward, u), functools.partial(self.inverse, v)
