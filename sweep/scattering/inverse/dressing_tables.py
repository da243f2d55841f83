"""What the dressing needs that depends on neither x nor t, for each block of its steps."""

import functools
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import gmpy2
import numpy as np
from gmpy2 import mpc, mpfr

from sweep.multifloat.array import Array, limbs_of_numbers, table_of
from sweep.multifloat.limbs import precision
from sweep.multifloat.long import LongArray
from sweep.multifloat.number import Values
from sweep.multifloat.tables import working_context
from sweep.numeric import BigNumber, Doubles
from sweep.scattering.discrete import Solitons
from sweep.scattering.inverse.blocks import MAX_STEPS, by_parity, symmetric_functions
from sweep.scattering.inverse.couplings import Couplings

_FEWEST_FOR_A_BLOCK = 10
_FEWEST_FOR_A_KERNEL = 64  # solitons, for their couplings to repay loading it
_MOST_LONG_STEPS = 16
_MOST_KEPT_BYTES = 2e8


@dataclass(frozen=True)
class Stage:
    """The steps n in range(first, stop), taken in fixed point at one precision."""

    first: int
    stop: int
    limbs: int
    in_blocks: bool = False  # for imaginary eigenvalues only


@dataclass(frozen=True)
class Block:
    """Steps that `dress` takes on the v_k with k < end, and `apply_block` on any others."""

    first: int
    stop: int
    end: int
    for_dress: tuple[Values, ...]
    for_block: tuple[Values, ...] = ()
    half: int = 0  # of a row of the weights


def _parts(values: Sequence[BigNumber]) -> int:
    return 2 if values and isinstance(values[0], gmpy2.mpc) else 1


def limbs_of(values: Sequence[BigNumber], limbs: int) -> Doubles:
    return limbs_of_numbers(values or [gmpy2.mpfr(0)], limbs, parts=_parts(values))


def long_table(values: Sequence[BigNumber], bits: int) -> LongArray:
    return LongArray.of(values or [0.0], bits, parts=_parts(values))


def _poles(solitons: Solitons, direction: int) -> list[mpc]:
    return [solitons.eigenvalues[k] for k in solitons.order[::direction]]


def _for_dress(solitons: Solitons, poles: Sequence[mpc], steps: int) -> tuple[list[BigNumber], ...]:
    """The strengths of the first steps, and their couplings to the poles that follow."""
    couplings = []
    for n, pivot in enumerate(poles[:steps]):
        if solitons.on_axis:  # real couplings halve their products
            couplings += [2 * pivot.imag / (other.imag + pivot.imag) for other in poles[n + 1 :]]
        else:
            mirrored = pivot.conjugate()
            couplings += [(pivot - mirrored) / (other - mirrored) for other in poles[n + 1 :]]
    return _strengths(solitons, poles[:steps]), couplings


def _strengths(solitons: Solitons, poles: Sequence[mpc]) -> list[mpfr]:
    return [-4 * pole.imag / solitons.unit for pole in poles]


def _cuts(first: int, stop: int, N: int, longest: int) -> Iterator[tuple[int, int, int]]:
    """The first, stop and end of each block."""
    while first < stop:
        if N - first <= _FEWEST_FOR_A_BLOCK or stop - first < 2:
            yield first, stop, N
            return
        # Making a polynomial costs the square of its degree, so about √(N - first) is best.
        count = math.ceil((stop - first) / min(longest, math.isqrt(N - first) + 1))
        end = first + math.ceil((stop - first) / count)
        yield first, end, end
        first = end


@functools.lru_cache(maxsize=48)
def blocks_of(solitons: Solitons, direction: int, stage: Stage) -> list[Block]:
    poles, blocks, N = _poles(solitons, direction), [], solitons.N
    cuts = _cuts(stage.first, stage.stop, N, MAX_STEPS)

    def tables(*lists: Sequence[BigNumber]) -> tuple[Array, ...]:
        return tuple(table_of(limbs_of(values, stage.limbs)) for values in lists)

    with working_context(stage.limbs):
        if not solitons.on_axis and N - stage.first > _FEWEST_FOR_A_KERNEL:
            rest, steps = poles[stage.first :], stage.stop - stage.first
            couplings = Couplings(rest, precision(stage.limbs) + 8).in_limbs(steps, stage.limbs)
            for_dress = (*tables(_strengths(solitons, rest[:steps])), table_of(couplings))
            return [Block(stage.first, stage.stop, N, for_dress)]
        for first, stop, end in cuts if stage.in_blocks else [(stage.first, stage.stop, N)]:
            for_dress = tables(*_for_dress(solitons, poles[first:end], stop - first))
            if end == N:
                blocks.append(Block(first, stop, end, for_dress))
                continue
            e, shares = symmetric_functions([pole.imag for pole in poles[first:end]])
            weights, half = [], (len(e) + 1) // 2
            for pole in poles[end:]:
                terms = [value / pole.imag**d for d, value in enumerate(e)]
                total = gmpy2.fsum(terms)
                weights += by_parity([term / total for term in terms], half)
            for_block = (*tables(shares, weights, []), 0)
            blocks.append(Block(first, stop, end, for_dress, for_block, half))
    return blocks


def _longest_long_block(N: int) -> int:
    return min(_MOST_LONG_STEPS, math.isqrt(N) * 2 // 3 + 2)


@functools.lru_cache(maxsize=16)
def most_cancelled_bits(solitons: Solitons) -> float:
    """log₂ of the most by which one block of `long_blocks` can shrink a v_k."""
    N, factors = solitons.N, solitons.log2_factors()[np.ix_(solitons.order, solitons.order)]
    before = np.tril(factors, -1)
    cuts = _cuts(0, N, N, _longest_long_block(N))
    return max(float(before[:, first:stop].sum(axis=1).max()) for first, stop, _ in cuts)


def long_blocks(solitons: Solitons) -> Iterable[Block]:
    """The blocks for long numbers, at the full precision of the data."""
    # Off the axis the couplings of every pair are needed, which can be too many to keep.
    size = 0 if solitons.on_axis else solitons.N**2 * (solitons.bits / 5 + 100)
    return _kept_long_blocks(solitons) if size < _MOST_KEPT_BYTES else _long_blocks(solitons)


@functools.lru_cache(maxsize=4)
def _kept_long_blocks(solitons: Solitons) -> list[Block]:
    return list(_long_blocks(solitons))


def _long_blocks(solitons: Solitons) -> Iterator[Block]:
    poles, N, bits = _poles(solitons, 1), solitons.N, solitons.bits
    longest = _longest_long_block(N)
    if not solitons.on_axis:
        couplings = Couplings(poles, bits)
        for first, stop, _ in _cuts(0, N, N, longest):
            with gmpy2.context(precision=bits + 32):
                strengths = long_table(_strengths(solitons, poles[first:stop]), bits)
            yield Block(first, stop, N, (strengths, couplings.table(first, stop)), half=1)
        return
    half, powers = longest // 2 + 1, []
    with gmpy2.context(precision=bits + 32):
        for pole in poles:
            powers += by_parity([pole.imag**-d for d in range(longest + 1)], half)
    weights = long_table(powers, bits)
    for first, stop, end in _cuts(0, N, N, longest):
        with gmpy2.context(precision=bits + 32):
            for_dress = _for_dress(solitons, poles[first:end], stop - first)
            e, shares = symmetric_functions([pole.imag for pole in poles[first:stop]])
        tables = tuple(long_table(values, bits) for values in for_dress)
        for_block = (long_table(shares, bits), weights, long_table(e, bits), 1) if end < N else ()
        yield Block(first, stop, end, tables, for_block, half)
