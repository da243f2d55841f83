"""Differences in rho = |u|² between solutions, and how far they can be trusted."""

import difflib

import numpy as np
import xarray

from sweep.errors import InputError
from sweep.exact import shown

IST = "ist"


def labels_of(dataset: xarray.Dataset, name: str) -> list[str]:
    """The run with this label, or all the runs of the table with this name."""
    labels = dataset["run"].values.tolist()
    names = dataset["run_name"].values.tolist() if "run_name" in dataset.variables else labels
    if name in labels:
        return [name]
    if name in names:
        return [label for label, owner in zip(labels, names, strict=True) if owner == name]
    nearest = difflib.get_close_matches(name, [*labels, *names], 1)
    known = f"the runs are {', '.join(map(repr, labels))}" if labels else "the store has no runs"
    raise InputError(
        f"unknown run {shown(name)}; {f'did you mean {nearest[0]!r}?' if nearest else known}"
    )


def solution(dataset: xarray.Dataset, name: str) -> xarray.DataArray:
    """u over (N, t, x) from one run, or from the IST."""
    if name.lower() == IST:
        return dataset["u_ist"]
    if len(labels := labels_of(dataset, name)) > 1:
        raise InputError(
            f"{shown(name)} is several runs; choose one of {', '.join(map(repr, labels))}"
        )
    return dataset["u_pde"].sel(run=labels[0], drop=True)


def difference(dataset: xarray.Dataset, run: str, other: str = IST) -> xarray.DataArray:
    """The root mean square over x of the difference in |u|² between two runs, over (N, t).

    Either may be "ist". A cell that is not computed in both is NaN.
    """
    gap = abs(solution(dataset, run)) ** 2 - abs(solution(dataset, other)) ** 2
    result = ((gap**2).mean("x", skipna=False) ** 0.5).compute(scheduler="threads")
    result.attrs = {"long_name": f"root mean square difference in rho between {run} and {other}"}
    return result.rename("rho_l2")


def rho_l2_uncertainty(dataset: xarray.Dataset) -> xarray.DataArray:
    """A bound on the numerical error of rho_l2. A fixed mesh has no estimate, and adds nothing."""
    error = xarray.zeros_like(dataset["rho_l2"], float)
    for name in ("pde_error", "ist_error"):
        if name in dataset:
            error = error + dataset[name].fillna(0)
    size = dataset["ist_rms"].fillna(1) if "ist_rms" in dataset else 1.0
    return error * (2 * size + error + 2 * np.sqrt(dataset["rho_l2"].fillna(0)))
