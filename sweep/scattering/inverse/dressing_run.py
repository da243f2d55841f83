"""Running the dressing at a given precision: its scaling, its work arrays and its batches."""

import functools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import gmpy2
import numpy as np
from gmpy2 import mpc, mpfr

from sweep.multifloat.array import Array, table_of
from sweep.multifloat.compiler import Call, prepared
from sweep.multifloat.limbs import LANES
from sweep.multifloat.long import LongArray
from sweep.multifloat.number import Values
from sweep.multifloat.tables import working_context
from sweep.numeric import BigNumber, Complexes, Doubles
from sweep.scattering.discrete import Solitons
from sweep.scattering.inverse.blocks import apply_block
from sweep.scattering.inverse.dressing import dress, drop_limbs, starting_vectors, to_doubles
from sweep.scattering.inverse.dressing_tables import (
    Block,
    Stage,
    blocks_of,
    limbs_of,
    long_blocks,
    long_table,
)
from sweep.scattering.line import Line

_BATCH_BYTES = 2**18  # of the vectors v_k, to stay in the second-level cache


@dataclass(frozen=True)
class Dressing:
    """The evaluation of u along a line, for |s| up to `span`, a power of two.

    Arguments are s / span and results are u / `solitons.unit`, which keeps both in fixed point.
    Where an array of `reflections` is given, over (point, step, 2), it is filled with the first row
    of each step's reflection.
    """

    solitons: Solitons
    line: Line
    span: float
    direction: int = 1  # -1 reverses the order of the solitons, with quite different rounding
    _made: dict[object, list[Doubles]] = field(default_factory=dict, compare=False)
    _long: dict[object, "LongWork"] = field(default_factory=dict, compare=False)

    @functools.cached_property
    def doublings(self) -> int:
        """Enough to bring every exponent within 1/32, where the Taylor series is short."""
        with gmpy2.context(precision=53):
            largest = max(
                abs(p) + abs(q) * self.span for p, q in self.solitons.exponents(self.line)
            )
            return max(0, math.ceil(float(gmpy2.log2(largest))) + 5)

    @functools.cached_property
    def log_ratios(self) -> tuple[Doubles, Doubles]:
        """The starting v_k have log |v₂ / v₁| = first + second · s."""
        with gmpy2.context(precision=53):
            first, second = np.array(self.solitons.exponents(self.line), complex).real.T
        return first, second

    @property
    def has_real_rates(self) -> bool:
        return self.solitons.on_axis and self.line.along == "x"

    def _starting_values(self) -> tuple[list[BigNumber], ...]:
        """The offsets, rates and phases, by eigenvalue."""
        lines, reduction = self.solitons.exponents(self.line), 2**self.doublings
        return (
            [p.real / reduction for p, _ in lines],
            [(q.real if self.has_real_rates else q) * self.span / reduction for _, q in lines],
            [gmpy2.mpc(*gmpy2.sin_cos(p.imag)[::-1]) for p, _ in lines],
        )

    def _starting_tables(self, limbs: int) -> list[Array]:
        # A copy that goes in the other direction shares them.
        key = self.solitons.bits, self.line, self.span, limbs
        if key not in self._made:
            with working_context(limbs):
                self._made[key] = [limbs_of(values, limbs) for values in self._starting_values()]
        order = self.solitons.order[:: self.direction]
        return [table_of(values[order]) for values in self._made[key]]

    @functools.cached_property
    def long_starting_tables(self) -> list[LongArray]:
        bits, order = self.solitons.bits, self.solitons.order
        with gmpy2.context(precision=bits + 32):
            values = self._starting_values()
        return [long_table([column[k] for k in order], bits) for column in values]

    def in_limbs(
        self, s: Doubles, stages: Sequence[Stage], reflections: Complexes | None = None
    ) -> Doubles:
        """Limbs of the last stage from limbs of the first, in the shape of `Array.to_limbs`."""
        N, limbs = self.solitons.N, stages[0].limbs
        starting = self._starting_tables(limbs)
        points = Array.from_limbs(s, table=True)
        batch = min(points.length, max(1, _BATCH_BYTES // (32 * LANES * N * limbs)))
        decay = Array.zeros(LANES * N, limbs, parts=1 if self.has_real_rates else 2, table=True)
        calls: list[Call] = []
        earlier: list[Array] = []
        vectors = []
        for stage in stages:
            sizes = points.length, N, 4, batch * N, batch * N
            u, removed, matrix, *v = (_work(size, stage.limbs) for size in sizes)
            if earlier:
                steps = [(drop_limbs, u, *v, *earlier, stage.first, N)]
            else:
                steps = [(starting_vectors, *v, decay, points, *starting, self.doublings)]
            for block in blocks_of(self.solitons, self.direction, stage):
                steps += _steps(block, u, v, removed, _work(4 * block.half, stage.limbs), matrix)
            calls += [prepared(*step, integers=2) for step in steps]
            earlier = [u, *v]
            vectors.append((stage.first, stage.stop, v))
        for start in range(0, points.length, batch):
            stop = min(start + batch, points.length)
            for call in calls:
                call(start, stop)
            if reflections is not None:
                _copy_reflections(reflections[start * LANES : stop * LANES], vectors, width=1)
        return u.to_limbs()[: len(s)]

    def in_long(
        self, s: Sequence[mpfr], bits: Sequence[int], reflections: Complexes | None = None
    ) -> list[mpc]:
        """At a few points close together, with the bits given for each step; in gmpy2 numbers."""
        assert max(bits) + self.doublings <= self.solitons.bits and self.direction == 1
        width = -(-len(s) // LANES)
        key = self.solitons.bits, width
        if key not in self._long:
            self._long[key] = LongWork(self, width)
        u = self._long[key].at(s, bits)
        if reflections is not None:
            reflections[:] = self._long[key].reflections(len(s))
        return u


class LongWork:
    """The arrays for one batch of long numbers, and the calls on them."""

    def __init__(self, dressing: Dressing, width: int) -> None:
        self._solitons, self._doublings, self._width = dressing.solitons, dressing.doublings, width
        self._arrays: list[LongArray] = []
        N = dressing.solitons.N
        self._u, self._points = self._new(1), self._new(1, parts=1)
        self.vectors = [self._new(N), self._new(N)]
        self._removed, self._matrix = self._new(N), self._new(4)
        self._columns: LongArray | None = None
        # The decays are done with before anything is removed, so complex ones can lie there.
        decay = self._new(N, parts=1) if dressing.has_real_rates else self._removed
        tables = *dressing.long_starting_tables, self._doublings
        self._start = prepared(starting_vectors, *self.vectors, decay, self._points, *tables, 0, 1)
        self._calls: dict[int, list[Call]] = {}

    def _new(self, length: int, parts: int = 2) -> LongArray:
        self._arrays.append(LongArray(length, self._solitons.bits, width=self._width, parts=parts))
        return self._arrays[-1]

    def _work_to(self, bits: int) -> None:
        for array in self._arrays:
            array.work_to(bits)

    def at(self, s: Sequence[gmpy2.mpfr], bits: Sequence[int]) -> list[gmpy2.mpc]:
        self._u.clear()
        self._points.fill(s)
        self._work_to(bits[0] + self._doublings)  # each of which loses a bit
        self._start()
        blocks = long_blocks(self._solitons)
        for block in blocks:
            calls = self._calls.get(block.first)
            if not calls:
                self._columns = self._columns or self._new(4 * block.half)
                work = self._removed, self._columns, self._matrix
                calls = [
                    prepared(*step, 0, 1) for step in _steps(block, self._u, self.vectors, *work)
                ]
                if isinstance(blocks, list):  # or else they are too large to keep
                    self._calls[block.first] = calls
            self._work_to(bits[block.first])
            for call in calls:
                call()
        with gmpy2.context(precision=max(bits) + 64):
            return self._u.numbers(0)[: len(s)]

    def reflections(self, points: int) -> Complexes:
        """Those of the last dressing."""
        out = np.empty((points, self._solitons.N, 2), complex)
        _copy_reflections(out, [(0, self._solitons.N, self.vectors)], self._width)
        return out


def _work(vectors: int, limbs: int) -> Array:
    return Array.zeros(vectors * LANES, limbs, table=True)


def _steps(
    block: Block, u: Values, v: list[Values], removed: Values, columns: Values, matrix: Values
) -> Iterator[tuple[Values, ...]]:
    """Each kernel of a block, with its arguments but for the range of points."""
    yield dress, u, *v, removed, *block.for_dress, block.first, block.end
    if block.for_block:
        N = removed.length
        yield apply_block, *v, columns, matrix, *block.for_block, block.first, block.end, N


def _copy_reflections(
    out: Complexes, stages: Sequence[tuple[int, int, list[Values]]], width: int
) -> None:
    """From the arrays that each range of steps has left them in."""
    points, N, _ = out.shape
    count = -(-points // (LANES * width))
    for entry in range(2):
        doubles = _work(count * N * width, 1)
        for first, stop, v in stages:
            prepared(to_doubles, doubles, v[entry], first, stop, N, count)()
        values = doubles.data.reshape(count, N, width, 2, LANES).transpose(3, 0, 2, 4, 1)
        out[..., entry].real, out[..., entry].imag = values.reshape(2, -1, N)[:, :points]
