"""The work of evaluating u, and how a grid is cut into tasks.

Work is counted, in products of two limbs. The cuts follow from the counts alone, since a value's
last bits depend on the points that are evaluated with it.
"""

import math
from dataclasses import dataclass

import numpy as np

from sweep.multifloat.array import Doubles
from sweep.multifloat.limbs import LANES
from sweep.multifloat.long.layout import LIMB_BITS
from sweep.scattering.data import Size
from sweep.scattering.discrete import SPARE_BITS
from sweep.scattering.inverse.precision import limbs_for
from sweep.scattering.rates import PRODUCT_SECONDS

_SLAB_WORK = 2**36  # a few seconds
# With long numbers each slab starts by measuring its precision, which a longer one repays.
_LONG_SLAB_POINTS, _LONG_SLAB_FACTOR = 1024, 15
_MOST_VALUES = 2**16  # of u in a task that takes several times
_SHORTEST_TRACE, _LONGEST_TRACE = 16, 2048

_MEAN_LOSS = 0.33  # of the bound, in long numbers over the bulk of a profile
_MEAN_BOUND = 0.7  # the same, where the bound is used: it falls as the steps go on
_USUAL_REACH = 18  # of the radiation in κ, times the profile's width
_CALL_WORK = 2**24  # what setting up a kernel's arrays in Python is worth
_ROUND_WORK = 2**12  # a round of GMRES, for each node on the real axis


def _fixed_limbs(size: Size, tolerance: float) -> int | None:
    return limbs_for(size.lost_bits + 18 - math.log2(max(tolerance, 1e-18)))


def _dressing_work(size: Size, tolerance: float) -> float:
    """For one point. A pair of solitons takes 5 products in a block, and 14 off the axis."""
    products = (size.solitons**2 + 20 * size.solitons) / 2 * (14 if size.breadth else 5)
    limbs = _fixed_limbs(size, tolerance)
    if limbs:
        return products * (limbs + 2) ** 2 / 2
    share = _MEAN_LOSS if size.smooth else _MEAN_BOUND
    return products * ((share * size.lost_bits + SPARE_BITS) / LIMB_BITS + 4) ** 2 / 2


def _radiation_work(size: Size, x: Doubles, t: Doubles) -> float:
    """For one point, at the furthest and latest of these."""
    width = size.radiating_width
    reach = _USUAL_REACH / width
    travel = 2 * size.eps * reach * float(np.abs(t).max())
    furthest = min(float(np.abs(x).max()), travel + 10 * width)
    nodes = 70 + 1.6 * reach * (furthest + travel + width)
    rounds = 1 + 3 * abs(math.sin(math.pi * size.solitons))
    return nodes * (rounds * (_ROUND_WORK + 3 * min(nodes, 1600)) + 8 * size.solitons)


@dataclass(frozen=True)
class Cuts:
    """How u on a grid of sorted, distinct x and t is shared out, and what it costs."""

    slab_points: int  # consecutive x that are evaluated together
    slabs: int  # at each time
    together: list[Doubles]  # the times that are evaluated together; if none, each goes by itself
    cell_seconds: float  # for all the x at one time, on one core

    @classmethod
    def of(
        cls, size: Size, tolerance: float, x: Doubles, t: Doubles, *, radiation: bool = True
    ) -> "Cuts":
        point = max(_dressing_work(size, tolerance), 2**11)
        line = _CALL_WORK * (1 + size.solitons / 32) + 2 * LANES * point
        if size.radiating_width:
            point += _radiation_work(size, x, t) if radiation else 0
            line = _CALL_WORK * (10 + size.solitons / 10) + 10 * LANES * point
        points = _SLAB_WORK / point
        if not _fixed_limbs(size, tolerance):
            points = max(points, min(_LONG_SLAB_POINTS, _LONG_SLAB_FACTOR * points))
        width = LANES * math.ceil(points / LANES)
        slabs = math.ceil(len(x) / width)
        length = min(len(t), width // len(x), _MOST_VALUES // len(x), _LONGEST_TRACE)
        if length >= max(_SHORTEST_TRACE, 2 * len(x)):
            together = np.array_split(t, math.ceil(len(t) / length))
            work = len(x) * (2 * point + line / length)
        else:
            together, work = [], len(x) * point + slabs * line
        return cls(width, slabs, together, work * PRODUCT_SECONDS)
