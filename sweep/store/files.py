"""Writes that survive a kill or a power cut: each file is synced, then renamed into place."""

import contextlib
import json
import os
import shutil
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import zarr
from zarr.storage import LocalStore, StorePath

from sweep.errors import SweepError
from sweep.store.schema import WORK_GROUP

_PARTIAL = ".partial"


def sync_directory(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def make_directories(path: Path) -> None:
    if not path.is_dir():
        make_directories(path.parent)
        path.mkdir(exist_ok=True)
        sync_directory(path.parent)


def write_file(root: Path, key: str, content: bytes) -> None:
    path, partial = root / key, root / WORK_GROUP / f"{uuid.uuid4().hex}{_PARTIAL}"
    make_directories(path.parent)
    try:
        with partial.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        os.replace(partial, path)
    finally:
        partial.unlink(missing_ok=True)
    sync_directory(path.parent)


def write_json(root: Path, key: str, document: Any) -> None:
    """Write the document unless it is already there."""
    content = json.dumps(document, indent=1, allow_nan=False).encode()
    if not (root / key).is_file() or (root / key).read_bytes() != content:
        write_file(root, key, content)


def link_file(root: Path, source: str, key: str) -> None:
    """Give a file a second name, or copy it where the file system has no links."""
    if (root / source).exists():
        make_directories((root / key).parent)
        try:
            os.link(root / source, root / key)
        except OSError:
            write_file(root, key, (root / source).read_bytes())


def remove(path: Path) -> None:
    if path.is_dir():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)


def remove_partial_files(root: Path) -> None:
    for path in (root / WORK_GROUP).glob(f"*{_PARTIAL}"):
        path.unlink()


class _DurableStore(LocalStore):
    """Zarr renames a chunk into place but never syncs it."""

    async def set(self, key: str, value: Any) -> None:
        write_file(self.root, key, value.to_bytes())


def open_array(root: Path, name: str, metadata: dict[str, Any]) -> Any:
    return zarr.Array.from_dict(StorePath(_DurableStore(root), name), metadata)


@contextlib.contextmanager
def explained_write_errors(root: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise SweepError(
            f"cannot write to {root}: {error.strerror or error}. What was stored is safe; "
            "make room and run the same command to carry on"
        ) from error
