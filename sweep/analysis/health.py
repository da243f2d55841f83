"""What a store has done, and what in it is failed, inaccurate or in doubt."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray

from sweep.analysis.formats import Table
from sweep.status import Status

KINDS = ("spectrum", "ist", "pde")


def counts(dataset: xarray.Dataset) -> dict[str, dict[str, int]]:
    """The number of cells in each state, for each kind of cell."""
    flags = {kind: _values(dataset, f"{kind}_status") for kind in KINDS}
    return {
        kind: {status.name.lower(): int((values == status).sum()) for status in Status}
        for kind, values in flags.items()
    }


def counts_table(dataset: xarray.Dataset) -> Table:
    names = {"spectrum": "spectra", "ist": "IST", "pde": "PDE"}
    rows = [[names[kind], *map(str, row.values())] for kind, row in counts(dataset).items()]
    return Table("Cells", ["", *(status.name.lower() for status in Status)], rows)


@dataclass(frozen=True)
class Problem:
    """One thing that is wrong, at one or more times."""

    severity: str  # "failed", "inaccurate" or "warning"
    kind: str
    run: str | None
    N: int
    t: list[float]
    message: str  # that of the last time

    def __str__(self) -> str:
        who = f"run {self.run}" if self.run is not None else self.kind.replace("ist", "IST")
        times = ", ".join(f"{t:g}" for t in self.t)
        if len(self.t) > 4:
            times = f"{self.t[0]:g} to {self.t[-1]:g} ({len(self.t)} times)"
        when = f", t = {times}" if times else ""
        return f"{self.severity}: {who}, N = {self.N}{when}: {self.message}"


def _values(dataset: xarray.Dataset, name: str) -> Any:
    return dataset[name].compute(scheduler="threads").values


def problems(dataset: xarray.Dataset) -> list[Problem]:
    found = []
    for kind in KINDS:
        status, messages = (_values(dataset, f"{kind}_{name}") for name in ("status", "message"))
        cases = [
            (s.name.lower(), status == s, messages) for s in (Status.FAILED, Status.INACCURATE)
        ]
        if kind == "pde":
            warnings = _values(dataset, "pde_warning")
            cases.append(("warning", (warnings != "") & (status == Status.DONE), warnings))
        for severity, mask, texts in cases:
            if kind == "spectrum":
                mask, texts = mask[:, None], texts[:, None]
            for row in map(tuple, np.argwhere(mask.any(axis=-1))):
                run = str(dataset["run"].values[row[0]]) if kind == "pde" else None
                times = [] if kind == "spectrum" else dataset["t"].values[mask[row]].tolist()
                N, message = int(dataset["N"].values[row[-1]]), str(texts[row][mask[row]][-1])
                found.append(Problem(severity, kind, run, N, times, message))
    return found
