"""`ist_rms` and `rho_l2`: means over x, which can always be had again from the fields."""

import math
from collections.abc import Callable, Iterator, Mapping

import numpy as np

from sweep.numeric import Doubles, Mask
from sweep.status import COMPUTED
from sweep.store.chunks import Index
from sweep.store.schema import Schema
from sweep.store.variables import FIELDS, MEANS
from sweep.weights import weights_of

_SQUARES: dict[str, Callable[..., Doubles]] = {
    "ist_rms": lambda ist: np.abs(ist) ** 2,
    "rho_l2": lambda pde, ist: (np.abs(pde) ** 2 - np.abs(ist) ** 2) ** 2,
}


def uneven_weights(x: Doubles) -> Doubles | None:
    """None on a grid that is uniform but for rounding, where the plain mean is right."""
    steps = np.diff(x)
    if len(x) < 3 or np.ptp(steps) <= 8 * np.spacing(np.abs(x).max()):
        return None
    return weights_of(x)


def mean_of(name: str, fields: list[np.ndarray], weights: Doubles | None) -> float:
    squares = _SQUARES[name](*fields)
    return math.sqrt(np.mean(squares) if weights is None else np.sum(weights * squares))


def sources_of(schema: Schema, name: str, index: Index) -> Iterator[tuple[str, Index]]:
    """The fields that one value of a mean follows from, and its cell in each."""
    place = dict(zip(schema.dims(name), index, strict=True))
    for field in MEANS[name]:
        yield field, tuple(place[dim] for dim in schema.cell_dims(FIELDS[field]))


def across(values: np.ndarray, dims: tuple[str, ...], more: tuple[str, ...]) -> np.ndarray:
    """Values over some dimensions, shaped to broadcast over more."""
    return values[tuple(slice(None) if dim in dims else None for dim in more)]


def defined(schema: Schema, name: str, values: Mapping[str, np.ndarray]) -> Mask:
    """Where the cells that a mean follows from are all computed."""
    mask = np.ones(values[name].shape, bool)
    for kind in (FIELDS[field] for field in MEANS[name]):
        computed = np.isin(values[f"{kind}_status"], COMPUTED)
        mask &= across(computed, schema.cell_dims(kind), schema.dims(name))
    return mask


def lacking(schema: Schema, name: str, values: Mapping[str, np.ndarray]) -> list[Index]:
    """Where a mean is defined but not recorded."""
    is_lacking = defined(schema, name, values) & np.isnan(values[name])
    return list(map(tuple, np.argwhere(is_lacking).tolist()))
