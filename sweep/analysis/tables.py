"""The results of `rates` as tables for people and as records for programs."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import xarray

from sweep.analysis.formats import Table

_FIT = ("alpha", "alpha_stderr", "C", "C_stderr", "count")
RECORDS = {
    "fits": _FIT,
    "cells": ("rho_l2", "rho_l2_error", "flagged", "local_alpha", "order_dx", "order_dt"),
    "eigenvalues": ("eigenvalue_gap", *(f"eigenvalue_{name}" for name in _FIT)),
}


def records(data: xarray.Dataset, names: Sequence[str]) -> tuple[list[str], list[dict[str, Any]]]:
    """Column names, and a row for each point of these variables; what is not finite is None."""
    dims = [dim for dim in ("run", "N", "t") if dim in data[names[0]].dims]
    frame = data[list(names)].reset_coords(drop=True).to_dataframe(dims).reset_index()
    rows = [
        {
            str(k): None if isinstance(v, float) and not math.isfinite(v) else v
            for k, v in row.items()
        }
        for row in frame.to_dict("records")
    ]
    return [*dims, *names], rows


def _number(value: float, style: str) -> str:
    return format(value, style) if math.isfinite(value) else "-"


def by_N_and_t(title: str, values: xarray.DataArray, style: str, marks: Any = None) -> Table:
    cells = values.transpose("N", "t").values
    marks = np.zeros(cells.shape, bool) if marks is None else marks.transpose("N", "t").values
    rows = [
        [str(N), *(_number(v, style) + "*" * int(m) for v, m in zip(row, marked, strict=True))]
        for N, row, marked in zip(values["N"].values, cells, marks, strict=True)
    ]
    note = " (* is left out of the fit: its numerical error is too large)" if marks.any() else ""
    return Table(title + note, ["N", *(f"t={t:.10g}" for t in values["t"].values)], rows)


def _fit_row(fit: xarray.Dataset, prefix: str = "") -> list[str]:
    styles = (".4f", ".4f", "#.4g", ".2g", ".0f")
    return [_number(float(fit[prefix + n]), s) for n, s in zip(_FIT, styles, strict=True)]


_FIT_HEADER = ["alpha", "± alpha", "C", "± C", "points"]


def _by_run(result: xarray.Dataset) -> Table:
    """With a single N, runs side by side say more than a table for each."""
    orders = [name for name in ("order_dx", "order_dt") if result[name].notnull().any()]
    rows = [
        [row["run"], f"{row['t']:.10g}", _number(_nan(row["rho_l2"]), ".4e")]
        + [_number(_nan(row[name]), ".2f") for name in orders]
        for row in records(result, ("rho_l2", *orders))[1]
    ]
    header = ["run", "t", "rho_l2", *(name.replace("_", " in ") for name in orders)]
    return Table(f"rho_l2 against the IST at N = {result['N'].item()}", header, rows)


def _nan(value: float | None) -> float:
    return math.nan if value is None else value


def rate_tables(result: xarray.Dataset, *, brief: bool = False) -> Iterator[Table]:
    """The paper's Tables 3 and 4 for each run and, unless brief, what goes beyond them."""
    if result.sizes["N"] == 1 and result.sizes["run"]:
        yield _by_run(result)
    for label in result["run"].values.tolist() if result.sizes["N"] > 1 else ():
        run = result.sel(run=label)
        yield by_N_and_t(f"{label}: rho_l2 against the IST", run["rho_l2"], ".4e", run["flagged"])
        if run["alpha"].notnull().any():
            rows = [[f"{t:.10g}", *_fit_row(run.sel(t=t))] for t in run["t"].values]
            span = f"N = {run['N'].values[0]} to {run['N'].values[-1]}"
            yield Table(f"{label}: rho_l2 = C N^alpha over {span}", ["t", *_FIT_HEADER], rows)
        extras = {"order_dx": "observed order in dx", "order_dt": "observed order in dt"}
        extras |= {} if brief else {"local_alpha": "local exponent, from the N before"}
        for name, title in extras.items():
            if run[name].notnull().any():
                yield by_N_and_t(f"{label}: {title}", run[name].dropna("N", how="all"), ".2f")
    if not brief and result["eigenvalue_alpha"].notnull():
        title = "Largest distance between WKB and true eigenvalues = C N^alpha"
        yield Table(title, _FIT_HEADER, [_fit_row(result, "eigenvalue_")])
