"""The arrays of one store and their Zarr metadata; docs/store.md describes the format."""

from __future__ import annotations

import dataclasses
import functools
import math
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

from sweep.status import Status
from sweep.store.variables import (
    ADDED,
    AXES,
    CELLS,
    FIELDS,
    FLAG,
    MEANS,
    OF_BREAKING,
    OF_ENSEMBLE,
    OF_RUNS,
    OF_SPECTRA,
    RUN_SETTINGS,
    SEALED,
    Variable,
)
from sweep.study.problem import ProblemIdentity

FORMAT_VERSION = 3
FORMAT_NAME = "nls-sweep"

Json = dict[str, Any]  # a document of Zarr's, or a table in one

# A subgroup for the writer's lock, checkpoints and seals, which xarray does not look into.
WORK_GROUP = "_work"
ROOT_COPY = f"{WORK_GROUP}/root-copy.json"
SEALS = f"{WORK_GROUP}/seals"

# Attributes of arrays, which format 1 lacks. Zarr leaves out a chunk that holds only the fill
# value; where DENSE is set none is left out, so an absent chunk is a lost one.
DENSE = "every_chunk_stored"
WEIGHTING, BY_SPACING = "weighting", "by the spacing of x"

# The names that do not depend on the study.
STANDARD_NAMES = {*AXES, *RUN_SETTINGS, *OF_ENSEMBLE, *OF_RUNS, *OF_BREAKING}

_CHUNK_VALUES = 8192  # small cells share a chunk, to keep the file count in proportion to the data
_LONGEST_CHUNK = 2**17
_FILL = {"float64": "NaN", "complex128": ["NaN", "NaN"], "string": "", "bool": False}  # or else 0

# Extending a store moves its chunks. Each layout in turn names them differently, so that the new
# one can be built beside the old, and a reader of the old one never gets a chunk of the new.
KEY_ENCODINGS = [("default", "."), ("v2", "."), ("default", "/")]


