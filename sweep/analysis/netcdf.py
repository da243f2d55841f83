"""Writing a dataset of real numbers and text as netCDF-4, chunk by chunk."""

import concurrent.futures
import io
import os
from collections.abc import Mapping
from pathlib import Path

import dask.array
import h5netcdf
import h5py
import numpy as np
import xarray


class _UnfailingFile(io.FileIO):
    """HDF5 crashes the process after a write has failed, so it is never told of one.

    The first failure is noted, and what is written from then on is kept in memory. That is little,
    since the writer stops at its next chunk, and lets HDF5 close the file in good order.
    """

    def __init__(self, path: Path) -> None:
        super().__init__(path, "w+")
        self.failure: BaseException | None = None
        self._kept: list[tuple[int, bytes]] = []  # each with its place in the file

    def check(self) -> None:
        if self.failure:
            raise self.failure

    def write(self, data: memoryview, /) -> int:  # type: ignore[override]
        place, rest = self.tell(), memoryview(data)
        try:
            while rest and not self.failure:
                rest = rest[os.write(self.fileno(), rest) :]
        except OSError as error:
            self.failure = error
        if rest:
            self._kept.append((place, bytes(data)))
            self.seek(place + len(data))
        return len(data)

    def readinto(self, buffer: memoryview, /) -> int:  # type: ignore[override]
        start, size = self.tell(), len(buffer)
        found = bytearray(os.pread(self.fileno(), size, start).ljust(size, b"\0"))
        for place, data in self._kept:
            low, high = max(start, place), min(start + size, place + len(data))
            if low < high:
                found[low - start : high - start] = data[low - place : high - place]
        memoryview(buffer)[:] = found
        self.seek(start + size)
        return size

    def truncate(self, size: int | None = None, /) -> int:
        try:
            super().truncate(size)
        except OSError as error:
            self.failure = self.failure or error
        return size or 0


class _Target:
    """Where Dask puts the chunks of one variable."""

    def __init__(self, variable: h5netcdf.Variable, file: _UnfailingFile) -> None:
        self._variable, self._file = variable, file

    def __setitem__(self, where: tuple[slice, ...], values: np.ndarray) -> None:
        self._file.check()
        self._variable[where] = values


def _annotate(owner: h5netcdf.File | h5netcdf.Variable, attributes: Mapping[str, object]) -> None:
    """Text goes as NC_CHAR. MATLAB and NCO misread NC_STRING, which is what a str would become."""
    for key, value in attributes.items():
        if isinstance(value, str):
            text = value.encode()
            fixed = h5py.string_dtype("utf-8", len(text) or 1)
            value = np.array(text, fixed) if text else h5py.Empty(fixed)
        owner.attrs[key] = value


def _define(dataset: xarray.Dataset, name: str, copy: h5netcdf.File) -> h5netcdf.Variable:
    variable, attributes = dataset.variables[name], dict(dataset.variables[name].attrs)
    kind = variable.dtype.kind
    dtype = h5py.string_dtype() if kind in "OTU" else np.int8 if kind == "b" else variable.dtype
    missing = np.nan if kind == "f" and name not in dataset.dims else None
    defined = copy.create_variable(name, variable.dims, dtype, fillvalue=missing)
    if "flag_values" in attributes:  # CF wants them of the variable's own type
        attributes["flag_values"] = np.array(attributes["flag_values"], dtype)
    labels = [str(label) for label in dataset[name].coords if label not in dataset.dims]
    if labels and name in dataset.data_vars:
        attributes["coordinates"] = " ".join(labels)
    _annotate(defined, attributes)
    return defined


def _fill(file: _UnfailingFile, dataset: xarray.Dataset) -> None:
    with h5netcdf.File(file, "w") as copy:
        copy.dimensions = dict(dataset.sizes)
        _annotate(copy, dataset.attrs)
        sources, targets = [], []
        for name, variable in dataset.variables.items():
            defined = _define(dataset, str(name), copy)
            values = variable.to_base_variable().data
            if variable.dtype.kind in "OTU":
                values = np.asarray(values).astype(object)
            if values.size and isinstance(values, dask.array.Array):
                sources.append(values)
                targets.append(_Target(defined, file))
            elif values.size:
                _Target(defined, file)[(slice(None),) * values.ndim] = values
        if sources:
            # A pool of our own, so that after a failure no chunk is on its way to a closed file.
            with concurrent.futures.ThreadPoolExecutor(2) as pool:
                dask.array.store(sources, targets, scheduler="threads", pool=pool)  # type: ignore[arg-type]
    file.check()


def write_netcdf(dataset: xarray.Dataset, path: Path) -> None:
    """Its attributes must be numbers or text. Raise OSError if the disk takes no more."""
    # In a thread, because Ctrl-C in the midst of a write would be a failed write too.
    with _UnfailingFile(path) as file, concurrent.futures.ThreadPoolExecutor(1) as thread:
        try:
            thread.submit(_fill, file, dataset).result()
        except KeyboardInterrupt as interrupt:
            file.failure = interrupt
            raise
