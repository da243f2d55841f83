"""The Ablowitz-Ladik lattice with the implicit midpoint rule, in double precision.

With δ = uⁿ⁺¹ - uⁿ, m = uⁿ + δ/2, a = eps dt / (2 dx²) and b = dt / (2 eps), a step solves

    (1 - i a D/2) δ = i a D uⁿ + i b |m|² (m₊ + m₋),        (D u)_j = u_(j+1) - 2 u_j + u_(j-1),

by fixed-point iteration. The first iterate, from δ = 0, is the paper's Crank-Nicolson predictor.
The paper's later iterates treat D explicitly, which converges only while eps dt / dx² < 1; solving
the periodic tridiagonal part every time reaches the same δ at any dx.

The matrix is (1 - rS)(1 - rS⁻¹) / (1 - r)² for the cyclic shift S and some |r| < 1, so the solve is
two first-order recurrences. Arrays run past the last point, and the next place repeats the first.
"""

import cmath
import math
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sweep.errors import SweepError
from sweep.multifloat.array import Array, Doubles, limbs_of_doubles
from sweep.multifloat.compiler import inlined, kernel
from sweep.multifloat.lanes import gather, largest, repeat, window
from sweep.multifloat.limbs import LANES
from sweep.multifloat.number import Value, Values, abs2, times_i, where
from sweep.solvers.mesh import Mesh
from sweep.solvers.spectral import Spectral

MAX_ITERATIONS = 200

_from_1, _from_2, _from_4, _from_6, _from_7 = (window(start) for start in (1, 2, 4, 6, 7))
_first_lane, _last_lane = repeat(0), repeat(LANES - 1)

# Rows of the table of constants: r, r², r⁴; r to r⁸ along the lanes, and reversed; (1 - r)²;
# a mask of the true points in the last vector; 1 in the place after them; that over 1 - rᴹ.
_R, _R2, _R4, _RISING, _FALLING, _GAIN, _INSIDE, _NEXT, _WRAP, _ZERO = range(10)


@inlined
def _rightwards(f: Value, before: Value, c: Values) -> Value:
    """y_j = f_j + r y_(j-1) along one vector."""
    f = f + c[_R] * _from_7(c[_ZERO], f)
    f = f + c[_R2] * _from_6(c[_ZERO], f)
    f = f + c[_R4] * _from_4(c[_ZERO], f)
    return f + c[_RISING] * _last_lane(before, before)


@inlined
def _leftwards(f: Value, after: Value, c: Values) -> Value:
    """y_j = f_j + r y_(j+1) along one vector."""
    f = f + c[_R] * _from_1(f, c[_ZERO])
    f = f + c[_R2] * _from_2(f, c[_ZERO])
    f = f + c[_R4] * _from_4(f, c[_ZERO])
    return f + c[_FALLING] * _first_lane(after, after)


@inlined
def _iterate(
    u: Values, delta: Values, y: Values, c: Values, echo: Values, end: Any, a: float, b: float
) -> float:
    """Improve δ once, and return the square of the largest change."""
    last = len(u) - 2
    u_before, u_here = gather(u, end, 0), u[0]
    m_before, m_here = u_before + gather(delta, end, 0) * 0.5, u_here + delta[0] * 0.5
    running = c[_ZERO]
    for i in range(last + 1):
        u_after = u[i + 1]
        m_after = u_after + delta[i + 1] * 0.5
        curvature = (_from_7(u_before, u_here) - u_here) + (_from_1(u_here, u_after) - u_here)
        neighbours = _from_7(m_before, m_here) + _from_1(m_here, m_after)
        running = _rightwards(times_i(curvature * a + neighbours * (abs2(m_here) * b)), running, c)
        y[i] = running
        u_before, u_here, m_before, m_here = u_here, u_after, m_here, m_after

    # The sweep began from zero; add what comes round from the far end, which fades as rʲ.
    running = gather(y, end, 0)
    for i in range(len(echo)):
        y[i] = y[i] + echo[i] * running
    y[last] = y[last] * c[_INSIDE]

    # The sweep back begins from the value at j = 0, which a short sweep finds first.
    running = c[_ZERO]
    for i in range(len(echo) - 1, -1, -1):
        running = _leftwards(y[i], running, c)
    y[last] = y[last] + c[_WRAP] * _first_lane(running, running)

    running, worst = c[_ZERO], abs2(c[_ZERO])
    for i in range(last, -1, -1):
        running = _leftwards(y[i], running, c)
        improved = running * c[_GAIN]
        change = abs2(improved - delta[i])
        worst = where(change > worst, change, worst)
        delta[i] = improved
    return largest(worst)


