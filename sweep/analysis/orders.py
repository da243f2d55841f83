"""The observed order of a scheme, from runs that differ only in dx or dt."""

import collections
import itertools
import math
from collections.abc import Iterator

import numpy as np
import xarray

from sweep.analysis.fits import logarithm
from sweep.analysis.norms import difference

_SHARED = ["method", "order", "limbs", "krasny", "iteration_tolerance", "initial", "perturbation"]
_SHARED += ["domain_start", "domain_stop"]


def _series(dataset: xarray.Dataset, step: str) -> Iterator[list[tuple[float, str]]]:
    """Runs from coarse to fine. Along dx, dt may be fixed or go as dx or dx²."""
    groups = collections.defaultdict(list)
    columns = (dataset[name].values.tolist() for name in ("run", "dx", "dt", *_SHARED))
    for label, dx, dt, *shared in zip(*columns, strict=True):
        if not math.isnan(dx):
            held = [dx] if step == "dt" else [dt / dx**power for power in range(3)]
            for power, value in enumerate(held):
                groups[str(shared), power, f"{value:.9e}"].append(
                    (dx if step == "dx" else dt, label)
                )
    for members in groups.values():
        if len(distinct := dict(members)) > 1:
            yield sorted(distinct.items(), reverse=True)


def observed_order(dataset: xarray.Dataset, step: str) -> xarray.DataArray:
    """The order in "dx" or "dt" over (run, N, t), given at the finer run of each pair.

    Where the IST is exact, rho_l2 is the error. Elsewhere it tends to a limit that is not zero,
    so the differences between three runs in geometric progression serve instead.
    """
    rho_l2 = dataset["rho_l2"]
    order = xarray.full_like(rho_l2, np.nan)
    for series in _series(dataset, step):
        sizes, labels = zip(*series, strict=True)
        ratios = [coarse / fine for coarse, fine in itertools.pairwise(sizes)]
        if dataset["ist_is_exact"].sel(run=labels[0]):
            errors = [rho_l2.sel(run=label, drop=True) for label in labels]
        elif len(labels) > 2 and "u_pde" in dataset:
            errors = [difference(dataset, *pair) for pair in itertools.pairwise(labels)]
            ratios = [a if math.isclose(a, b) else np.nan for a, b in itertools.pairwise(ratios)]
        else:
            continue
        steps = zip(labels[-len(ratios) :], ratios, itertools.pairwise(errors), strict=True)
        for label, ratio, (coarse, fine) in steps:
            gain = coarse / fine.where(fine > 0)
            order.loc[{"run": label}] = (logarithm(gain) / math.log(ratio)).where(dataset["t"] > 0)
    return order
