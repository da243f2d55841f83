"""A store as an `xarray.Dataset` that goes on reading as it did, or else says that it cannot."""

import contextlib
import uuid
from typing import Any

import dask.array
import numpy as np
import xarray
from numpy.typing import NDArray

from sweep.errors import InputError, SweepError
from sweep.store import means
from sweep.store.chunks import DamageError, Region
from sweep.store.inspection import Depth, Inspection
from sweep.store.layout import Layout, positions, read_layout, same_values
from sweep.store.locations import Named, local_path
from sweep.store.schema import BY_SPACING, DENSE, FIELDS, MEANS, WEIGHTING, Schema
from sweep.study.problem import fixed_in

_STORAGE_ATTRIBUTES = (DENSE, "coordinates", "_FillValue", "dtype")


class _Field:
    """The cells of a field that were computed when the store was inspected; the rest are NaN."""

    def __init__(self, found: Inspection, name: str) -> None:
        kind, layout = FIELDS[name], found.layout
        self._root, self._array, self._stamps = layout.root, layout.arrays[name], found.chunks[name]
        self._labels = {dim: layout.axes[dim] for dim in found.schema.dims(name)}
        self._problem, self._computed = layout.identity, found.computed(kind)
        # A cell that is computed again gets another time, and loses its error before its values.
        self._marks = {key: found.values[key] for key in (f"{kind}_seconds", f"{kind}_error")}
        self.shape, self.ndim, self.dtype = self._array.shape, len(self._labels), np.dtype(complex)

    def lazy(self) -> Any:
        name = f"{self._array.name}-{uuid.uuid4().hex}"
        meta = np.empty((0,) * self.ndim, self.dtype)
        if 0 in self.shape:
            return dask.array.empty(self.shape, dtype=self.dtype, chunks=-1)
        return dask.array.from_array(
            self, self._array.lengths, name=name, getitem=_Field.chunk, asarray=False, meta=meta
        )

    def chunk(self, region: Region) -> NDArray[np.complex128]:
        wanted = self._computed[region[:-1]]
        result = np.full([part.stop - part.start for part in region], complex(np.nan, np.nan))
        if not wanted.any():
            return result
        block = tuple(p.start // n for p, n in zip(region, self._array.lengths, strict=True))
        values = self._array.read(region)
        if self._array.stamp(block) != self._stamps[block]:
            values = self._followed(region)
        if values is None or not np.isfinite(values[wanted]).all():
            raise DamageError.of(self._root, self._array.key(block))
        result[wanted] = values[wanted]
        return result

    def _relabelled(self, now: Layout, region: Region) -> dict[str, Any] | None:
        """The labels of these cells, in a store that may have gained axes. None in another."""
        fixed, gained = fixed_in(self._problem), set(now.schema.case) - self._labels.keys()
        kept = (key for key in self._problem if key.split()[-1] not in gained)
        if any(now.identity.get(key) != self._problem[key] for key in kept):
            return None
        axes = zip(self._labels.items(), region, strict=True)
        labels: dict[str, Any] = {dim: old[part] for (dim, old), part in axes}
        return labels | {d: [float(fixed[d]) if d in fixed else now.axes[d][0]] for d in gained}

    def _followed(self, region: Region) -> NDArray[np.complex128]:
        """The same cells, from wherever the store keeps them now."""
        wanted = self._computed[region[:-1]]
        with contextlib.suppress(Exception):  # whatever is there now, the cure is the same
            now = read_layout(self._root)
            if now and (labels := self._relabelled(now, region)):
                dims = now.schema.dims(self._array.name)
                places = tuple(positions(now.axes[dim], labels[dim]) for dim in dims)
                values = now.arrays[self._array.name].zarr.oindex[places]
                values = values.reshape(*wanted.shape, -1)
                unchanged = all(
                    same_values(
                        now.arrays[key].zarr.oindex[places[:-1]].reshape(wanted.shape)[wanted],
                        old[region[:-1]][wanted],
                    )
                    for key, old in self._marks.items()
                )
                if unchanged and np.isfinite(values[wanted]).all():
                    return values
        raise SweepError(
            f"{self._root} has changed since this dataset was opened; open it again with sweep.open"
        )


def _fill_in_means(found: Inspection) -> None:
    """Until a run has stored them."""
    weights, arrays = means.uneven_weights(found.values["x"]), found.layout.arrays
    for name in found.schema.means:
        for index in means.lacking(found.schema, name, found.values):
            fields = []
            for field, cell in means.sources_of(found.schema, name, index):
                if (values := arrays[field].read(tuple(slice(i, i + 1) for i in cell))) is None:
                    raise DamageError.of(found.layout.root, field)
                fields.append(values.ravel())
            found.values[name][index] = means.mean_of(name, fields, weights)


def _plain(layout: Layout) -> xarray.Dataset:
    """What xarray makes of the store."""
    place = layout.tree.place("")
    consolidated = b"consolidated_metadata" in (layout.tree.document("zarr.json") or b"")
    dataset = xarray.open_zarr(
        place.store, group=place.path or None, consolidated=None if consolidated else False
    )
    texts = {k: v.astype(object) for k, v in dataset.variables.items() if v.dtype.kind == "T"}
    return dataset.assign(texts).drop_encoding()


def as_dataset(found: Inspection) -> xarray.Dataset:
    """The fields are read when they are used, and all else is in memory."""
    layout, variables = found.layout, {}
    schema = Schema.of(layout.identity)  # today's, whatever the format
    for name, variable in schema.variables.items():
        data = _Field(found, name).lazy() if name in FIELDS else found.values[name]
        if variable.dtype == "string":  # xarray cannot mix NumPy's own strings with NaN
            data = data.astype(object)
        stored = layout.metadata.get(name, {}).get("attributes", {"long_name": variable.long_name})
        attributes = {key: value for key, value in stored.items() if key not in _STORAGE_ATTRIBUTES}
        if name in MEANS:
            attributes[WEIGHTING] = BY_SPACING
        variables[name] = xarray.Variable(variable.dims, data, attributes)
    coordinates = {
        name: variables.pop(name) for name in dict.fromkeys([*schema.coordinates, "eps"])
    }
    attributes = {key: value for key, value in layout.attributes.items() if key != "coordinates"}
    return xarray.Dataset(variables, coordinates, attributes)


def existing_layout(store: Named) -> Layout:
    root = local_path(store)
    if (layout := read_layout(root.expanduser().absolute())) is None:
        raise InputError(f"there is no store at {root}; `sweep run` makes one")
    return layout


def open_dataset(store: Named) -> xarray.Dataset:
    layout = existing_layout(store)
    if layout.misfit:  # a part of a store, which no run will change
        return _plain(layout)
    found = Inspection(layout, Depth.FILES)
    _fill_in_means(found)
    dataset = as_dataset(found)
    added = [
        k
        for k, v in layout.metadata.items()
        if k not in layout.schema.variables and "shape" in v and "/" not in k
    ]
    if added:
        plain = _plain(layout)
        dataset = dataset.assign({name: plain[name].variable for name in added})
    return dataset