@kernel
def _midpoint_steps(
    u: Values,
    delta: Values,
    y: Values,
    c: Values,
    echo: Values,
    end: Any,
    a: float,
    b: float,
    tolerance: float,
    floor: float,
    steps: int,
) -> bool:
    """Take steps in place; return whether every iteration converged."""
    last = len(u) - 2
    for _ in range(steps):
        u[last] = u[last] * c[_INSIDE] + c[_NEXT] * _first_lane(u[0], u[0])
        before = math.inf
        for iteration in range(MAX_ITERATIONS + 1):
            change = math.sqrt(_iterate(u, delta, y, c, echo, end, a, b))
            if iteration and (change <= tolerance or before <= change <= floor):
                break
            if iteration == MAX_ITERATIONS or change > 1e20 * floor:
                return False
            before = change
        for i in range(last + 1):
            u[i] = u[i] + delta[i]
            delta[i] = 0.0
    return True


def _table(values: NDArray[Any]) -> Array:
    return Array.from_limbs(limbs_of_doubles(values.astype(complex), 1), table=True)


class Lattice:
    def __init__(
        self, mesh: Mesh, eps: float, *, unit: float, tolerance: float, krasny: float = 0.0
    ) -> None:
        self._mesh, self._eps, self._unit = mesh, eps, unit
        self._tolerance, self._krasny = tolerance / unit, krasny / unit
        self._spectral = Spectral(mesh, 1) if krasny else None
        self._padded = (mesh.size // LANES + 2) * LANES

    def _solver_tables(self, a: float) -> tuple[Array, Array, NDArray[np.int64]]:
        size, lane = self._mesh.size, np.arange(LANES)
        shift = -1j / a  # r + 1/r = 2 + 2 shift
        r = 1 / max((1 + shift + s * cmath.sqrt(shift * (2 + shift)) for s in (1, -1)), key=abs)
        wrap, following = 1 / (1 - r**size), lane == size % LANES
        rows: list[Any] = [r, r**2, r**4, r ** (lane + 1), r ** (LANES - lane), (1 - r) ** 2]
        rows += [lane < size % LANES, following, following * wrap, 0]
        fading = min(size, math.ceil(math.log(1e-20 * (1 - abs(r))) / math.log(abs(r))))
        echo = wrap * r ** (np.arange(-(-fading // LANES) * LANES) + 1)
        constants = np.concatenate([np.broadcast_to(row, LANES) for row in rows])
        return _table(constants), _table(echo), np.full(LANES, size - 1, np.int64)

    def advance(self, values: Doubles, dt: Fraction, steps: int) -> Doubles:
        """Take steps from the limbs of u / unit."""
        size = self._mesh.size
        u = Array.from_limbs(np.pad(values, [(0, self._padded - size), (0, 0), (0, 0)]))
        a = self._eps * float(dt / (2 * self._mesh.spacing**2))
        b = float(dt) * self._unit**2 / (2 * self._eps)
        # A change that has stopped shrinking, and is this small, is rounding.
        floor = 1e-13 * float(np.abs(values).max())
        work = [Array.zeros(self._padded, 1) for _ in range(2)]
        arguments = (u, *work, *self._solver_tables(a), a, b, self._tolerance, floor)
        points, together = u.vectors(0, -(-size // LANES)), 1 if self._spectral else steps
        for _ in range(steps // together):
            if not _midpoint_steps(*arguments, together):
                raise SweepError(
                    f"the fixed-point iteration did not converge at dt = {float(dt):.6g}; "
                    "a shorter dt would help"
                )
            if self._spectral:
                self._spectral.krasny_filter(points, self._krasny)
        return u.to_limbs()[:size]
