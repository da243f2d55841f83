"""The one writer of a store. Values are buffered, and reach the disk before their status does."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sweep.errors import InputError
from sweep.store import files
from sweep.store.checkpoints import Checkpoints
from sweep.store.contents import contents_for
from sweep.store.extension import lay_out
from sweep.store.layout import Layout, read_layout
from sweep.store.lock import writer_lock
from sweep.study.spec import Spec

Index = tuple[int, ...]
_BUFFER_BYTES = 2**23


def _write_order(name: str) -> int:
    # An error can earn a cell its status, and a tolerance says that it was tried: values first.
    suffixes = ("_error", "_tolerance", "_status")
    return next((rank for rank, suffix in enumerate(suffixes, 1) if name.endswith(suffix)), 0)


class Writer:
    def __init__(self, layout: Layout) -> None:
        self.layout, self.checkpoints = layout, Checkpoints(layout.root)
        self._chunks = {name: array.chunks for name, array in layout.arrays.items()}
        self._blocks: dict[tuple[str, Index], NDArray[Any]] = {}
        self._changed: set[tuple[str, Index]] = set()
        self._bytes = 0

    def _region(self, name: str, block: Index) -> tuple[slice, ...]:
        pairs = zip(block, self._chunks[name], strict=False)
        return tuple(slice(number * length, (number + 1) * length) for number, length in pairs)

    def _locate(self, name: str, index: Index) -> tuple[tuple[str, Index], Index]:
        pairs = [divmod(i, length) for i, length in zip(index, self._chunks[name], strict=False)]
        key = name, tuple(pair[0] for pair in pairs)
        if key not in self._blocks:
            self._blocks[key] = np.array(self.layout.arrays[name][self._region(*key)])
            self._bytes += self._blocks[key].nbytes
        return key, tuple(pair[1] for pair in pairs)

    def get(self, name: str, index: Index) -> Any:
        """The value of a cell, or its row along x or k."""
        key, within = self._locate(name, index)
        return self._blocks[key][within]

    def put(self, name: str, index: Index, value: Any) -> None:
        key, within = self._locate(name, index)
        if not isinstance(value, str) or self._blocks[key][within] != value:
            self._changed.add(key)
            self._blocks[key][within] = value

    @property
    def full(self) -> bool:
        return self._bytes > _BUFFER_BYTES

    def _withdraw_old_claims(self) -> None:
        """Blank each error and tolerance that is about to be replaced, before its values are.

        A kill could otherwise leave new values under the old error.
        """
        claims = [key for key in self._changed if key[0].endswith(("_error", "_tolerance"))]
        for key in sorted(claims, reverse=True):
            array, region = self.layout.arrays[key[0]], self._region(*key)
            old = np.asarray(array[region])
            if (outdated := ~np.isnan(old) & (old != self._blocks[key])).any():
                array[region] = np.where(outdated, np.nan, old)

    def flush(self) -> None:
        with files.explained_write_errors(self.layout.root):
            self._withdraw_old_claims()
            for key in sorted(self._changed, key=lambda key: (_write_order(key[0]), key)):
                self.layout.arrays[key[0]][self._region(*key)] = self._blocks[key]
                self._changed.remove(key)
            self._blocks, self._bytes = {}, 0
            self.checkpoints.remove_released()


@contextlib.contextmanager
def open_writer(root: Path, spec: Spec) -> Iterator[Writer]:
    """Lock the store, making or extending it so that it has room for the study."""
    with contextlib.ExitStack() as stack:
        with files.explained_write_errors(root):
            # A new store is made to one side, so that a reader never finds half of one.
            place = root if root.exists() else root.with_name(f".{root.name}.new")
            stack.enter_context(writer_lock(place, root))
            if place != root and root.exists():
                files.remove(place)
                raise InputError(f"{root} is locked: another run has just made it")
            files.remove_partial_files(place)
            old = read_layout(place) if place == root else None
            layout = lay_out(place, old, contents_for(spec, old))
            if place != root:
                os.rename(place, root)
                files.sync_directory(root.parent)
        yield Writer(Layout(root, layout.document))
