"""Checking a store that another tool wrote against the study that is to carry on from it.

A join takes its attributes from its first part, so they prove nothing about the cells of the rest.
"""

from collections.abc import Callable
from typing import Any, NoReturn

import numpy as np
from numpy.typing import NDArray

from sweep.errors import InputError
from sweep.exact import shown
from sweep.scattering.solitons import solitons_of
from sweep.store.extension import next_generation
from sweep.store.inspection import Inspection
from sweep.store.labels import aligned
from sweep.store.means import across
from sweep.study.problem import Case, Problem, described
from sweep.study.spec import Spec

_AGREEMENT = 1e-10  # between doubles that two releases made of one exact number

# Gives eps and the eigenvalues of the N-soliton of a case.
SpectrumOf = Callable[[Problem, Case], tuple[float, NDArray[np.complex128]]]


def _spectrum_of(problem: Problem, case: Case) -> tuple[float, NDArray[np.complex128]]:
    source: Any = problem.source(case)
    solitons = solitons_of(source)
    return float(solitons.eps), solitons.doubles()


def _refuse(found: Inspection, what: str) -> NoReturn:
    raise InputError(
        f"{found.layout.root} is joined from stores that do not match: {what}. "
        "Join only stores of one problem, whose runs of one name have the same settings"
    )


def _check_spectra(spec: Spec, found: Inspection, spectrum_of: SpectrumOf) -> None:
    values, dims = found.values, found.schema.cell_dims("spectrum")
    problem = aligned(spec, found.layout.identity, found.layout.axes).problem
    added = problem.new_axes(found.layout.identity)
    for cell in map(tuple, np.argwhere(~np.isnan(values["eps"]))):
        case = {dim: values[dim][place].item() for dim, place in zip(dims, cell, strict=True)}
        eps, eigenvalues = spectrum_of(problem, case | added)
        expected = np.array([eps, *eigenvalues])
        stored = np.array([values["eps"][cell], *values["eigenvalue"][cell]])[: len(expected)]
        if (np.abs(stored - expected[: len(stored)]) > _AGREEMENT * np.abs(expected).max()).any():
            _refuse(found, f"eps or the eigenvalues at {described(case)} are not this problem's")


def _check_meshes(found: Inspection) -> None:
    dims, values = found.schema.cell_dims("pde"), found.values
    start, stop, dx, dt, order, limbs = (
        across(values[key], ("run",), dims)
        for key in ("domain_start", "domain_stop", "dx", "dt", "order", "limbs")
    )
    # A setting that a run leaves open is NaN, and differs from nothing.
    for name, expected, slack in (
        ("pde_domain_start", start, _AGREEMENT),
        ("pde_domain_stop", stop, _AGREEMENT),
        ("pde_points", (stop - start) / dx, 0.5),
        ("pde_steps", across(values["t"], ("t",), dims) / dt, 1.5),
        ("pde_order", order + 0 * dx, 0),
        ("pde_limbs", limbs + 0 * dx, 0),
    ):
        if len(
            cells := np.argwhere(found.computed("pde") & (np.abs(values[name] - expected) > slack))
        ):
            label = str(values["run"][cells[0][dims.index("run")]])
            _refuse(found, f"{name} of run {shown(label)} is not what its settings give")


def check_adoptable(spec: Spec, found: Inspection, spectrum_of: SpectrumOf = _spectrum_of) -> None:
    if not found.layout.native:
        next_generation(found.layout)
        _check_meshes(found)
        if found.schema.has_ensemble:
            _check_spectra(spec, found, spectrum_of)
