"""The files of a store: in a directory, in a zip archive, or behind a URL."""

from __future__ import annotations

import asyncio
import contextlib
import functools
import io
import os
import posixpath
import threading
import zipfile
import zlib
from collections.abc import AsyncIterator, Iterator
from pathlib import Path
from typing import IO, Protocol

import fsspec
from zarr.abc.buffer import Buffer, BufferPrototype
from zarr.abc.store import ByteRequest
from zarr.buffer import default_buffer_prototype
from zarr.storage import MemoryStore, StorePath

from sweep.errors import InputError, SweepError
from sweep.store.files import DurableStore
from sweep.store.locations import Location, Url

Stamp = tuple[int, int, int]  # the size of a file, and two numbers that change when it does
_ABSENT = (FileNotFoundError, NotADirectoryError, IsADirectoryError)


class FileTree(Protocol):
    """A key is the path of a file within the store, such as "u_pde/c.0.0.0.0"."""

    is_remote: bool  # whether a look at a file costs as much as reading it

    def place(self, name: str) -> StorePath:
        """Where Zarr finds an array, or with no name the group."""

    def entries(self) -> set[str]:
        """The names at the top, as far as they can be listed."""

    def document(self, key: str) -> bytes | None:
        """The content of a file; None if there is no such file."""

    def stamp(self, key: str) -> Stamp | None:
        """None if there is no such file."""


def _stamp(path: str | Path) -> Stamp | None:
    try:
        facts = os.stat(path)
    except _ABSENT:
        return None
    return facts.st_size, facts.st_mtime_ns, facts.st_ino


class Directory:
    """The one kind of tree that can be written."""

    is_remote = False

    def __init__(self, root: Path) -> None:
        self.root = root

    def place(self, name: str) -> StorePath:
        return StorePath(DurableStore(self.root), name)

    def entries(self) -> set[str]:
        return set(os.listdir(self.root)) if self.root.exists() else set()

    def document(self, key: str) -> bytes | None:
        try:
            return (self.root / key).read_bytes()
        except _ABSENT:
            return None

    def stamp(self, key: str) -> Stamp | None:
        return _stamp(f"{self.root}/{key}")


class _ReadOnlyStore(MemoryStore):
    """Has Zarr read through a tree, so that both take a failure for the same thing."""

    def __init__(self, tree: FileTree) -> None:
        super().__init__(read_only=True)
        self._tree = tree

    async def get(
        self,
        key: str,
        prototype: BufferPrototype | None = None,
        byte_range: ByteRequest | None = None,
    ) -> Buffer | None:
        content = await asyncio.to_thread(self._tree.document, key)
        if content is None:
            return None
        buffer = (prototype or default_buffer_prototype()).buffer.from_bytes(content)
        return await MemoryStore({key: buffer}).get(key, prototype, byte_range)

    async def list_dir(self, prefix: str) -> AsyncIterator[str]:
        for name in () if prefix else await asyncio.to_thread(self._tree.entries):
            yield name


class Remote:
    """What fsspec finds at a URL."""

    is_remote = True

    def __init__(self, url: Url) -> None:
        self._url = url
        address, mark, query = url.text.partition("?")
        self._query = mark + query
        with self._explained():
            self._system, path = fsspec.url_to_fs(address)
        self._path = path.rstrip("/")
        self._last: tuple[str, bytes | None] | None = None  # a look is followed by a read

    @contextlib.contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except _ABSENT:
            raise
        except Exception as error:  # each of fsspec's back ends has errors of its own
            cause = str(error).replace(self._query, "") or type(error).__name__
            raise SweepError(f"{self._url} cannot be read: {cause}") from None

    def place(self, name: str) -> StorePath:
        return StorePath(_ReadOnlyStore(self), name)

    def entries(self) -> set[str]:
        with contextlib.suppress(SweepError, *_ABSENT), self._explained():
            names = self._system.ls(self._path, detail=False)
            return {posixpath.basename(name.rstrip("/")) for name in names}
        return set()  # a web server need not list its files

    def document(self, key: str) -> bytes | None:
        last = self._last
        if last is None or last[0] != key:
            try:
                with self._explained():
                    path = posixpath.join(self._path, key) + self._query
                    last = key, self._system.cat_file(path)
            except _ABSENT:
                last = key, None
            self._last = last
        return last[1]

    def stamp(self, key: str) -> Stamp | None:
        content = self.document(key)
        return None if content is None else (len(content), zlib.crc32(content), 0)

    def file(self) -> IO[bytes]:
        """The one file that the URL names."""
        path = self._path + self._query
        with self._explained():
            with contextlib.suppress(ValueError):  # from a server that sends only whole files
                file = self._system.open(path)
                file.seek(-1, os.SEEK_END)
                file.read(1)
                file.seek(0)
                return file
            return io.BytesIO(self._system.cat_file(path))


class Archive:
    """A zipped store, with or without its directory around it."""

    def __init__(self, location: Location) -> None:
        self._location, self._lock = location, threading.Lock()
        self.is_remote = isinstance(location, Url)
        members = [member for member in self._zip.infolist() if not member.filename.endswith("/")]
        names = [member.filename for member in members]
        metadata = [name for name in names if posixpath.basename(name) == "zarr.json"]
        top = posixpath.commonpath(list(map(posixpath.dirname, metadata)) or [""])
        top = f"{top}/" if top else ""
        self._members = {
            member.filename.removeprefix(top): member
            for member in members
            if member.filename.startswith(top)
        }

    def __reduce__(self) -> tuple[object, ...]:
        return Archive, (self._location,)

    @functools.cached_property
    def _zip(self) -> zipfile.ZipFile:
        location = self._location
        try:
            file = Remote(location).file() if isinstance(location, Url) else location
            return zipfile.ZipFile(file)
        except FileNotFoundError:
            raise InputError(f"there is no store at {location}") from None
        except (PermissionError, SweepError):
            raise
        except Exception as error:  # a wrong byte in its index can give nearly any
            if not _is_meant_as_zip(location):
                raise ValueError("not an archive") from error
            raise InputError(
                f"{location} is a zip archive that is cut short or damaged; copy or make it again"
            ) from None

    def place(self, name: str) -> StorePath:
        return StorePath(_ReadOnlyStore(self), name)

    def entries(self) -> set[str]:
        return {key.partition("/")[0] for key in self._members}

    def document(self, key: str) -> bytes | None:
        """A member that cannot be unpacked reads as empty, which no file of a store is."""
        member = self._members.get(key)
        if member is None:
            return None
        try:
            with self._lock:
                return self._zip.read(member)
        except (NotImplementedError, RuntimeError) as error:  # an unknown packing, or a password
            raise SweepError(
                f"{self._location} cannot be read: {error}. Unzip it; if that fails, it is damaged"
            ) from None
        except Exception:  # each way of packing has errors of its own
            return b""

    def stamp(self, key: str) -> Stamp | None:
        member = self._members.get(key)
        return None if member is None else (member.file_size, member.CRC, 0)


def _is_meant_as_zip(location: Location) -> bool:
    if isinstance(location, Url) or location.suffix.lower() == ".zip":
        return True
    with location.open("rb") as file:
        return file.read(4) == b"PK\x03\x04"


def tree_at(root: Location) -> FileTree:
    if isinstance(root, Path):
        return Archive(root) if root.is_file() else Directory(root)
    is_zipped = root.name.lower().endswith(".zip") and not root.text.startswith("zip:")
    return Archive(root) if is_zipped else Remote(root)
