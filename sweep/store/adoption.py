"""Checking that a store which may have been joined from others is of one problem.

The marks on its cells say so. Cells of formats 1 and 2 have none, so in a store that another tool
wrote, the eigenvalues and the meshes are checked as well.
"""

import json
from collections.abc import Callable

import numpy as np

from sweep.inputs.text import shown
from sweep.numeric import Complexes
from sweep.store.extension import next_generation
from sweep.store.inspection import Inspection
from sweep.store.labels import aligned
from sweep.store.marks import refusal
from sweep.store.means import across
from sweep.study.problem import Case, Problem, described
from sweep.study.spec import Spec

_AGREEMENT = 1e-10  # between doubles that two releases made of one exact number

# Gives eps and the eigenvalues of the N-soliton of a case.
SpectrumOf = Callable[[Problem, Case], tuple[float, Complexes]]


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
            cause = f"eps or the eigenvalues at {described(case)} are not this problem's"
            raise refusal(found.layout.root, cause)


def _check_meshes(found: Inspection) -> None:
    dims, values = found.schema.cell_dims("pde"), found.values
    start, stop, dx, dt, order, limbs = (
        across(values[key], ("run",), dims)
        for key in ("domain_start", "domain_stop", "dx", "dt", "order", "limbs")
    )
    # A setting that a run leaves open is NaN, and differs from nothing.
    on_a_fixed_mesh = found.computed("pde") & ~np.isnan(dx)
    for name, expected, slack, cells in (
        ("pde_domain_start", start, _AGREEMENT, found.computed("pde")),
        ("pde_domain_stop", stop, _AGREEMENT, found.computed("pde")),
        ("pde_points", (stop - start) / dx, 0.5, on_a_fixed_mesh),
        ("pde_steps", across(values["t"], ("t",), dims) / dt, 1.5, on_a_fixed_mesh),
        ("pde_order", order, 0, on_a_fixed_mesh),
        ("pde_limbs", limbs, 0, on_a_fixed_mesh),
    ):
        wrong = np.argwhere(cells & (np.abs(values[name] - expected) > slack))
        if len(wrong):
            label = str(values["run"][wrong[0][dims.index("run")]])
            cause = f"{name} of run {shown(label)} is not what its settings give"
            raise refusal(found.layout.root, cause)


def check_adoptable(spec: Spec, found: Inspection, spectrum_of: SpectrumOf) -> None:
    """The study must have been found to be of the problem that the store's attributes name."""
    # Here, so that `sweep plan` does not wait for xarray.
    from sweep.store.dataset import as_dataset
    from sweep.store.origins import check_one_problem

    layout = found.layout
    # A join may have brought the cells of one of the study's runs, and not that run's identity.
    runs = layout.run_identities | {run.label: run.identity() for run in spec.runs}
    check_one_problem(as_dataset(found).assign_attrs(runs=json.dumps(runs)), layout.root)
    if not layout.native:
        next_generation(layout)
        _check_meshes(found)
        if found.schema.has_ensemble:
            _check_spectra(spec, found, spectrum_of)
