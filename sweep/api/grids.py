"""A caller's grid of x and t: its checks, a solution on it, and the labelled result."""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray

from sweep.api.arguments import coordinates
from sweep.api.waiting import shown_if_slow
from sweep.errors import InputError, SweepError
from sweep.initial.formula import Formula
from sweep.initial.wave import Wave
from sweep.multifloat.array import Doubles
from sweep.scattering.inverse.evaluation import Evaluation, Solution, distinct_points, on_grid
from sweep.scattering.recipes import Recipe, remembered
from sweep.study.limits import MAX_COORDINATE
from sweep.study.toml_file import at
from sweep.study.values import positive

_MAX_VALUES = 2**28


def checked_grid(x: Any, t: Any, tolerance: Any) -> tuple[Doubles, Doubles, float]:
    x, t = coordinates("x", x), coordinates("t", t)
    with at("tolerance:"):
        tolerance = float(positive(tolerance))
    if np.abs(t).max() > MAX_COORDINATE:
        raise InputError(f"t: has values past the limit of ±{MAX_COORDINATE:.0e}")
    if x.size * t.size > _MAX_VALUES:
        raise InputError(f"x and t give more values than the limit of {_MAX_VALUES:,}")
    return x, t, tolerance


def evaluated(
    recipe: Recipe, solution_of: Callable[[Any], Solution], x: Doubles, t: Doubles, tolerance: float
) -> Evaluation:
    with shown_if_slow("the spectrum") as report:
        solution = solution_of(remembered(recipe, report))
    points, columns = distinct_points(x.ravel(), even=solution.even)
    times, rows = np.unique(t.ravel(), return_inverse=True)
    with shown_if_slow("inverse scattering") as report:
        done = 0

        def count(more: int) -> None:
            nonlocal done
            done += more
            report(done / (len(points) * len(times)))

        result = on_grid(solution, points, times, count)
    if not np.isfinite(result.u).all():
        raise SweepError("the evaluation gave values that are not finite")
    if not result.error <= tolerance:
        raise InputError(
            f"tolerance: {tolerance:g} cannot be met in a double-precision result; "
            f"{2 * result.error:.0e} can"
        )
    return Evaluation(result.u[np.ix_(rows, columns)], result.error, result.limbs)


def labelled(result: Evaluation, x: Doubles, t: Doubles, **attributes: Any) -> xarray.DataArray:
    return xarray.DataArray(
        result.u.reshape(t.shape + x.shape),
        dims=["t"] * t.ndim + ["x"] * x.ndim,
        coords={"t": t, "x": x},
        name="u",
        attrs={"error": float(result.error), **attributes},
    )


def names_of(wave: Wave) -> dict[str, Any]:
    """Attributes that say what the data were, from which a picture can mark the breaking time."""
    if not isinstance(wave.shape, Formula):
        return {}
    names = {"profile": wave.shape.text, "amplitude": float(wave.amplitude)}
    return names | ({"phase": wave.phase.text} if wave.phase else {})
