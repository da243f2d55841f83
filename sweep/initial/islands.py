"""The parts of data that lie far from each other, and which of them a run must keep."""

from dataclasses import dataclass

import numpy as np

from sweep.initial.clues import FURTHEST
from sweep.initial.details import FAINTEST, Detail, runs
from sweep.initial.samples import Samples
from sweep.initial.scan import Scan

CORE = 1e-2  # of the height: the data are strong where they pass it
_SHORE = 1e-17  # of the height: an island ends where the data fall below it
_SLOW_TAIL = 20  # data of 1e-16 stretch over this many cores; sech's stretch over 7
_MOST_ISLANDS = 64


@dataclass(frozen=True)
class Island:
    """A part of the data that is far from all the rest, for its size."""

    points: slice  # of the scan
    ends: tuple[float, float]
    core: tuple[float, float]  # where it passes `CORE` of its own height
    has_slow_tail: bool


def islands_of(scan: Scan) -> list[Island]:
    """From left to right. Periodic data and samples are one island."""
    is_whole = bool(scan.domain) or isinstance(scan.shape, Samples)
    above = scan.sizes > _SHORE * scan.height
    if not is_whole:  # beyond the grid only details are known, so no tail is taken to reach them
        above &= np.abs(np.abs(scan.x) - FURTHEST) > 1e-6
    found: list[tuple[int, int]] = []
    for first, last in runs(above, 1, 1 if is_whole else _MOST_ISLANDS):
        while found:
            before, gap, own = np.diff(scan.x[[*found[-1], first, last]])
            if gap >= max(before, own):
                break
            first = found.pop()[0]
        found.append((first, last))
    return [
        _island(scan, slice(first, last + 1), may_have_tail=not is_whole)
        for first, last in found
        if scan.sizes[first : last + 1].max() > FAINTEST * scan.height
    ]


def _island(scan: Scan, points: slice, *, may_have_tail: bool) -> Island:
    x, size = scan.x[points], scan.sizes[points]
    core, tails = (x[size > level] for level in (CORE * size.max(), 1e-16 * scan.height))
    runs_on = np.abs(tails).max() > 0.99 * FURTHEST > 2 * np.abs(tails).min()
    slow = may_have_tail and bool(runs_on or np.ptp(tails) > _SLOW_TAIL * np.ptp(core))
    return Island(points, (x[0], x[-1]), (core[0], core[-1]), slow)


def cores_within(islands: list[Island], window: tuple[float, float], reach: float) -> list[float]:
    """The ends of the cores of the islands within reach of the window, or else of the nearest."""
    gaps = [max(one.ends[0] - window[1], window[0] - one.ends[1]) for one in islands]
    reach = max(reach, min(gaps))
    near = (one for one, gap in zip(islands, gaps, strict=True) if gap <= reach)
    return [float(end) for island in near for end in island.core]


def unmeasured_packets(details: list[Detail], level: float) -> list[float]:
    """The ends of those above the level that no sampling has resolved, so may have any speed."""
    resolved = [one for one in details if one.is_resolved]
    ends = []
    for one in details:
        low, high = one.x[[0, -1]].tolist()
        is_blur = any(low < narrower.x[0] and narrower.x[-1] < high for narrower in resolved)
        if one.band.height > level and not (one.is_resolved or one.is_tail or is_blur):
            ends += [low, high]
    return ends
