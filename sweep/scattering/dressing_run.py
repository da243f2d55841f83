"""Running the dressing at a given precision: its tables, its scaling and its batches."""

import functools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import gmpy2

from sweep.multifloat.array import Array, Doubles, constants
from sweep.multifloat.compiler import Call, bound
from sweep.multifloat.limbs import LANES
from sweep.multifloat.tables import working_context
from sweep.scattering.dressing import dress, drop_limbs, starting_vectors
from sweep.scattering.solitons import Solitons

_BATCH_BYTES = 2**19  # of the vectors v_k, to stay in the second-level cache


@dataclass(frozen=True)
class Stage:
    """The steps n in range(first, stop), taken at one precision."""

    first: int
    stop: int
    limbs: int


def _on_axis(solitons: Solitons) -> bool:
    return not any(value.real for value in solitons.eigenvalues)


def _table(values: Sequence[Any], limbs: int) -> Array:
    complex_valued = any(isinstance(value, gmpy2.mpc) for value in values[:1])
    return constants(values or [gmpy2.mpfr(0)], limbs, parts=1 + complex_valued)


def _poles(solitons: Solitons, direction: int) -> list[Any]:
    return [solitons.eigenvalues[k] for k in solitons.order[::direction]]


def _couplings(solitons: Solitons, direction: int, first: int, stop: int) -> Iterator[Any]:
    poles, on_axis = _poles(solitons, direction), _on_axis(solitons)
    for n, pivot in enumerate(poles[first:stop], first):
        for other in poles[n + 1 :]:
            if on_axis:  # real couplings halve their products
                yield 2 * pivot.imag / (other.imag + pivot.imag)
            else:
                yield (pivot - pivot.conjugate()) / (other - pivot.conjugate())


def _strengths(solitons: Solitons, direction: int) -> list[Any]:
    unit = solitons.unit
    return [-4 * pole.imag / unit for pole in _poles(solitons, direction)]


@functools.lru_cache(maxsize=48)
def _stage_tables(solitons: Solitons, direction: int, stage: Stage) -> tuple[Array, Array]:
    with working_context(stage.limbs):
        strengths = _strengths(solitons, direction)[stage.first : stage.stop]
        couplings = list(_couplings(solitons, direction, stage.first, stage.stop))
        return _table(strengths, stage.limbs), _table(couplings, stage.limbs)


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

    @functools.cached_property
    def doublings(self) -> int:
        """Enough to bring every exponent within 1/32, where the Taylor series is short."""
        with gmpy2.context(precision=53):
            lines = self.solitons.exponents(self.t)
            largest = max(abs(p) + abs(q) * self.span for p, q in lines)
            return max(0, math.ceil(float(gmpy2.log2(largest))) + 5)

    def _starting_tables(self) -> tuple[list[Any], ...]:
        exponents, reduction = self.solitons.exponents(self.t), 2**self.doublings
        lines = [exponents[k] for k in self.solitons.order[:: self.direction]]
        on_axis = _on_axis(self.solitons)
        return (
            [p.real / reduction for p, _ in lines],
            [(q.real if on_axis else q) * self.span / reduction for _, q in lines],
            [gmpy2.mpc(*gmpy2.sin_cos(p.imag)[::-1]) for p, _ in lines],
        )

    def in_limbs(self, x: Doubles, stages: Sequence[Stage]) -> Doubles:
        """Limbs of the last stage from limbs of the first, in the shape of `Array.to_limbs`."""
        N, limbs = len(self.solitons.eigenvalues), stages[0].limbs
        with working_context(limbs):
            starting = [_table(values, limbs) for values in self._starting_tables()]
        points = Array.from_limbs(x, table=True)
        batch = min(points.length, max(1, _BATCH_BYTES // (32 * LANES * N * limbs)))
        decay = Array.zeros(LANES * N, limbs, parts=1 if _on_axis(self.solitons) else 2, table=True)
        calls: list[Call] = []
        earlier: list[Array] = []
        for stage in stages:
            u, removed, *v = (
                Array.zeros(size, stage.limbs, table=True)
                for size in (len(x), LANES * N, *[batch * LANES * N] * 2)
            )
            if earlier:
                begin = (drop_limbs, u, *v, *earlier, stage.first, N)
            else:
                begin = (starting_vectors, *v, decay, points, *starting, self.doublings)
            tables = _stage_tables(self.solitons, self.direction, stage)
            calls.append(bound(*begin, integers=2))
            calls.append(bound(dress, u, *v, removed, *tables, stage.first, integers=2))
            earlier = [u, *v]
        for start in range(0, points.length, batch):
            stop = min(start + batch, points.length)
            for call in calls:
                call(start, stop)
        return u.to_limbs()

    def in_gmpy2(self, x: Sequence[Any]) -> Iterator[Any]:
        """Numbers from numbers, at the precision of the gmpy2 context."""
        N, starting = len(self.solitons.eigenvalues), self._starting_tables()
        strengths = _strengths(self.solitons, self.direction)
        for point in x:
            u, v1, v2, spare = ([gmpy2.mpc(0)] * size for size in (1, N, N, N))
            starting_vectors.py_func(v1, v2, spare, [point], *starting, self.doublings, 0, 1)
            couplings = _OnDemand(_couplings(self.solitons, self.direction, 0, N))
            dress.py_func(u, v1, v2, spare, strengths, couplings, 0, 0, 1)
            yield u[0]
