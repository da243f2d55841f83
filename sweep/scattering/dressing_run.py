"""Running the dressing at a given precision: its tables, its scaling and its batches."""

import functools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import gmpy2

from sweep.multifloat.array import Array, Doubles, limbs_of_numbers
from sweep.multifloat.compiler import Call, bound
from sweep.multifloat.limbs import LANES
from sweep.multifloat.tables import working_context
from sweep.scattering.blocks import MAX_STEPS, apply_block, block_tables
from sweep.scattering.dressing import dress, drop_limbs, starting_vectors
from sweep.scattering.solitons import Solitons

_BATCH_BYTES = 2**18  # of the vectors v_k, to stay in the second-level cache
_FEWEST_FOR_A_BLOCK = 10


@dataclass(frozen=True)
class Stage:
    """The steps n in range(first, stop), taken at one precision."""

    first: int
    stop: int
    limbs: int
    in_blocks: bool = False  # for imaginary eigenvalues only


def _limbs(values: Sequence[Any], limbs: int) -> Doubles:
    complex_valued = any(isinstance(value, gmpy2.mpc) for value in values[:1])
    return limbs_of_numbers(values or [gmpy2.mpfr(0)], limbs, parts=1 + complex_valued)


def _table(values: Doubles) -> Array:
    return Array.from_limbs(values, wide=False, table=True)


def _work(vectors: int, stage: Stage) -> Array:
    return Array.zeros(vectors * LANES, stage.limbs, table=True)


def _poles(solitons: Solitons, direction: int) -> list[Any]:
    return [solitons.eigenvalues[k] for k in solitons.order[::direction]]


def _couplings(poles: Sequence[Any], steps: int, on_axis: bool) -> Iterator[Any]:
    for n, pivot in enumerate(poles[:steps]):
        for other in poles[n + 1 :]:
            if on_axis:  # real couplings halve their products
                yield 2 * pivot.imag / (other.imag + pivot.imag)
            else:
                yield (pivot - pivot.conjugate()) / (other - pivot.conjugate())


def _strengths(poles: Sequence[Any], unit: float) -> list[Any]:
    return [-4 * pole.imag / unit for pole in poles]


@dataclass(frozen=True)
class _Block:
    """Steps that `dress` takes on the v_k with k < end, and `apply_block` on any others."""

    first: int
    end: int
    for_dress: tuple[Array, ...]
    for_block: tuple[Array, ...]


@functools.lru_cache(maxsize=48)
def _blocks(solitons: Solitons, direction: int, stage: Stage) -> list[_Block]:
    poles, first, blocks = _poles(solitons, direction), stage.first, []
    N, heights = len(poles), [pole.imag for pole in poles]
    while first < stage.stop:
        stop, end = stage.stop, N
        if stage.in_blocks and N - first > _FEWEST_FOR_A_BLOCK:
            # Making a polynomial costs the square of its degree, so about √(N - first) is best.
            count = math.ceil((stop - first) / min(MAX_STEPS, math.isqrt(N - first) + 1))
            stop = end = first + math.ceil((stop - first) / count)
        with working_context(stage.limbs):
            strengths = _strengths(poles[first:stop], solitons.unit)
            couplings = list(_couplings(poles[first:end], stop - first, solitons.on_axis))
            for_block = block_tables(heights[first:end], heights[end:]) if end < N else ()
        tables = [_table(_limbs(v, stage.limbs)) for v in (strengths, couplings, *for_block)]
        blocks.append(_Block(first, end, tuple(tables[:2]), tuple(tables[2:])))
        first = stop
    return blocks


@dataclass
class _OnDemand:
    """Stands for a table that is read once in order; at thousands of bits it would be huge."""

    values: Iterator[Any]

    def __getitem__(self, index: int) -> Any:
        return next(self.values)


