"""The public `Study`, and where studies come from: keywords, a file, or a built-in name."""

from __future__ import annotations

import difflib
import os
from collections.abc import Iterable, Mapping
from importlib import resources
from pathlib import Path
from typing import Any

import tomli_w

from sweep.errors import InputError
from sweep.exact import exact_complex, fraction_text, shown
from sweep.study.spec import Spec, read_spec
from sweep.study.toml_file import at, read_text


class Study:
    """A checked study, from the keys of a study file.

    >>> Study(profile="sech", N=[4, 8], t=0.2, pde={"converged": {"tolerance": 1e-6}})
    """

    def __init__(self, **keys: Any) -> None:
        self._spec = read_spec(tomli_w.dumps(_typed(keys)), "study")

    @property
    def text(self) -> str:
        """The same study as a file."""
        return self._spec.text

    def __repr__(self) -> str:
        return f"<sweep.Study\n{self.text}>"


def _typed(value: Any) -> Any:
    """A Python value as it would be typed in a file."""
    if hasattr(value, "values") and hasattr(value, "dims"):
        value = value.values
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, Mapping):
        return {str(key): _typed(item) for key, item in value.items() if item is not None}
    if isinstance(value, range) and len(value) > 1:
        return {"start": value[0], "stop": value[-1], "step": value.step}
    if isinstance(value, str | int | float):
        return value
    if isinstance(value, Iterable):
        return [_typed(item) for item in value]
    if isinstance(value, complex):
        return str(value)
    exact = exact_complex(value)
    return str(exact) if exact.imag else fraction_text(exact.real)


def builtin_studies() -> dict[str, str]:
    """The text of each built-in study, by name."""
    files = (resources.files("sweep.study") / "builtin").iterdir()
    return dict(
        sorted((file.name.removesuffix(".toml"), file.read_text("utf-8")) for file in files)
    )


def load(study: Study | str | os.PathLike[str]) -> Spec:
    if isinstance(study, Study):
        return study._spec
    if not isinstance(study, str | os.PathLike):
        raise InputError(f"a study is a name, a path or a Study, not {shown(study)}")
    builtins, name, path = builtin_studies(), str(study).lower(), Path(study).expanduser()
    if name in builtins and not os.path.isfile(path):
        return read_spec(builtins[name], name)
    if not os.path.exists(path):
        files = [f"{study}.toml"] if os.path.isfile(f"{path}.toml") else []
        nearest = files or difflib.get_close_matches(name, builtins, 1)
        cure = f"did you mean {nearest[0]!r}?" if nearest else "`sweep studies` lists those"
        raise InputError(f"{study} is neither a file nor a built-in study; {cure}")
    with at(f"{study}:"):
        return read_spec(read_text(path), path.stem)
