"""One writer at a time. The system releases the lock when its holder dies, however it dies."""

import contextlib
import fcntl
import os
from collections.abc import Iterator
from pathlib import Path

from sweep.errors import InputError
from sweep.store.schema import WORK_GROUP


def check_writable(root: Path) -> None:
    nearest = next(path for path in (root, *root.parents) if os.path.lexists(path))
    if not nearest.is_dir():
        raise InputError(f"cannot make the store {root}: {nearest} is not a directory")
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise InputError(f"cannot write the store {root}: {nearest} is read-only")


@contextlib.contextmanager
def writer_lock(root: Path, known_as: Path) -> Iterator[None]:
    (root / WORK_GROUP).mkdir(parents=True, exist_ok=True)
    descriptor = os.open(root / WORK_GROUP / "lock", os.O_RDWR | os.O_CREAT, 0o666)
    try:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(
                f"{known_as} is locked: another run is writing to it; wait for that run, or stop it"
            ) from None
        except OSError as error:
            raise InputError(
                f"{known_as} cannot be locked ({error.strerror}); use a file system with locks"
            ) from None
        yield
    finally:
        os.close(descriptor)
