"""Refusing a join of different problems, by the marks on its cells; see marks.py."""

import json

import numpy as np
import xarray
from xarray import Variable

from sweep.inputs.text import shown
from sweep.store.marks import LEAST_MARK, Provenance, refusal
from sweep.store.schema import FORMAT_NAME
from sweep.store.variables import AXES, MARKS
from sweep.study.problem import ProblemIdentity

_Labelled = xarray.Dataset | xarray.DataArray

_AGREEMENT = 1e-10  # between doubles that were made of one exact number
_WITHIN_ONE_PROBLEM = ("N", "eps", "t", "x", "k")  # the dimensions along which no mark changes
_UNKNOWN = Variable((), np.nan)


def _expected(data: xarray.Dataset, run: str | None = None) -> Variable:
    """The marks that the attributes and labels give the problem or a run, as far as they say."""
    try:
        problem = ProblemIdentity.from_json(data.attrs["problem"])
        origin = Provenance.of_problem(problem)
        if run is not None:
            origin = Provenance.of_run(json.loads(data.attrs["runs"])[run], problem)
        known = {name: Variable((), float(value)) for name, value in problem.fixed.items()}
        known |= {str(name): label.variable for name, label in data.coords.items()}
        labels = {name: known[name] for name in origin.names}
        sizes = {dim: size for label in labels.values() for dim, size in label.sizes.items()}
        numbers = {name: one.set_dims(sizes).values.astype(float) for name, one in labels.items()}
    except (KeyError, TypeError, ValueError):
        return _UNKNOWN
    return Variable(tuple(sizes), origin.marks(numbers))


def _one_mark(marks: Variable, dims: tuple[str, ...]) -> Variable | None:
    """The mark that the cells share along these dimensions, NaN if none has one; or else None."""
    along = [dim for dim in dims if dim in marks.dims]
    if marks.dtype != float or not marks.size:
        return _UNKNOWN
    marks = marks.to_base_variable()
    if "x" not in marks.dims:  # where a mask has spread it, it is as large as a field
        marks = marks.compute(scheduler="threads")
    is_mark = (marks >= LEAST_MARK) & (marks < 2 * LEAST_MARK) & (marks == marks.round())
    low = marks.where(is_mark, np.inf).min(along, skipna=False).compute(scheduler="threads")
    high = marks.where(is_mark, 0).max(along, skipna=False).compute(scheduler="threads")
    return None if (low < high).any() else high.where(high > 0)


def _disagree(first: Variable, second: Variable) -> bool:
    return bool((abs(first - second) > 0).any())


def _eps_conflict(data: _Labelled) -> str | None:
    """All that shows in one array of a store, or in cells of a format that had no marks."""
    eps = data.coords.get("eps")
    if eps is None or "N" not in eps.dims or eps.attrs.get("long_name") != AXES["eps"].long_name:
        return None
    if not eps.size:
        return None
    stored = eps.variable.compute(scheduler="threads")
    for constant in (stored * data["N"].variable, stored):  # for a profile; for given eigenvalues
        low, high = constant.fillna(np.inf).min("N"), constant.fillna(0).max("N")
        if not (high > low * (1 + _AGREEMENT)).any():
            return None
    return "its values of eps are not those of one profile"


def _conflict(data: _Labelled) -> str | None:
    if data.attrs.get("format") == FORMAT_NAME and "problem" not in data.attrs:
        return "it has lost the attribute `problem`, as such a join does"
    if isinstance(data, xarray.DataArray) or not data.keys() & MARKS:
        return _eps_conflict(data)
    problem = _expected(data)
    for name in (name for name in MARKS if name in data and name != "pde_run"):
        mark = _one_mark(data[name].variable, ("run", *_WITHIN_ONE_PROBLEM))
        if mark is None or _disagree(mark, problem):
            return "its cells are not all of one problem, that of its attributes"
        problem = problem.fillna(mark)
    if "pde_run" in data and "run" in data.coords:
        marks = data["pde_run"].variable
        for row, label in enumerate(np.ravel(data["run"]).tolist()):
            mark = _one_mark(marks.isel(run=row, missing_dims="ignore"), _WITHIN_ONE_PROBLEM)
            if mark is None or _disagree(mark, _expected(data, label)):
                return f"the cells of run {shown(label)} are not all of that run's settings"
    return _eps_conflict(data)


def check_one_problem(data: _Labelled, name: object = "this dataset") -> None:
    """Refuse a join of different problems, or of different runs under one label.

    The data may be any part of a store or of a join, or be the user's own. No field is read.
    """
    conflict = _conflict(data)
    if conflict:
        raise refusal(name, conflict)
