"""A store as it stands on disk, read only."""

from __future__ import annotations

import functools
import json
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from numpy.typing import NDArray

from sweep.errors import InputError
from sweep.store.files import open_array
from sweep.store.schema import AXES, FORMAT_NAME, FORMAT_VERSION, VARIABLES, WORK_GROUP

if TYPE_CHECKING:
    import xarray


@dataclass(frozen=True)
class Layout:
    """The root metadata, which holds that of every array. Replacing it commits a change."""

    root: Path
    document: dict[str, Any]

    @property
    def attributes(self) -> dict[str, Any]:
        return self.document["attributes"]

    @property
    def metadata(self) -> dict[str, dict[str, Any]]:
        return self.document["consolidated_metadata"]["metadata"]

    @functools.cached_property
    def arrays(self) -> dict[str, Any]:
        return {name: open_array(self.root, name, meta) for name, meta in self.metadata.items()}

    @functools.cached_property
    def axes(self) -> dict[str, NDArray[Any]]:
        return {name: self.arrays[name][:] for name in AXES}


def places(axis: NDArray[Any]) -> dict[Any, int]:
    """Where each label lies on an axis."""
    return {label: place for place, label in enumerate(axis.tolist())}


def _half_made(root: Path, names: Collection[str]) -> bool:
    """Whether a writer was killed while making a store in an empty directory."""
    work = root / WORK_GROUP
    begun = work.is_dir() and ((work / "lock").exists() or not any(work.iterdir()))
    return begun and set(names) <= {WORK_GROUP, *VARIABLES}


def read_layout(root: Path) -> Layout | None:
    """The store at a path, or None if one may be made there. Anything else is refused."""
    try:
        names = {entry.name for entry in root.iterdir()} - {"lost+found"} if root.exists() else ()
        if not names or _half_made(root, names):
            return None
        document = json.loads((root / "zarr.json").read_bytes())
        name, version = (document["attributes"][key] for key in ("format", "format_version"))
    except PermissionError as error:
        raise InputError(f"{root} cannot be read: {error.strerror}") from None
    except (OSError, ValueError, KeyError, TypeError):
        name = version = None
    if name != FORMAT_NAME:
        raise InputError(f"{root} holds something other than a sweep store; choose another path")
    if version != FORMAT_VERSION:
        raise InputError(
            f"{root} has format version {version}, newer than the {FORMAT_VERSION} that this "
            "release knows; upgrade nls-sweep"
        )
    if not document.get("consolidated_metadata"):  # another tool has rewritten the root
        arrays = (path for path in root.glob("*/zarr.json") if path.parent.name != WORK_GROUP)
        metadata = {path.parent.name: json.loads(path.read_bytes()) for path in arrays}
        document["consolidated_metadata"] = consolidated(metadata)
    document["consolidated_metadata"]["metadata"].pop(WORK_GROUP, None)
    return Layout(root, document)


def consolidated(metadata: dict[str, Any]) -> dict[str, Any]:
    return {"kind": "inline", "must_understand": False, "metadata": metadata}


def open_dataset(root: Path) -> xarray.Dataset:
    import xarray

    if read_layout(root) is None:
        raise InputError(f"there is no store at {root}; `sweep run` makes one")
    return xarray.open_zarr(root)
