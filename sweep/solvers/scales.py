"""The sizes, speeds and wavenumbers of initial data, from which a run's settings are chosen."""

import functools
import math
from dataclasses import dataclass
from typing import Any, Self

import gmpy2

from sweep.initial.kinks import Kink
from sweep.initial.outline import CORE, Outline, outline
from sweep.initial.profile import Profile
from sweep.initial.samples import Domain
from sweep.initial.survey import FINE, Survey, survey
from sweep.initial.wave import Wave
from sweep.inputs.exact import to_mpfr
from sweep.scattering.inverse.nsoliton import support
from sweep.scattering.solitons import Ensemble, GivenSolitons, Source, solitons_of
from sweep.solvers.settings import Start

_HALF_WIDTH = 0.7  # over height / slope: 0.71 for the Gaussian, 0.66 for sech
_CHIRP = 0.3  # sech with the velocities ±mu breaks sooner by 1 + mu/2; this times their range
_SHEAR_SHARE = 0.125  # the wavenumber that sets the step already counts most of the velocities
_SHARP = 2  # a profile is sharp if its spectrum is this much wider than its width suggests


@dataclass(frozen=True)
class Scales:
    source: Source | Wave
    start: Start
    domain: Domain | None = None  # of a periodic problem
    backward: bool = False  # conjugated, so that it evolves as the source does in negative time

    def on(self, domain: Domain | None) -> Self:
        """The same data, as those of a periodic problem if there is a domain."""
        if domain == self.domain:
            return self
        source = self.source.on(domain) if isinstance(self.source, Wave) else self.source
        return type(self)(source, self.start, domain, self.backward)

    def eps(self) -> Any:
        """At the precision of the gmpy2 context."""
        source = self.source
        if isinstance(source, Wave):
            return source.eps()
        return source.profile.eps(source.N) if isinstance(source, Ensemble) else to_mpfr(source.eps)

    @functools.cached_property
    def rounded_eps(self) -> float:
        with gmpy2.context(precision=53):
            return float(self.eps())

    @property
    def outline(self) -> Outline | None:
        """That of the source, unless the run starts from solitons."""
        source = self.source
        if isinstance(source, Wave):
            return outline(source.shape, source.phase, self.domain)
        return outline(self.profile.shape) if self.profile else None

    @functools.cached_property
    def profile(self) -> Profile | None:
        """The profile, if the run starts from one hump with no phase."""
        source = self.source
        if isinstance(source, Wave):
            return None if self.domain else source.hump
        wanted = self.start.initial == "profile"
        return source.profile if wanted and isinstance(source, Ensemble) else None

    @property
    def general(self) -> Outline | None:
        """The outline of a wave that is not just one hump."""
        return self.outline if isinstance(self.source, Wave) and not self.profile else None

    @property
    def is_general(self) -> bool:
        """Whether the data are unlike the humps and solitons to which the rules were fitted."""
        return bool(self.general or self.domain or self.kinks)

    @property
    def _added(self) -> Survey | None:
        added = self.start.perturbation
        return survey(added, self.domain, FINE, None) if added else None

    @property
    def _amplitude(self) -> float:
        source = self.source
        if isinstance(source, GivenSolitons):
            return 1.0
        return float(source.amplitude if isinstance(source, Wave) else source.profile.amplitude)

    @functools.cached_property
    def even(self) -> bool:
        """Whether half a mesh will do. A periodic one is whole, so that solves can shift it."""
        source, added = self.source, self.start.perturbation
        if self.domain or (added and not added.is_plainly_even):
            return False
        if isinstance(source, Wave):
            return source.is_plainly_even or bool(self.profile)
        return isinstance(source, Ensemble)

    @property
    def rippled(self) -> bool:
        """Whether u starts with ripples on the scale of eps, as every ensemble but sech's does."""
        source = self.source
        return isinstance(source, Ensemble) and not (self.profile or source.profile.is_sech)

    @property
    def _hump(self) -> Profile | None:
        return self.source.profile if isinstance(self.source, Ensemble) else self.profile

    @functools.cached_property
    def height(self) -> float:
        """The scale of |u|."""
        extra = self._added.height if self._added else 0.0
        if isinstance(self.source, GivenSolitons):
            return 2 * float(self.source.eigenvalues[0].imag) + extra
        if self._hump:
            return self._hump.height + extra
        assert self.outline
        return self._amplitude * self.outline.height + extra

    @functools.cached_property
    def width(self) -> float:
        """The half-width of a hump of this height that would break as soon."""
        if general := self.general:
            return _HALF_WIDTH * general.width / (1 + _CHIRP * general.shear / self.height)
        return self._hump.width if self._hump else self.N * self.rounded_eps / self.height

    @functools.cached_property
    def N(self) -> float:
        """The number of solitons, or ∫|u| dx / (π eps)."""
        if not isinstance(self.source, Wave):
            return self.source.N
        if self.source.N:
            return float(self.source.N)
        assert self.outline
        return self._amplitude * self.outline.area / (math.pi * self.rounded_eps)

    @functools.cached_property
    def speed(self) -> float:
        """The speed of the fastest soliton, or of the fastest part of the data's core."""
        if isinstance(self.source, GivenSolitons):
            return max(2 * abs(float(value.real)) for value in self.source.eigenvalues)
        return self.general.speed(CORE) if self.general else 0.0

    @property
    def spreading(self) -> float:
        """The speed at which parts of the data pass each other for reasons other than height."""
        if general := self.general:
            return _SHEAR_SHARE * general.shear + self.rounded_eps / general.width
        return self.rounded_eps / self.width if self.N < 1 else 0.0

    @functools.cached_property
    def kinks(self) -> list[Kink]:
        """With their strengths in units of u."""
        found = []
        if general := self.general:
            found += [(kink, self._amplitude) for kink in general.kinks]
            scale = self._amplitude * general.height / self.rounded_eps
            found += [(kink, scale) for kink in general.phase_kinks]
        if added := self.start.perturbation:
            found += [(kink, 1.0) for kink in outline(added, None, self.domain).kinks]
        return [Kink(kink.x, kink.power, kink.strength * scale) for kink, scale in found]

    def bandwidth(self, level: float) -> float:
        """The wavenumber past which the data hold less than the level; 0 if the width tells."""
        outlines = []
        if self.general or (self.profile and not self.profile.is_named):
            outlines.append((self.outline, self._amplitude))
        if (added := self.start.perturbation) and self._added and self._added.height > level:
            outlines.append((outline(added, None, self.domain), 1.0))
        eps = self.rounded_eps
        found = [o.bandwidth(level / (scale * o.height), eps) for o, scale in outlines if o]
        widest = max(found, default=0.0)
        return widest if self.is_general or widest > _SHARP * self._usual_bandwidth(level) else 0.0

    def packet_bandwidth(self, level: float) -> float:
        """That of the data's smooth packets, which a mesh must hold even if it misses a kink."""
        general = self.general
        return general.packet_bandwidth(level / self.height, self.rounded_eps) if general else 0.0

    def _usual_bandwidth(self, level: float) -> float:
        widths = [self.profile.width] if self.profile else []
        widths += [self._added.width] if self._added else []
        return math.log(self.height / level) / min(widths, default=math.inf)

    def ends(self, level: float, duration: float) -> tuple[float, float]:
        """Those of the interval in which the data pass the level, solitons' motion included."""
        ends = self._ends(level, duration) + (self._added.ends(level) if self._added else [])
        return min(ends), max(ends)

    def _ends(self, level: float, duration: float) -> list[float]:
        if profile := self.profile:
            depth = math.log(self.height / level)
            return [sign * profile.extent(math.exp(-depth)) for sign in (-1, 1)]
        if general := self.general:
            return general.ends(level / self.height)
        assert not isinstance(self.source, Wave)
        solitons, times = solitons_of(self.source), (0, -duration if self.backward else duration)
        return [end for t in times for end in support(solitons, t, -math.log(level))]

    def kept(self, window: tuple[float, float], travel: float, level: float) -> list[float]:
        """The ends of what no cut may touch, if nothing goes further than `travel` in time."""
        assert self.general
        ends = self.general.kept(window, travel, level / self._amplitude)
        ends += self._added.ends(CORE * self.height) if self._added else []
        return [min(ends), max(ends)]

    def crossing_length(self, duration: float) -> float:
        """The least period at which no moving soliton runs through the core of an image.

        That would shift it by the same amount at every period, which no two solves would show.
        """
        if not (isinstance(self.source, GivenSolitons) and self.speed):
            return 0.0
        low, high = self.ends(CORE * float(self.source.eigenvalues[-1].imag), duration)
        return high - low if self.N > 1 or self._added else 0.0

    def travel(self, level: float, duration: float, most_wavenumber: float = math.inf) -> float:
        """How far any radiation above the level can go."""
        wavenumber = max(self._usual_bandwidth(level), self.bandwidth(level))
        distance = min(wavenumber, most_wavenumber) * self.rounded_eps * duration
        # Unlike one hump, general data can shed solitons.
        return distance + self.height * duration if self.general else distance

    def reach(self, level: float, duration: float) -> tuple[float, float]:
        """An interval outside which |u| is expected to stay below the level."""
        (low, high), distance = self.ends(level, duration), self.travel(level, duration)
        return low - distance, high + distance
