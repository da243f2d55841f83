"""How far the arrays that another tool has written are those of a store."""

from collections.abc import Mapping

from sweep.store.schema import KEY_ENCODINGS, Json, Schema

Metadata = Mapping[str, Json]  # of each array
_PACKING = {"scale_factor", "add_offset", "missing_value"}
_NAN = "AAAAAAAA+H8="  # as xarray writes it in _FillValue


def sizes_of(schema: Schema, metadata: Metadata) -> dict[str, int]:
    return {dim: metadata[dim]["shape"][0] for dim in schema.axes}


def _holds_exactly(array: Json, dtype: str) -> bool:
    stored, attributes = str(array["data_type"]), array.get("attributes", {})
    if 0 in array["shape"]:
        return True
    if dtype == "string":
        return stored == dtype or "utf32" in stored
    if _PACKING & attributes.keys():
        return False
    if dtype in ("float64", "complex128"):
        return stored == dtype and attributes.get("_FillValue") in (None, _NAN, [_NAN, _NAN])
    return stored.startswith(("int", "uint", "float", "bool"))


def why_not_whole(schema: Schema, metadata: Metadata) -> str | None:
    """Why these arrays do not make a whole store, if they do not."""
    lacking = [name for name in schema.variables if name not in metadata]
    if lacking:
        return f"it lacks {lacking[0]}" + (" and other variables" if lacking[1:] else "")
    for name, variable in schema.variables.items():
        dims = list(map(str, metadata[name].get("dimension_names") or ()))
        if sorted(dims) != sorted(variable.dims):  # another order will do
            return f"{name} is over ({', '.join(dims)}), not ({', '.join(variable.dims)})"
    sizes = sizes_of(schema, metadata)
    for name, variable in schema.variables.items():
        if list(metadata[name]["shape"]) != [sizes[d] for d in metadata[name]["dimension_names"]]:
            return f"the shape of {name} is not that of its coordinates"
        if not _holds_exactly(metadata[name], variable.dtype):
            return f"{name} is not stored as plain {variable.dtype}"
    return None


def stored_alike(first: Json, second: Json) -> bool:
    return _storage_of(first) == _storage_of(second)


def _storage_of(array: Json) -> list[object]:
    """All that says which files an array has, and how they are read."""
    keys = ("shape", "dimension_names", "data_type", "fill_value", "chunk_grid")
    codecs = [
        (codec["name"], codec.get("configuration", {}).get("checksum")) for codec in array["codecs"]
    ]
    return [*(array.get(key) for key in keys), array["chunk_key_encoding"], codecs]


def is_native(schema: Schema, metadata: Metadata, generation: int) -> bool:
    """Whether we laid these arrays out. xarray gives itself away by adding `_FillValue`."""
    sizes = sizes_of(schema, metadata)
    return all(
        stored_alike(metadata[name], schema.array_metadata(name, sizes, generation))
        and "_FillValue" not in metadata[name].get("attributes", {})
        for name in schema.variables
    )


def names_chunks_alike(first: Json, second: Json) -> bool:
    return key_encoding(first) == key_encoding(second)


def key_encoding(array: Json) -> int:
    """Which of our key encodings has names that this array's chunks may have."""
    encoding = array["chunk_key_encoding"]
    if encoding["name"] == "v2":
        return KEY_ENCODINGS.index(("v2", "."))
    return KEY_ENCODINGS.index(("default", encoding.get("configuration", {}).get("separator", "/")))
