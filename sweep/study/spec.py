"""What a study asks for, checked: a problem over its axes, a grid, and the PDE runs."""

from collections.abc import Collection
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sweep.contexts import isolated
from sweep.errors import InputError
from sweep.initial.formula import Formula
from sweep.initial.profile import Profile
from sweep.inputs import toml_file
from sweep.inputs.choices import Table, keyed, required
from sweep.inputs.ranges import axis, is_axis
from sweep.inputs.rounding import snapped
from sweep.inputs.text import at, plain_text, shown
from sweep.inputs.values import number, positive, whole
from sweep.scattering.solitons import MAX_N, GivenSolitons, solitons_of
from sweep.solvers.initial import InitialData
from sweep.study.checks import check_problem, check_start, initial_data
from sweep.study.limits import MAX_LABELS, MAX_POINTS, MAX_RUNS, MAX_TIMES, check_size
from sweep.study.parameters import check_names, phase_template, shape_template
from sweep.study.problem import Case, Problem, ProblemIdentity, in_order
from sweep.study.runs import Run, check_run, read_runs

_PROFILE_KEYS = ("profile", "phase", "amplitude", "N")
_SOLITON_KEYS = ("eps", "eigenvalues", "constants")
_OTHER_KEYS = ("parameters", "t", "x", "ist", "pde")
_DEFAULT_X = {"start": -1, "stop": 1, "step": "1/4096"}

_Numbers = dict[str, Fraction | list[Any]]  # a list is an axis


@dataclass(frozen=True, eq=False)
class Spec:
    name: str
    text: str
    problem: Problem
    t: NDArray[np.float64]
    x: NDArray[np.float64]
    ist_tolerance: float
    runs: list[Run]

    @property
    def N(self) -> list[int]:
        """Empty in a study over eps."""
        return self.problem.axes.get("N", [])

    @property
    def labels(self) -> dict[str, list[Any]]:
        """Its cells, along each dimension of a store."""
        return {"run": [run.label for run in self.runs], **self.problem.axes, "t": self.t.tolist()}

    def source(self, case: Case | int) -> Any:
        """The solitons or the wave of a case. Where N is the only axis, N will do for the case."""
        return self.problem.source(case if isinstance(case, dict) else {"N": case})

    def data(self, run: Run, case: Case) -> InitialData:
        return initial_data(self.problem, run, case)

    def identity(self) -> ProblemIdentity:
        return self.problem.identity()

    def ist_is_exact(self, run: Run) -> bool:
        """Whether the run starts from the N-soliton, so that any difference is numerical error."""
        if run.start.perturbation or not self.problem.has_ensemble:
            return False
        data = self.problem.data
        reflectionless = isinstance(data, GivenSolitons) or Profile(data).is_sech
        return reflectionless or run.start.initial == "ensemble"


@isolated
def read_spec(text: str, name: str) -> Spec:
    text = toml_file.tidied(text)
    table = keyed(toml_file.parse(text), (*_PROFILE_KEYS, *_SOLITON_KEYS, *_OTHER_KEYS))
    with at("[parameters]"):
        parameters = _parameters(table.get("parameters", {}))
    is_given = "eigenvalues" in table or "constants" in table
    problem = _solitons(table, parameters) if is_given else _profile(table, parameters)
    required(table, "t")
    with at("t:"):
        t = axis(table["t"], MAX_TIMES)
    with at("x:"):
        x = axis(table.get("x", _DEFAULT_X), MAX_POINTS)
    with at("[ist]"):
        ist = keyed(table.get("ist", {}), ("tolerance",))
    with at("[ist] tolerance:"):
        tolerance = float(positive(ist.get("tolerance", 1e-12)))
    runs = _runs(table.get("pde", {}), parameters)
    if runs and t[0] < 0:  # counting down to zero can overshoot it by rounding
        t = np.unique(np.where(t < 0, snapped(t, [0.0]), t))
    check_size(problem.axes, len(t), len(x), len(runs))
    _check_all_used(parameters, problem, runs)
    check_problem(problem)
    if not problem.has_ensemble and not runs:
        raise InputError(
            "a study over eps has no ensemble, so it needs a run: "
            "add [pde.converged] with tolerance = 1e-6, or give N in place of eps"
        )
    for run in runs:
        with at(f"[pde.{run.name}]"):
            check_run(run, t, x)
            check_start(problem, run)
    return Spec(name, text, problem, t, x, tolerance, runs)


