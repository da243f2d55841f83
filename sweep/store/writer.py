"""The one writer of a store. Values are buffered, and reach the disk before their status does."""

from __future__ import annotations

import collections
import contextlib
import dataclasses
import functools
import itertools
import os
import shutil
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from sweep.store import digests, files, seals
from sweep.store.checkpoints import Checkpoints
from sweep.store.chunks import DamageError, Index
from sweep.store.contents import contents_for
from sweep.store.extension import lay_out, write_root
from sweep.store.inspection import Depth, Inspection
from sweep.store.layout import Layout, read_layout
from sweep.store.lock import Guard, LockedError, writer_lock
from sweep.store.schema import STANDARD_NAMES, WORK_GROUP, Json
from sweep.store.variables import FIELDS
from sweep.study.problem import Case
from sweep.study.spec import Spec

_NEW_STORE = "store"
_BUFFER_BYTES = 2**23


def _write_order(name: str) -> int:
    # An error can earn a cell its status, and a tolerance says that it was tried: values first.
    suffixes = ("_error", "_tolerance", "_status")
    return next((rank for rank, suffix in enumerate(suffixes, 1) if name.endswith(suffix)), 0)


@functools.lru_cache(maxsize=16)  # a cell's many values are put one after another
def _split(index: Index, lengths: Index) -> tuple[Index, Index]:
    """The block of a cell, and its place in that."""
    pairs = [divmod(i, length) for i, length in zip(index, lengths, strict=False)]
    return tuple(pair[0] for pair in pairs), tuple(pair[1] for pair in pairs)


class Writer:
    """An index gives the place of a cell on each axis of a variable, but for x and k."""

    def __init__(self, root: Path, spec: Spec, layout: Layout, guard: Guard) -> None:
        self.checkpoints = Checkpoints(root, layout)
        self.repaired = False  # whether the store was found damaged or out of date
        self.breaking_case: Case | None = None  # one whose breaking is to be found and recorded now
        self._root, self._spec, self._guard = root, spec, guard
        self._blocks: dict[tuple[str, Index], np.ndarray] = {}
        self._changed: set[tuple[str, Index]] = set()
        self._touched: dict[str, set[Index]] = collections.defaultdict(set)  # by variable
        self._bytes = 0
        self._use(layout)

    def _use(self, layout: Layout) -> None:
        self.layout, self._arrays, self._sealer = layout, layout.arrays, seals.Sealer(layout)

    def _read(self, name: str, block: Index) -> np.ndarray:
        array = self._arrays[name]
        first = block + (0,) * (len(array.shape) - len(block))
        values = array.read(array.region(block))
        if values is None or (self.layout.is_dense(name) and not array.stamp(first)):
            raise DamageError.of(self.layout.root, array.key(first))
        return values

    def _write(self, name: str, block: Index, values: np.ndarray) -> None:
        self._guard()
        self._arrays[name].zarr[self._arrays[name].region(block)] = values

    def _locate(self, name: str, index: Index) -> tuple[tuple[str, Index], Index]:
        block, within = _split(index, self._arrays[name].lengths)
        key = name, block
        if key not in self._blocks:
            self._blocks[key] = self._read(*key)
            self._bytes += self._blocks[key].nbytes
        return key, within

    def get(self, name: str, index: Index) -> np.ndarray:
        """The value of a cell, or its row along x or k."""
        key, within = self._locate(name, index)
        return self._blocks[key][within]

    def put(self, name: str, index: Index, value: ArrayLike) -> None:
        key, within = self._locate(name, index)
        self._touched[name].add(index)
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
            old = self._read(*key)
            outdated = ~np.isnan(old) & (old != self._blocks[key])
            if outdated.any():
                self._write(*key, np.where(outdated, np.nan, old))

    def _gather(self, name: str, cells: np.ndarray) -> np.ndarray:
        """What `get` gives for each row of `cells`, which are sorted."""
        blocks, within = np.divmod(cells, self._arrays[name].lengths[: cells.shape[1]])
        starts = np.flatnonzero((np.diff(blocks, axis=0, prepend=-1) != 0).any(axis=1))
        parts = []
        for start, stop in itertools.pairwise([*starts, len(cells)]):
            key, _ = self._locate(name, tuple(cells[start].tolist()))
            parts.append(self._blocks[key][tuple(within[start:stop].T)])
        return np.concatenate(parts)

    def _seal(self) -> None:
        """Give each cell that has new values its seal. A cell's field is put with the rest."""
        for group, names in self.layout.schema.sealed.items():
            touched = sorted(set().union(*(self._touched[name] for name in names)))
            if not touched:
                continue
            cells, fields = np.array(touched), np.zeros(len(touched), np.uint64)
            if f"u_{group}" in FIELDS:
                fields = digests.of_rows(self._gather(f"u_{group}", cells))
            values = {name: self._gather(name, cells) for name in names}
            made = self._sealer.seals(group, tuple(cells.T), values, fields)
            for index, seal in zip(touched, made, strict=True):
                self.put(seals.seal_name(group), index, seal)
        self._touched.clear()

    def _voucher(self, name: str, start: Index) -> bytes:
        array = self._arrays[name]
        ranges = (range(n)[part] for n, part in zip(array.shape, array.region(start), strict=False))
        cells = np.array([*itertools.product(*ranges)])
        stored = self._gather(seals.seal_name(FIELDS[name]), cells)
        return seals.voucher_for(self._root, array, start, seals.field_digests(stored))

    def flush(self) -> None:
        with files.explained_write_errors(self._root):
            self._seal()
            self._withdraw_old_claims()
            rows = [key for key in self._changed if key[0] in FIELDS]
            for key in sorted(self._changed, key=lambda key: (_write_order(key[0]), key)):
                self._write(*key, self._blocks[key])
                self._changed.remove(key)
            if rows:
                seals.add_vouchers(self._root, [self._voucher(*row) for row in rows])
            self._blocks, self._bytes = {}, 0
            self.checkpoints.remove_released()

    def make_room(self, eigenvalues: int) -> None:
        """Extend the store, if need be, so that it holds this many eigenvalues of a case."""
        if eigenvalues > len(self.layout.axes.get("k", ())):
            self.flush()
            with files.explained_write_errors(self._root):
                self._guard()
                contents = contents_for(self._spec, self.layout, eigenvalues)
                self._use(lay_out(self._root, Inspection(self.layout), contents))

    def set_attributes(self, changes: Json) -> None:
        """None removes one."""
        attributes = {k: v for k, v in (self.layout.attributes | changes).items() if v is not None}
        document = self.layout.document | {"attributes": attributes}
        self.layout = dataclasses.replace(self.layout, document=document)
        with files.explained_write_errors(self._root):
            self._guard()
            write_root(self._root, self.layout)


