"""u at each point by itself: the solitons are dressed, and any radiation is added."""

import dataclasses

import numpy as np

from sweep.numeric import Doubles
from sweep.scattering.data import ScatteringData
from sweep.scattering.inverse.continuum import RadiationStep
from sweep.scattering.inverse.evaluation import Evaluation, Report, unreported
from sweep.scattering.inverse.nsoliton import dressed
from sweep.scattering.line import Line

_REFLECTION_VALUES = 2**21  # points × solitons that are dressed before their radiation is added


class Pointwise:
    """The dressing errs by up to twice the aim, and each stage of the radiation by about it."""

    def __init__(self, data: ScatteringData, aim: float) -> None:
        self.data, self.solitons, self.aim = data, data.solitons, aim
        step = data.continuum and RadiationStep(data.continuum, data.solitons, aim)
        self.data_error = step.data_error if step else 0.0
        self.radiation = step if step and step.reach else None

    def along(self, line: Line, s: Doubles, report: Report = unreported) -> Evaluation:
        """At sorted, distinct places."""
        count = 1 + len(s) * self.solitons.N // _REFLECTION_VALUES if self.radiation else 1
        return Evaluation.joined([self._piece(line, p, report) for p in np.array_split(s, count)])

    def _piece(self, line: Line, s: Doubles, report: Report) -> Evaluation:
        N = self.solitons.N
        reflections = np.empty((len(s), N, 2), complex) if self.radiation else None
        if N:
            result = dressed(self.solitons, line, s, 2 * self.aim, reflections, report)
        else:
            result = Evaluation(np.zeros(len(s), complex), 0.0, 1)
            report(len(s))
        if self.radiation is None or reflections is None:
            return result
        error = self.radiation.add_to(result.u, reflections, *line.points(s))
        return dataclasses.replace(result, error=result.error + error)
