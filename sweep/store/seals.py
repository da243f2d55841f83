"""Proof that the values of a cell belong together, and to the store that they are in.

One store copied over another can leave chunks of both, each of them sound. So a computed cell has a
*seal* of 64 bits. Its upper half is a digest of the cell's row of the field. Its lower half is a
digest of that, of the cell's other values and labels, and of the store's problem, runs and x.

To check the upper half means to read the field. A *voucher* spares that: it says that a chunk with
this checksum has been seen to hold the rows that these seals name. Its loss costs only time.
"""

import hashlib
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

import numpy as np

from sweep.numeric import Mask
from sweep.status import COMPUTED, Status
from sweep.store import digests, files
from sweep.store.chunks import ChunkedArray, Index, frame_checksum
from sweep.store.digests import Digests
from sweep.store.layout import Layout
from sweep.store.schema import SEALS
from sweep.store.trees import FileTree
from sweep.store.variables import FIELDS, MEANS, SEALED_SETTINGS

_Places = tuple[
    np.ndarray, ...
]  # the places of some cells on each axis, as `np.nonzero` gives them

_HALF = np.uint64(32)  # bits
_VOUCHERS, _VOUCHER_BYTES = f"{SEALS}/vouchers", 8


def seal_name(group: str) -> str:
    """That of the array with the seals of a kind of cell, of a mean, or of "breaking"."""
    return f"{SEALS}/{group}"


def field_digests(seals: Digests) -> Digests:
    return seals >> _HALF


def claimed(group: str, values: Mapping[str, np.ndarray]) -> Mask:
    """The cells that must have a seal, given the store's variables."""
    if group in MEANS:
        return ~np.isnan(values[group])
    status = values[f"{group}_status"]
    return np.isin(status, COMPUTED) if group in FIELDS.values() else status != Status.PENDING


class Sealer:
    def __init__(self, layout: Layout) -> None:
        self._schema, axes = layout.schema, layout.axes
        grid = int(digests.of_rows(axes["x"]))
        self._store = digests.of_text([layout.attributes["problem"], grid])
        columns = (layout.coordinates[name].tolist() for name in ("run", *SEALED_SETTINGS))
        runs = [[layout.run_identities.get(row[0]), *row] for row in zip(*columns, strict=True)]
        self._labels = axes | {"run": np.array(list(map(digests.of_text, runs)), float)}

    def seals(
        self, group: str, cells: _Places, values: Mapping[str, np.ndarray], fields: Digests
    ) -> Digests:
        """`values` has an entry, or a row along k, for each cell, as `fields` has a digest or 0."""
        dims = self._schema.dims(seal_name(group))
        labels = [self._labels[dim][places] for dim, places in zip(dims, cells, strict=True)]
        own = [values[name] for name in self._schema.sealed[group]]
        columns = [digests.of_rows(column) if column.ndim > 1 else column for column in own]
        return fields << _HALF | digests.of_each(self._store, fields, *labels, *columns)

    def all_seals(self, group: str, values: Mapping[str, np.ndarray], fields: Digests) -> Digests:
        """The same from whole arrays, with 0 for a cell that has no seal."""
        cells, seals = np.nonzero(claimed(group, values)), np.zeros_like(fields)
        own = {name: values[name][cells] for name in self._schema.sealed[group]}
        seals[cells] = self.seals(group, cells, own, fields[cells])
        return seals


def voucher(checksums: Sequence[bytes], fields: Digests) -> bytes:
    """For a row of chunks along x, and the field digests of all the cells in it."""
    content = b"".join(checksums) + fields.astype("<u4").tobytes()
    return hashlib.blake2b(content, digest_size=_VOUCHER_BYTES).digest()


def voucher_for(root: Path, array: ChunkedArray, start: Index, fields: Digests) -> bytes:
    """The same, for chunks that the holder of the lock has written or checked."""
    paths = (f"{root}/{array.key(block)}" for block in array.row(start))
    return voucher([frame_checksum(path) or b"" for path in paths], fields)


def read_vouchers(tree: FileTree) -> set[bytes]:
    content = tree.document(_VOUCHERS) or b""
    return {content[i : i + _VOUCHER_BYTES] for i in range(0, len(content), _VOUCHER_BYTES)}


def replace_vouchers(root: Path, vouchers: Iterable[bytes]) -> None:
    files.write_file(root, _VOUCHERS, b"".join(vouchers))


def add_vouchers(root: Path, vouchers: Iterable[bytes]) -> None:
    with (root / _VOUCHERS).open("ab") as file:
        file.write(b"".join(vouchers))
