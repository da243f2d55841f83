"""Running a study from Python."""

import contextlib
import os
import warnings
from typing import Any

import xarray

from sweep.analysis.health import problems
from sweep.execution.clusters import given_client, local_cluster
from sweep.execution.sweeping import run_study, store_path, study_cells
from sweep.store.layout import open_dataset
from sweep.study.study import Study, load


def run(
    study: Study | str | os.PathLike[str],
    out: str | os.PathLike[str] | None = None,
    client: Any = None,
) -> xarray.Dataset:
    """Compute what the store lacks of a study, and open the store lazily.

    The study is a built-in name, the path of a TOML file, or a `Study`. The store is `out`, or
    NAME.zarr. Work goes to the given `distributed.Client`, or else to a process on each core.
    Cells that failed or missed their tolerance, and unfit meshes, are reported as warnings.
    """
    spec = load(study)
    root = store_path(spec, out)
    if client is None:
        run_study(spec, root, lambda: local_cluster(None))
    else:
        run_study(spec, root, lambda: contextlib.nullcontext(given_client(client)))
    dataset = open_dataset(root)
    for problem in problems(study_cells(spec, dataset)):
        warnings.warn(str(problem), stacklevel=2)
    return dataset
