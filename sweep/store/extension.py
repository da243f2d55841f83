"""Making a store, and giving it longer axes, safely against a kill at any moment.

The new layout's chunks are written under names that the old layout does not use, most of them as
hard links. One rename of the root metadata then switches over. The old chunks stay until the next
extension, so a reader that opened the store earlier goes on seeing it as it was.
"""

import itertools
import os
from pathlib import Path
from typing import Any

import numpy as np

from sweep.store import files
from sweep.store.contents import Contents
from sweep.store.layout import Layout, consolidated, places
from sweep.store.schema import (
    AXES,
    RUN_SETTINGS,
    VARIABLES,
    WORK_GROUP,
    array_metadata,
    belongs_to,
    group_metadata,
)


def positions(axis: Any, values: Any) -> Any:
    """Where each of the values lies on an axis."""
    index = places(axis)
    return np.array([index[value] for value in np.asarray(values).tolist()], int)


def lay_out(root: Path, old: Layout | None, contents: Contents) -> Layout:
    """Bring the store to these contents; nothing is written that is already so."""
    sizes = {name: len(axis) for name, axis in contents.axes.items()}
    grows = old is None or any(len(old.axes[name]) != size for name, size in sizes.items())
    generation = old.attributes["generation"] + grows if old else 0
    metadata = dict(old.metadata) if old else {}
    if grows:
        metadata |= {name: array_metadata(name, sizes, generation) for name in VARIABLES}
    document = group_metadata(contents.attributes | {"generation": generation})
    new = Layout(root, document | {"consolidated_metadata": consolidated(metadata)})

    files.write_json(root, f"{WORK_GROUP}/zarr.json", group_metadata({}))
    if grows:
        _build(old, new, contents)
    _write_settings(new, contents)
    files.write_json(root, "zarr.json", new.document)
    for name in VARIABLES:
        files.write_json(root, f"{name}/zarr.json", metadata[name])
    return new


def _build(old: Layout | None, new: Layout, contents: Contents) -> None:
    moves = {
        name: positions(axis, old.axes[name])
        for name, axis in contents.axes.items()
        if old and name != "x"
    }
    for name in VARIABLES:
        files.make_directories(directory := new.root / name)
        for entry in directory.iterdir():
            if not (old and belongs_to(entry.name, old.attributes["generation"])):
                files.remove(entry)
        if name in AXES:
            new.arrays[name][:] = contents.axes[name]
        elif old:
            _carry_over(old, new, name, moves)
            for path, _, _ in os.walk(directory):
                files.sync_directory(Path(path))


def _carry_over(old: Layout, new: Layout, name: str, moves: dict[str, Any]) -> None:
    source, target, dims = old.arrays[name], new.arrays[name], VARIABLES[name].dims
    if not source.size:
        return
    if "x" not in dims:
        merged = np.full(target.shape, target.fill_value, target.dtype)
        merged[np.ix_(*(moves[dim] for dim in dims))] = source[...]
        target[...] = merged
        return
    alike = source.chunks == target.chunks and (
        source.chunks[-2] == 1 or source.shape[-2] == target.shape[-2]
    )
    for row in np.ndindex(source.shape[:-2]):
        moved = tuple(int(moves[dim][index]) for dim, index in zip(dims, row, strict=False))
        if not alike:  # several times share a chunk, and the new times come between them
            if not np.isnan(values := source[row]).all():
                merged = np.full(target.shape[-2:], np.nan + 1j * np.nan)
                merged[moves["t"]] = values
                target[moved] = merged
            continue
        for block, part in itertools.product(*map(range, source.cdata_shape[-2:])):
            place = int(moves["t"][block]) if source.chunks[-2] == 1 else block
            files.link_file(
                new.root,
                f"{name}/{source.metadata.encode_chunk_key((*row, block, part))}",
                f"{name}/{target.metadata.encode_chunk_key((*moved, place, part))}",
            )


def _write_settings(new: Layout, contents: Contents) -> None:
    rows = positions(contents.axes["run"], list(contents.settings))
    for key in RUN_SETTINGS if len(rows) else ():
        stored = new.arrays[key][:]
        values = stored.copy()
        values[rows] = [settings[key] for settings in contents.settings.values()]
        if not np.array_equal(values, stored, equal_nan=values.dtype == float):
            new.arrays[key][:] = values