@dataclass(frozen=True)
class Schema:
    """The variables of one store, which follow from the axes of its problem."""

    case: tuple[str, ...]  # the axes of a case, which end in N or eps
    breaking: tuple[str, ...]  # those of `breaking_time`; with none it is an attribute
    has_spectra: bool  # always over N; over eps, once a run has found eigenvalues
    lacking: frozenset[str] = frozenset()  # the variables that a store of an earlier format lacks

    @classmethod
    def of(cls, identity: ProblemIdentity, *, has_spectra: bool = False) -> Schema:
        """That of today's format."""
        return cls(identity.axes, identity.breaking_axes, has_spectra or "N" in identity.axes)

    @classmethod
    def found(cls, identity: ProblemIdentity, names: Collection[str]) -> Schema:
        """That of a store with these arrays, which may be a copy of one of any format."""
        full = cls.of(identity, has_spectra="true_eigenvalue" in names)
        return dataclasses.replace(full, lacking=ADDED.intersection(full.variables) - {*names})

    @property
    def has_ensemble(self) -> bool:
        return "N" in self.case

    @property
    def axes(self) -> tuple[str, ...]:
        return ("run", *self.case, "t", "x", *(["k"] if self.has_spectra else []))

    @property
    def settings(self) -> tuple[str, ...]:
        return tuple(name for name in RUN_SETTINGS if name not in self.lacking)

    @property
    def coordinates(self) -> tuple[str, ...]:
        """The arrays that studies fill in. Over N, eps is a coordinate too, but is computed."""
        return (*self.axes, *self.settings)

    @functools.cached_property
    def variables(self) -> dict[str, Variable]:
        def over(case: tuple[str, ...], variable: Variable) -> Variable:
            parts = (case if dim == "case" else (dim,) for dim in variable.dims)
            return dataclasses.replace(variable, dims=sum(parts, ()))

        variables = {
            dim: AXES.get(dim) or Variable((dim,), "float64", f"the parameter {dim}")
            for dim in self.axes
        }
        variables |= {name: RUN_SETTINGS[name] for name in self.settings}
        of_cases = OF_ENSEMBLE if self.has_ensemble else OF_SPECTRA if self.has_spectra else {}
        records = of_cases | OF_RUNS
        variables |= {name: over(self.case, variable) for name, variable in records.items()}
        if self.breaking:
            variables |= {name: over(self.breaking, one) for name, one in OF_BREAKING.items()}
        return {name: variable for name, variable in variables.items() if name not in self.lacking}

    @functools.cached_property
    def sealed(self) -> dict[str, list[str]]:
        """The variables that each of its seals covers."""
        recorded = self.variables.keys() - self.coordinates
        return {
            group: [name for name in names if name in recorded]
            for group, names in SEALED.items()
            if names[0] in recorded
        }

    @functools.cached_property
    def arrays(self) -> dict[str, Variable]:
        """The variables, and the seals, which only this package reads."""
        return self.variables | {
            f"{SEALS}/{group}": Variable(self.variables[names[0]].dims, "uint64", "seal")
            for group, names in self.sealed.items()
        }

    @property
    def fields(self) -> list[str]:
        return [name for name in FIELDS if name in self.variables]

    @property
    def means(self) -> list[str]:
        return [name for name in MEANS if name in self.variables]

    @property
    def kinds(self) -> list[str]:
        return [kind for kind in CELLS if f"{kind}_status" in self.variables]

    def dims(self, name: str) -> tuple[str, ...]:
        return self.arrays[name].dims

    def cell_dims(self, kind: str) -> tuple[str, ...]:
        return self.dims(f"{kind}_status")

    def chunk_shape(self, name: str, sizes: Mapping[str, int]) -> tuple[int, ...]:
        dims, shape, room = self.dims(name), [], _CHUNK_VALUES
        for dim in reversed(dims):
            size = max(1, sizes[dim])
            if dim == dims[-1]:  # whole in t, so that one write gives a whole PDE run its status
                length = min(size, _LONGEST_CHUNK)
            elif "x" in dims and dim != "t":
                length = 1
            else:
                length = max(1, min(size, room))
            shape.append(length)
            room //= length
        return tuple(reversed(shape))

    def array_metadata(self, name: str, sizes: Mapping[str, int], generation: int) -> Json:
        variable = self.arrays[name]
        attributes: Json = {"long_name": variable.long_name}
        if variable.dtype == FLAG:
            attributes["flag_values"] = [int(status) for status in Status]
            attributes["flag_meanings"] = " ".join(status.name.lower() for status in Status)
        if name.endswith("_seconds"):
            attributes["units"] = "s"
        if name not in FIELDS:
            attributes[DENSE] = 1
        if name in MEANS:
            attributes[WEIGHTING] = BY_SPACING
        coordinates = [*self.settings] if "run" in variable.dims and len(variable.dims) > 1 else []
        if self.has_ensemble and name not in self.coordinates and {*self.case} <= {*variable.dims}:
            coordinates += ["eps"] if name != "eps" else []
        if coordinates:
            attributes["coordinates"] = " ".join(coordinates)
        encoding, separator = KEY_ENCODINGS[generation % len(KEY_ENCODINGS)]
        serializer = {"name": "bytes", "configuration": {"endian": "little"}}
        if variable.dtype == "string":
            serializer = {"name": "vlen-utf8", "configuration": {}}
        compressor = {"name": "zstd", "configuration": {"level": 1, "checksum": True}}
        return {
            "zarr_format": 3,
            "node_type": "array",
            "shape": [sizes[dim] for dim in variable.dims],
            "dimension_names": list(variable.dims),
            "data_type": variable.dtype,
            "fill_value": _FILL.get(variable.dtype, 0),
            "chunk_grid": {
                "name": "regular",
                "configuration": {"chunk_shape": list(self.chunk_shape(name, sizes))},
            },
            "chunk_key_encoding": {"name": encoding, "configuration": {"separator": separator}},
            "codecs": [serializer, compressor],
            "attributes": attributes,
        }

    def footprint(self, sizes: Mapping[str, int]) -> tuple[int, int]:
        """The bytes, before compression, and the files of a full store of these sizes."""
        size = files = 0
        for name, variable in self.arrays.items():
            shape = [sizes[dim] for dim in variable.dims]
            lengths = self.chunk_shape(name, sizes)
            chunks = math.prod(-(-a // b) for a, b in zip(shape, lengths, strict=True))
            size += math.prod(shape) * (16 if variable.dtype == "complex128" else 8) + 2000
            files += 1 + chunks
        return size, files


def key_encoding_of(entry: str) -> int | None:
    """Which of the key encodings gives this entry of an array's directory, if any does."""
    patterns = (r"c(\.\d+)+", r"\d+(\.\d+)*", "c")
    return next((n for n, pattern in enumerate(patterns) if re.fullmatch(pattern, entry)), None)


def group_metadata(attributes: Json) -> Json:
    return {"zarr_format": 3, "node_type": "group", "attributes": dict(attributes)}
