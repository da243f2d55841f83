"""A study's plan, from what a store holds of it."""

from typing import Any

import numpy as np

from sweep.store.layout import Layout
from sweep.store.schema import VARIABLES
from sweep.study.plan import Cells, Plan
from sweep.study.spec import Spec


def plan_for(spec: Spec, store: Layout | None) -> Plan:
    asked = {"run": [run.label for run in spec.runs], "N": spec.N, "t": spec.t.tolist()}
    places = {dim: np.full(len(values), -1) for dim, values in asked.items()}
    for dim, values in asked.items() if store else ():
        assert store
        index = {value: place for place, value in enumerate(store.axes[dim].tolist())}
        places[dim][:] = [index.get(value, -1) for value in values]

    def read(name: str, dims: tuple[str, ...], fill: Any) -> Any:
        values = np.full([len(asked[dim]) for dim in dims], fill)
        if store and name in VARIABLES:
            held = [places[dim] >= 0 for dim in dims]
            where = (places[dim][mask] for dim, mask in zip(dims, held, strict=True))
            values[np.ix_(*held)] = store.arrays[name][...][np.ix_(*where)]
        return values

    def cells(kind: str, tolerance: Any) -> Cells:
        dims = VARIABLES[f"{kind}_status"].dims
        error, tried = (read(f"{kind}_{name}", dims, np.nan) for name in ("error", "tolerance"))
        return Cells(read(f"{kind}_status", dims, 0), error, tried, tolerance)

    tolerances = np.array([run.tolerance for run in spec.runs], float)[:, None, None]
    return Plan(
        spec, cells("spectrum", np.nan), cells("ist", spec.ist_tolerance), cells("pde", tolerances)
    )