@dataclass(frozen=True)
class Dressing:
    """The evaluation of u at one time, for |x| up to `span`, a power of two.

    Arguments are x / span and results are u / `solitons.unit`, which keeps both in fixed point.
    """

    solitons: Solitons
    t: float
    span: float
    direction: int = 1  # -1 reverses the order of the solitons, with quite different rounding
    _made: dict[int, list[Doubles]] = field(default_factory=dict, compare=False)  # by limbs

    @functools.cached_property
    def doublings(self) -> int:
        """Enough to bring every exponent within 1/32, where the Taylor series is short."""
        with gmpy2.context(precision=53):
            lines = self.solitons.exponents(self.t)
            largest = max(abs(p) + abs(q) * self.span for p, q in lines)
            return max(0, math.ceil(float(gmpy2.log2(largest))) + 5)

    def _starting_values(self) -> tuple[list[Any], ...]:
        """The offsets, rates and phases, by eigenvalue."""
        lines, reduction = self.solitons.exponents(self.t), 2**self.doublings
        return (
            [p.real / reduction for p, _ in lines],
            [(q.real if self.solitons.on_axis else q) * self.span / reduction for _, q in lines],
            [gmpy2.mpc(*gmpy2.sin_cos(p.imag)[::-1]) for p, _ in lines],
        )

    def _starting_tables(self, limbs: int) -> list[Array]:
        if limbs not in self._made:  # a copy that goes in the other direction shares them
            with working_context(limbs):
                self._made[limbs] = [_limbs(values, limbs) for values in self._starting_values()]
        return [_table(values[self._order]) for values in self._made[limbs]]

    @property
    def _order(self) -> list[int]:
        return self.solitons.order[:: self.direction]

    def in_limbs(self, x: Doubles, stages: Sequence[Stage]) -> Doubles:
        """Limbs of the last stage from limbs of the first, in the shape of `Array.to_limbs`."""
        N, limbs = len(self.solitons.eigenvalues), stages[0].limbs
        starting = self._starting_tables(limbs)
        points = Array.from_limbs(x, table=True)
        batch = min(points.length, max(1, _BATCH_BYTES // (32 * LANES * N * limbs)))
        decay = Array.zeros(LANES * N, limbs, parts=1 if self.solitons.on_axis else 2, table=True)
        calls: list[Call] = []
        earlier: list[Array] = []
        for stage in stages:
            u, *v = (_work(size, stage) for size in (points.length, batch * N, batch * N))
            if earlier:
                begin = (drop_limbs, u, *v, *earlier, stage.first, N)
            else:
                begin = (starting_vectors, *v, decay, points, *starting, self.doublings)
            calls += [bound(*call, integers=2) for call in (begin, *self._steps(stage, u, v))]
            earlier = [u, *v]
        for start in range(0, points.length, batch):
            stop = min(start + batch, points.length)
            for call in calls:
                call(start, stop)
        return u.to_limbs()[: len(x)]

    def _steps(self, stage: Stage, u: Array, v: list[Array]) -> Iterator[tuple[Any, ...]]:
        """Each kernel of a stage, with its arguments but for the range of points."""
        N = len(self.solitons.eigenvalues)
        removed = _work(N, stage)
        for block in _blocks(self.solitons, self.direction, stage):
            yield dress, u, *v, removed, *block.for_dress, block.first, block.end
            if block.for_block:
                work = _work(2 * (block.end - block.first + 1), stage), _work(4, stage)
                yield apply_block, *v, *work, *block.for_block, block.first, N

    def in_gmpy2(self, x: Sequence[Any]) -> Iterator[Any]:
        """Numbers from numbers, at the precision of the gmpy2 context."""
        N = len(self.solitons.eigenvalues)
        starting = [[values[k] for k in self._order] for values in self._starting_values()]
        poles = _poles(self.solitons, self.direction)
        strengths = _strengths(poles, self.solitons.unit)
        for point in x:
            u, v1, v2, spare = ([gmpy2.mpc(0)] * size for size in (1, N, N, N))
            starting_vectors.py_func(v1, v2, spare, [point], *starting, self.doublings, 0, 1)
            couplings = _OnDemand(_couplings(poles, N, self.solitons.on_axis))
            dress.py_func(u, v1, v2, spare, strengths, couplings, 0, N, 0, 1)
            yield u[0]
