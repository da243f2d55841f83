"""The wavenumbers in data, gathered from their islands and their details."""

import numpy as np

from sweep.initial.bands import Band, Window
from sweep.initial.clues import FURTHEST
from sweep.initial.doubles import defined_values
from sweep.initial.islands import Island
from sweep.initial.kinks import Kink, holds
from sweep.initial.scan import Scan

_TAIL_CORES = 64  # of a slow tail, this many cores enter its island's band; details cover the rest


class Wavenumbers:
    """Those of the shape, and those of shape · phase, which reach u divided by eps."""

    def __init__(
        self, scan: Scan, islands: list[Island], kinks: list[Kink], rounded: bool, noise: float
    ) -> None:
        """The kinks are those of the shape and of the phase. The noise is that of shape · phase."""
        self._scan, self._phase_noise = scan, noise
        self._is_rough = rounded or bool(kinks)
        of_islands = [self._bands_of(island) for island in islands]
        self._of_shape = [bands[0] for bands in of_islands]
        self._of_phase = [band for bands in of_islands for band in bands[1:]]
        # No grid resolves a kink, so its own says only how fine that grid is.
        for detail in scan.details:
            known = any(bands[0].explains(detail.x, detail.values) for bands in of_islands)
            if not (known or holds(detail, kinks)):
                self._of_shape.append(detail.band)
        for detail in scan.phase_details:
            values = defined_values(scan.shape, detail.x)
            known = any(
                bands[1].explains(detail.x, detail.values - values * self._central_phase(island))
                for island, bands in zip(islands, of_islands, strict=True)
            )
            if not (known or holds(detail, kinks)):
                self._of_phase.append(detail.band)

    def past(self, level: float, eps: float) -> float:
        """That past which the data hold less than the level, leaving their velocity aside."""
        of_shape = (band.past(level) for band in self._of_shape)
        return max((*of_shape, *(band.past(level * eps) for band in self._of_phase)))

    def _central_phase(self, island: Island) -> float:
        """That at the peak, which is only a constant factor on u."""
        return self._scan.phases[island.points][self._scan.sizes[island.points].argmax()]

    def _bands_of(self, island: Island) -> list[Band]:
        """That of the shape, and that of shape · phase if there is a phase."""
        scan = self._scan
        low, high = map(float, scan.domain or island.ends)
        if island.has_slow_tail:
            left, right = island.core
            margin = _TAIL_CORES / 2 * (right - left)
            low, high = max(low, left - margin), min(high, right + margin)
        size, slope = scan.sizes[island.points], scan.slopes[island.points]
        width = size.max() / np.abs(slope).max() if slope.any() else FURTHEST
        span, bands = max(high - low, width), []
        inside = (one for one in scan.details if low <= one.band.sharpest <= high)
        noise = max([scan.noise + 2.0**-52 * scan.height, *(one.noise for one in inside)])
        window = Window(low, high, span)
        for points in (scan.points // 8, scan.points - 1, 16 * (scan.points - 1)):
            x = np.linspace(low - span / 2, high + span / 2, points, endpoint=False)
            values = defined_values(scan.shape, x)
            bands = [Band(x, values, window, noise)]
            if scan.phase:
                central = self._central_phase(island)
                phases = defined_values(scan.phase, x, values * window(x)) - central
                error = noise * abs(central) + self._phase_noise
                bands.append(Band(x, values * phases, window, error))
            if x[1] - x[0] < width / 2 and all(band.looks_resolved for band in bands):
                break
            if points > scan.points // 8 and self._is_rough:
                break
        return bands
