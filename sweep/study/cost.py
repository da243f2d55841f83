"""The cost of a run to a tolerance, from its settings."""

import numpy as np

from sweep.methods import timings
from sweep.methods.protocol import Cost
from sweep.methods.to_tolerance import SplitStepToTolerance
from sweep.solvers.initial import InitialData
from sweep.solvers.settings import ToTolerance


def pde_cost(data: InitialData, run: ToTolerance, end: float, outputs: int, points: int) -> Cost:
    method = SplitStepToTolerance(**vars(run))
    return timings.bounded(method, data, np.full(outputs, end), np.zeros(points))
