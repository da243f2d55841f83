"""A solution as the command line names it: one of the store's, or a netCDF file."""

import os
import sys
from pathlib import Path

import numpy as np
import xarray

from sweep.analysis import references
from sweep.analysis.formats import printable
from sweep.analysis.sources import LIMIT, Source, source_named, word_for_limit
from sweep.errors import InputError
from sweep.inputs.text import at
from sweep.store.locations import location_of

_ENDINGS = (".nc", ".nc4", ".cdf", ".netcdf")


def named_source(dataset: xarray.Dataset, text: str) -> tuple[xarray.Dataset, Source]:
    """The source, and the part of the store that it covers. The store's own names come first."""
    try:
        source = source_named(dataset, text)
    except InputError:
        found = field_named(text)
        if found is None:
            raise
        field, file = found
        with at(f"{file}:"):
            source = references.given_source(dataset, field, file.name)
            return _covered(dataset, source), source
    if source.kind == "run" and source.name.lower() == LIMIT.name:
        _say(f'"{text}" is a run here; the limit eps → 0 is "{word_for_limit(dataset)}".')
    return dataset, source


def _say(text: str) -> None:
    print(printable(text), file=sys.stderr)


def field_named(text: str) -> tuple[xarray.DataArray, Path] | None:
    """The array in FILE or FILE:VARIABLE, and that file; None if the text is not meant so."""
    head, _, tail = text.rpartition(":")
    for name, variable in ((text, None), (head, tail)):
        location = location_of(name)
        is_file = isinstance(location, Path) and os.path.isfile(location)
        if is_file or name.lower().endswith(_ENDINGS):
            if not isinstance(location, Path):
                raise InputError(f"a netCDF file must be local; download {location} first")
            with at(f"{location}:"):
                return _read(location, variable), location
    return None


def _read(file: Path, variable: str | None) -> xarray.DataArray:
    try:
        with file.open("rb") as opened:
            engine = "scipy" if opened.read(3) == b"CDF" else "h5netcdf"
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}") from None
    plain = {"decode_times": False, "decode_timedelta": False}  # t may have units
    try:
        with xarray.open_dataset(file, engine=engine, **plain) as held:  # type: ignore[arg-type]
            return references.field_in(held.set_coords({"x"} & held.keys()), variable).load()
    except InputError:
        raise
    except (OSError, ValueError, TypeError, KeyError, IndexError, RuntimeError) as error:
        cause = str(error).partition("\n")[0]
        raise InputError(f"is not a netCDF file, or is damaged ({cause})") from None


def _covered(dataset: xarray.Dataset, source: Source) -> xarray.Dataset:
    """Where the file has only some of the store's times or cases, the store is cut to those.

    In Python the user would select them, which the commands have no way to do.
    """
    assert source.field is not None
    for dim in map(str, source.field.dims):
        if dim != "x" and dim in dataset.dims:
            held = references.places_in(source.field, dim, dataset[dim]) >= 0
            if 0 < held.sum() == source.field.sizes[dim] < held.size:
                _say(f"The reference has {held.sum():,} of the {held.size:,} values of {dim}.")
                dataset = dataset.isel({dim: np.flatnonzero(held)})
    return dataset