def _clear_site(site: Path) -> None:
    """Remove the store that was being made there, which never held a result."""
    for name in (_NEW_STORE, "zarr.json", *STANDARD_NAMES):
        files.remove(site / name)


def _make_aside(root: Path, spec: Spec) -> None:
    """Make a new store to one side, so that a reader never finds half of one.

    The lock is outside what is moved: some file systems do not move a directory with an open file.
    """
    site = root.with_name(f".{root.name}.new")
    if root.exists() and not site.exists():
        return
    in_use = False
    try:
        with writer_lock(site, root):
            try:
                _clear_site(site)
                if not root.exists():
                    files.make_directories(site / _NEW_STORE / WORK_GROUP)
                    lay_out(site / _NEW_STORE, None, contents_for(spec, None))
                    os.rename(site / _NEW_STORE, root)
                    files.sync_directory(root.parent)
            finally:
                _clear_site(site)
    except LockedError:
        in_use = True
        raise
    finally:
        if not in_use:
            shutil.rmtree(site / WORK_GROUP, ignore_errors=True)
            with contextlib.suppress(OSError):
                site.rmdir()


@contextlib.contextmanager
def open_writer(root: Path, spec: Spec, depth: Depth = Depth.FILES) -> Iterator[Writer]:
    """Lock the store, and make, extend or mend it so that it serves the study."""
    with contextlib.ExitStack() as stack:
        with files.explained_write_errors(root):
            _make_aside(root, spec)
            guard = stack.enter_context(writer_lock(root, root))
            files.remove_partial_files(root)
            old = read_layout(root)
            found = Inspection(old, depth if old.native else Depth.CHECKSUMS) if old else None
            contents = contents_for(spec, old)
            layout = lay_out(root, found, contents)
        writer = Writer(root, spec, layout, guard)
        writer.breaking_case = contents.breaking_case
        writer.repaired = bool(found and (found.damage or found.unweighted))
        if old and old.schema.case != layout.schema.case:
            writer.checkpoints.release_all()  # they are named by cases that it no longer has
        yield writer
