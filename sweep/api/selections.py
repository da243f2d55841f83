"""Checking the arguments that say what to take from a store, and how to measure it."""

import contextlib
import math
import os
from pathlib import Path
from typing import Any, TypeGuard, cast, get_args

import numpy as np
import xarray
from numpy.typing import ArrayLike

from sweep.analysis import cells
from sweep.analysis.matching import Span
from sweep.analysis.measures import RHO_L2, Measure, Quantity
from sweep.analysis.sampling import Norm
from sweep.api.stored_limit import with_limit
from sweep.errors import InputError
from sweep.exact import items_of, rational, scalar, shown
from sweep.store.dataset import open_dataset
from sweep.study.toml_file import at, choice

Data = xarray.Dataset | xarray.DataArray | str | os.PathLike[str]
Label = str | xarray.DataArray  # a run's label, or an item of `data.run`
Range = tuple[float | None, float | None] | slice | ArrayLike
NO_REFERENCE = "this study has no ensemble, no limit and no second run to compare with; add a run"


def dataset_of(data: Any) -> xarray.Dataset:
    """The Dataset itself, that of a store's path, or that of one field."""
    if isinstance(data, xarray.DataArray) and data.name in cells.FIELDS:
        data = data.to_dataset()
    if isinstance(data, xarray.Dataset):
        for name in {*cells.FIELDS, "rho_l2"} & data.keys():
            if data[name].dtype.kind not in ("iuf" if name == "rho_l2" else "iufc"):
                raise InputError(f"{name} must hold numbers, as in a store")
        if empty := [dim for dim, size in data.sizes.items() if not size and dim != "run"]:
            raise InputError(f"the selection is empty: it has no {empty[0]} left")
        return data
    if isinstance(path := scalar(data), str | os.PathLike):
        return open_dataset(Path(path))
    kind = f"DataArray {data.name!r}" if isinstance(data, xarray.DataArray) else type(data).__name__
    raise InputError(f"give the path of a store or its xarray.Dataset, not a {kind}")


def holds_distances(data: Any) -> TypeGuard[xarray.DataArray]:
    """Whether it is an array such as `difference` gives."""
    return isinstance(data, xarray.DataArray) and data.dtype.kind in "iuf" and "x" not in data.dims


def refuse_measuring(against: Any, quantity: Any, norm: Any, window: Any) -> None:
    is_default = against is None or (isinstance(against, str) and against == cells.IST)
    if not is_default or window is not None or measure_of(quantity, norm) != RHO_L2:
        raise InputError(
            "these data are already measured; a reference, quantity, norm or window needs a store"
        )


def _single(value: Any) -> Any:
    items = items_of(value, 1) if getattr(value, "size", None) == 1 else [value]
    return items[0]


def source_of(dataset: xarray.Dataset, argument: str, value: Any) -> str:
    """The label of a run, "ist" or "limit". A run may be given as its own part of the store."""
    if isinstance(value, xarray.Dataset | xarray.DataArray) and "run" in value.coords:
        value = value["run"]
    if not isinstance(name := _single(value), str):
        raise InputError(
            f'{argument} must be the label of one run, "ist" or "limit", not {shown(value)}'
        )
    return cells.source_named(dataset, str(name))


def only_run(dataset: xarray.Dataset) -> tuple[xarray.Dataset, str]:
    """The dataset and its one run, which gets a label if selecting it has dropped its own."""
    if "run" not in dataset.coords and "u_pde" in dataset and "run" not in dataset.dims:
        dataset = dataset.assign_coords(run="the run")
    if len(labels := cells.run_setting(dataset, "run")) != 1:
        known = f"one of {', '.join(map(repr, labels))}" if labels else '"ist" or "limit"'
        raise InputError(f"say which run to take: {known}")
    return dataset, labels[0]


def span_of(argument: str, value: Any) -> Span | None:
    if value is None:
        return None
    with at(f"{argument}:"):
        is_slice = isinstance(value, slice) and value.step is None
        try:
            ends = [value.start, value.stop] if is_slice else items_of(value, 2, ordered=True)
        except InputError:
            ends = []
        if len(ends) != 2:
            raise InputError(f"{shown(value)} must be a range (low, high)")
        low, high = _end(ends[0], -math.inf), _end(ends[1], math.inf)
        if low > high:
            raise InputError(f"{shown(value)} must be a range (low, high), with the lower first")
    return low, high


def _end(value: Any, if_open: float) -> float:
    if value is None:
        return if_open
    if isinstance(value := scalar(value), float) and math.isinf(value):
        return value
    try:
        return float(rational(value, as_typed=True))
    except OverflowError:
        raise InputError(f"{shown(value)} is too large") from None


def measure_of(quantity: Any, norm: Any) -> Measure:
    return Measure(
        cast(Quantity, choice(_single(quantity), get_args(Quantity), "quantity")),
        cast(Norm, choice(_single(norm), get_args(Norm), "norm")),
    )


def default_reference(dataset: xarray.Dataset) -> str | None:
    """The ensemble; else the limit; else the most accurate of several runs; else nothing."""
    if "u_ist" in dataset or "rho_l2" in dataset:
        return cells.IST
    with contextlib.suppress(InputError):
        with_limit(cells.windowed(dataset, None))
        breaking = cells.per_cell(
            dataset, "breaking_time", dataset.attrs.get("breaking_time", np.nan)
        )
        if ((dataset["t"] > 0) & ~(dataset["t"] >= breaking)).any():
            return cells.LIMIT
    settings = (cells.run_setting(dataset, name, np.nan) for name in ("tolerance", "dx", "dt"))
    ranks = np.nan_to_num(list(zip(*settings, strict=True)), nan=np.inf).tolist()
    labels = cells.run_setting(dataset, "run")
    return labels[ranks.index(min(ranks))] if len(labels) > 1 else None


def comparison(
    data: Any, sources: dict[str, Any], quantity: Any, norm: Any, window: Any
) -> tuple[xarray.Dataset, list[str], Measure]:
    """The window of the dataset, with the limit if a source names it; the sources; the measure."""
    measure, span, dataset = measure_of(quantity, norm), span_of("window", window), dataset_of(data)
    names = [source_of(dataset, argument, value) for argument, value in sources.items()]
    if span is not None and "rho_l2" in dataset and not set(cells.FIELDS) <= dataset.keys():
        raise InputError("a window needs the fields u_pde and u_ist; rho_l2 is over all of x")
    dataset = cells.windowed(dataset, span)
    if any(cells.is_limit(dataset, name) for name in names):
        if measure.quantity == "u":
            raise InputError(
                'the limit has no u, whose phase goes as 1/eps; use the quantity "rho"'
            )
        dataset = with_limit(dataset)
    return dataset, names, measure
