"""Comparing two periodic solves over the whole period and all the way, not only at the outputs.

A weakly seeded wave erupts and then returns to a plane wave. So two solves that erupt at quite
different times, both wrong, can agree well afterwards; and a ripple has nodes, at which they agree
throughout.
"""

import math
from fractions import Fraction

import numpy as np

from sweep.numeric import Complexes
from sweep.solvers.data import InitialData

Sightings = dict[Fraction, Complexes]  # u at the probes, at rising times

_INTERVAL = 4  # in eps / height²; an eruption stands out for longer than this
_FEWEST, _MOST = 16, 512  # probes; within these, two to the width of a spike
_PARTED = 0.03  # of the height: solves that were ever this far apart may meet again by chance
_GOLDEN_SECTION = (math.sqrt(5) - 1) / 2


class Probes:
    """Where and when a solve of periodic data is looked at."""

    def __init__(self, data: InitialData) -> None:
        assert data.domain
        left, right = map(float, data.domain)
        spike = data.rounded_eps / data.height
        count = math.ceil(min(max(2 * (right - left) / spike, _FEWEST), _MOST))
        self.x = left + (right - left) * (np.arange(count) * _GOLDEN_SECTION % 1)
        self._interval = Fraction(f"{_INTERVAL * spike / data.height:.2g}")

    def is_due(self, t: Fraction) -> bool:
        return t % self._interval == 0

    def next_time(self, t: Fraction) -> Fraction:
        return (t // self._interval + 1) * self._interval


def separation(first: Sightings, second: Sightings, height: float) -> dict[Fraction, float]:
    """How far apart two solves are at each time. Once they have parted, it never falls."""
    found, parted = {}, 0.0
    for t in sorted(first.keys() & second.keys()):
        found[t] = max(float(np.abs(first[t] - second[t]).max()), parted)
        if found[t] > _PARTED * height:
            parted = found[t]
    return found
