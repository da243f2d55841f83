"""Rates of convergence from a store."""

import numpy as np
import xarray

from sweep.analysis.fits import local_exponents, power_law
from sweep.analysis.norms import rho_l2_uncertainty
from sweep.analysis.orders import observed_order
from sweep.errors import InputError
from sweep.status import Status

# A cell is fitted only if its numerical error is at most this part of what it measures.
TRUSTED = 0.1
_EIGENVALUE_ACCURACY = 1e-11
_FIELDS = ("u_ist", "u_pde")

_LONG_NAMES = {
    "alpha": "exponent in rho_l2 = C N^alpha",
    "alpha_stderr": "standard error of alpha",
    "C": "constant in rho_l2 = C N^alpha",
    "C_stderr": "standard error of C",
    "count": "number of N in the fit",
    "rho_l2": "root mean square over x of |u_pde|^2 - |u_ist|^2",
    "rho_l2_error": "bound on the numerical error of rho_l2",
    "flagged": "left out of the fit, as inaccurate or too close to its numerical error",
    "local_alpha": "exponent from the N before to this one",
    "order_dx": "observed order in dx, from the next coarser run",
    "order_dt": "observed order in dt, from the next coarser run",
    "eigenvalue_gap": "largest distance between a WKB eigenvalue and the true one",
    "eigenvalue_alpha": "exponent in eigenvalue_gap = C N^alpha",
    "eigenvalue_alpha_stderr": "standard error of eigenvalue_alpha",
    "eigenvalue_C": "constant in eigenvalue_gap = C N^alpha",
    "eigenvalue_C_stderr": "standard error of eigenvalue_C",
    "eigenvalue_count": "number of N in the fit of eigenvalue_gap",
}


def loaded(dataset: xarray.Dataset) -> xarray.Dataset:
    """The dataset with all but its fields in memory, read here even if a Dask client is open."""
    small = dataset.drop_vars(_FIELDS, errors="ignore").compute(scheduler="threads")
    return small.assign({name: dataset[name].variable for name in _FIELDS if name in dataset})


def rates(dataset: xarray.Dataset, *, N: tuple[int, int] | None = None) -> xarray.Dataset:
    """Fit rho_l2 = C N^alpha for each run and time, by least squares in log-log.

    `N = (low, high)` fits that range alone, both ends included. The result holds `alpha`, `C`,
    `alpha_stderr` and `C_stderr` over (run, t), and more that docs/api.md lists.
    """
    if (
        not isinstance(dataset, xarray.Dataset)
        or "rho_l2" not in dataset
        or "N" not in dataset.dims
    ):
        raise InputError("rates needs an xarray.Dataset with rho_l2 along N, as a store has")
    dataset = loaded(
        dataset.sortby("N") if not dataset.indexes["N"].is_monotonic_increasing else dataset
    )
    if N is not None:
        if (
            np.shape(N) != (2,)
            or not (inside := (N[0] <= dataset["N"]) & (dataset["N"] <= N[1])).any()
        ):
            raise InputError(f"N = {N} must be a range (low, high) that holds some N of the store")
        dataset = dataset.isel(N=inside.values)

    rho_l2, uncertainty = dataset["rho_l2"], rho_l2_uncertainty(dataset)
    flagged = ~(uncertainty <= TRUSTED * rho_l2) | (rho_l2 <= 0)
    for name in {"pde_status", "ist_status"} & dataset.keys():
        flagged = flagged | (dataset[name] != Status.DONE)
    trusted = rho_l2.where(~flagged)
    result = power_law(trusted).assign(
        rho_l2=rho_l2,
        rho_l2_error=uncertainty.where(rho_l2.notnull()),
        flagged=flagged & rho_l2.notnull(),
        local_alpha=local_exponents(trusted),
    )
    if "dx" in dataset.coords and "run" in dataset.dims:
        result = result.assign({f"order_{h}": observed_order(dataset, h) for h in ("dx", "dt")})
    if "true_eigenvalue" in dataset:
        gap = abs(dataset["true_eigenvalue"] - dataset["eigenvalue"]).max("k")
        resolved = gap > _EIGENVALUE_ACCURACY / TRUSTED * abs(dataset["eigenvalue"]).max("k")
        fit = power_law(gap.where(resolved)).assign(gap=gap)
        result = result.assign({f"eigenvalue_{name}": fit[name] for name in fit})
    for key in result:
        result[key].attrs = {"long_name": _LONG_NAMES[str(key)]}
    return result