def _labels(value: Any, *, is_positive: bool = False) -> list[float]:
    labels = axis(value, MAX_LABELS).tolist()
    if is_positive:
        positive(labels[0])
    return labels


def _parameters(table: Any) -> _Numbers:
    if not isinstance(table, dict):
        raise InputError(f"must be a table of names, such as mu = [0, 1], not {shown(table)}")
    values = {plain_text(name): value for name, value in table.items()}
    if len(values) < len(table):
        raise InputError("has a name twice, in different spellings")
    check_names(values, [name for name, value in values.items() if is_axis(value)])
    numbers: _Numbers = {}
    for name, value in values.items():
        with at(f"{name}:"):
            numbers[name] = _labels(value) if is_axis(value) else number(value)
    return numbers


def _problem(data: Formula | GivenSolitons, phase: Formula | None, numbers: _Numbers) -> Problem:
    ordered = [(name, numbers[name]) for name in in_order(numbers)]
    axes = {name: value for name, value in ordered if isinstance(value, list)}
    fixed = {name: value for name, value in ordered if isinstance(value, Fraction)}
    return Problem(data, phase, axes, fixed)


def _profile(table: Table, parameters: _Numbers) -> Problem:
    if "eps" in table and "profile" not in table and "N" not in table:
        raise InputError("profile must be given with eps, or else eigenvalues and constants")
    required(table, "profile")
    if ("N" in table) == ("eps" in table):
        both = "N cannot go with eps, which it sets; give only one of them"
        raise InputError(both if "N" in table else "N must be given, or eps in its place")
    numbers = dict(parameters)
    with at("amplitude:"):
        given = table.get("amplitude", 1)
        numbers["amplitude"] = (
            _labels(given, is_positive=True) if is_axis(given) else positive(given)
        )
    if "N" in table:
        with at("N:"):
            values = axis(table["N"], MAX_N, default_step=1).tolist()
            numbers["N"] = sorted(
                {whole(int(n) if n.is_integer() else n, 1, MAX_N) for n in values}
            )
    else:
        with at("eps:"):
            numbers["eps"] = _labels(table["eps"], is_positive=True)
    with at("phase:"):
        phase = phase_template(table.get("phase", 0), parameters)
    return _problem(shape_template(table["profile"], parameters), phase, numbers)


def _solitons(table: Table, parameters: _Numbers) -> Problem:
    if clash := [key for key in _PROFILE_KEYS if key in table]:
        raise InputError(
            f"{clash[0]} cannot go with eigenvalues or constants; "
            "give either a profile with N or eps, or eps, eigenvalues and constants"
        )
    required(table, *_SOLITON_KEYS)
    with at("eps:"):
        eps = positive(table["eps"])
    given = GivenSolitons.checked(table["eigenvalues"], table["constants"], eps)
    solitons_of(given)  # refuses eigenvalues that are too close
    return _problem(given, None, parameters | {"N": [given.N]})


def _check_all_used(names: Collection[str], problem: Problem, runs: list[Run]) -> None:
    formulas = [problem.data, problem.phase, *(run.start.perturbation for run in runs)]
    used = {name for one in formulas if isinstance(one, Formula) for name in one.parameters}
    if unused := [name for name in names if name.lower() not in used]:
        raise InputError(
            f"[parameters] {shown(unused[0])} is not named in the profile, the phase or a "
            "perturbation; use it or remove it. A key of the study goes above the first table"
        )


def _runs(tables: Any, parameters: Collection[str]) -> list[Run]:
    if not isinstance(tables, dict) or not all(isinstance(v, dict) for v in tables.values()):
        raise InputError("each PDE run needs a table with a name, such as [pde.converged]")
    runs: dict[str, Run] = {}
    for name, table in tables.items():
        with at(f"[pde.{name if name.isprintable() else shown(name)}]"):
            for run in read_runs(name, table, parameters):
                if runs.setdefault(run.label, run) is not run:
                    raise InputError(f"the label {shown(run.label)} is taken; rename the run")
        if len(runs) > MAX_RUNS:
            raise InputError(f"there are more runs than the limit of {MAX_RUNS}")
    return list(runs.values())
