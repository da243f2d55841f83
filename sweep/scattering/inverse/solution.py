"""u from any scattering data, to a tolerance.

Rounding, and the grid on the real axis, have their own checks. Where a scheme has made the data, a
sample is also evaluated from its rival. For even data that is at -x: the method does not build in
that u is even, so this also tries the constants against the radiation.
"""

import dataclasses
from dataclasses import dataclass

import numpy as np

from sweep.errors import SweepError
from sweep.multifloat.array import Doubles
from sweep.scattering.data import ScatteringData
from sweep.scattering.inverse.dressing_run import Complexes
from sweep.scattering.inverse.evaluation import Evaluation, Report, spread, unreported
from sweep.scattering.inverse.pointwise import Pointwise
from sweep.scattering.line import Line
from sweep.scattering.recipes import remembered

_FLOOR = 4e-14  # of the height: no aim below it is pursued
_MOST_REFINEMENTS = 3
_LONGEST_LINE = 2**15  # points taken at once, so that progress and Ctrl-C are heard


@dataclass(frozen=True)
class Solution:
    """The evaluator. An error passes the tolerance only if that cannot be met."""

    data: ScatteringData
    tolerance: float
    radiation: bool = True  # if not, u is that of `data.reflectionless`

    @property
    def even(self) -> bool:
        return self.data.recipe.even

    def on_grid(self, x: Doubles, t: Doubles, report: Report = unreported) -> Evaluation:
        """u over (t, x), for sorted, distinct x and t. The lines go in the longer direction."""
        along_time = len(t) > len(x)
        s, across = (t, x) if along_time else (x, t)
        lines = [Line("t" if along_time else "x", at) for at in across.tolist()]
        pieces = np.array_split(s, -(-len(s) // _LONGEST_LINE))
        whole = Evaluation.joined([self.along(line, p, report) for line in lines for p in pieces])
        u = whole.u.reshape(len(lines), len(s))
        return Evaluation(u.T if along_time else u, whole.error, whole.limbs)

    def along(self, line: Line, s: Doubles, report: Report = unreported) -> Evaluation:
        """u at sorted, distinct places."""
        data, (x, t) = self.data.version(radiation=self.radiation), line.points(s)
        if np.abs(t).max() > data.horizon:
            raise SweepError(f"the scattering data serve only up to |t| = {data.horizon:g}")
        if data.mirror is None:
            return self._checked(data, line, s, report)
        left, u = x < data.mirror.centre + data.mirror.velocity * t, np.empty(len(s), complex)
        parts = []
        if left.any():
            image, places, order = line.mirrored(s[left])
            parts.append(self._checked(data.mirror.data, image, places, report))
            u[left] = parts[-1].u[order]
        if not left.all():
            parts.append(self._checked(data, line, s[~left], report))
            u[~left] = parts[-1].u
        return dataclasses.replace(Evaluation.joined(parts), u=u)

    def _checked(self, data: ScatteringData, line: Line, s: Doubles, report: Report) -> Evaluation:
        if data.scheme is None:
            return Pointwise(data, self.tolerance / 2).along(line, s, report)
        aim = max(self.tolerance / 16, _FLOOR * data.recipe.size.height)
        for refinements_left in range(_MOST_REFINEMENTS, -1, -1):
            assert data.scheme
            attempt = Pointwise(data, aim)
            result = attempt.along(line, s, report)
            expected = data.scheme.error_by(float(np.abs(line.points(s)[1]).max()))
            change = self._change(data.scheme.rival, line, s, result.u, aim)
            known = result.error + attempt.data_error
            error = float(known + np.max([expected, 2 * change]))
            # Only the scheme is left to improve, and only if it is what the check has seen.
            in_vain = expected < aim and change < 2 * known
            if error <= self.tolerance or in_vain or not refinements_left:
                break
            data = remembered(data.scheme.finer).version(radiation=self.radiation)
            report = unreported  # these points have been counted
        return dataclasses.replace(result, error=error)

    def _change(
        self, rival: ScatteringData, line: Line, s: Doubles, u: Complexes, aim: float
    ) -> float:
        """The largest in a sample that holds the peak, where errors are largest."""
        # Each far-flung point of a large N costs as much as a few dozen that lie together.
        size = 16 if rival.solitons.N < 80 else 2 + len(s) // 1024
        sample = np.union1d(spread(len(s), size), [np.abs(u).argmax()])
        other = Pointwise(rival, aim / 2)
        line, places, order = (
            line.mirrored(s[sample]) if self.even else (line, s[sample], slice(None))
        )
        again = other.along(line, places).u[order]
        return float(np.abs(again - u[sample]).max())
