"""The solutions themselves: rho against x, and over space and time."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure

from sweep.analysis.figures import style
from sweep.analysis.norms import IST, solution
from sweep.status import COMPUTED

_RHO = r"$\rho = |u|^2$"
_MOST_CURVES, _MOST_MAPS = 3, 6
_LEAST_MAP_TIMES = 8
_MAP_SAMPLES = {"t": 600, "x": 2400}


def _computed(dataset: xarray.Dataset) -> dict[str, xarray.DataArray]:
    """Which (N, t) each source has values for."""
    flags = {IST: dataset["ist_status"]}
    flags |= {run: dataset["pde_status"].sel(run=run) for run in dataset["run"].values.tolist()}
    return {name: status.reset_coords(drop=True).isin(COMPUTED) for name, status in flags.items()}


def _rho(u: xarray.DataArray) -> Any:
    return np.abs(u.compute(scheduler="threads").values) ** 2


def _name(source: str) -> str:
    return "IST" if source == IST else style.literal(source, 44)


def overlays(dataset: xarray.Dataset) -> Iterator[tuple[str, Figure]]:
    """rho from each method, over its distance from the IST, at the ends of the range of N and t."""
    computed, x = _computed(dataset), dataset["x"].values
    count = sum(computed.values(), xarray.DataArray(0))
    for N in style.spread(count["N"].values[count.any("t").values].tolist(), 2):
        row = count.sel(N=N)
        for t in style.spread(row["t"].values[(row == row.max()).values].tolist(), 2):
            present = [name for name, mask in computed.items() if mask.sel(N=N, t=t)]
            rho = {name: _rho(solution(dataset, name).sel(N=N, t=t)) for name in present}
            exact, runs = rho.pop(IST, None), list(rho)
            title = f"$N = {N}$,  {style.time_label(dataset, t)}"
            for first in range(0, min(max(len(runs), 1), 6 * _MOST_CURVES), _MOST_CURVES):
                shown = {name: rho[name] for name in runs[first : first + _MOST_CURVES]}
                part = f"-{first // _MOST_CURVES + 1}" if first else ""
                yield f"rho-N{N}-t{t:.10g}{part}", _overlay(x, exact, shown, title)


def _overlay(x: Any, exact: Any, runs: dict[str, Any], title: str) -> Figure:
    compared = exact is not None and any((rho != exact).any() for rho in runs.values())
    figure, panels = style.panels(1 + compared, columns=1, height=2.8, sharex=True)
    dots = {"marker": "."} if len(x) < 30 else {}
    if exact is not None:
        panels[0].plot(x, exact, color="0.7", linewidth=2.5, label="IST", **dots)
    for index, (name, rho) in enumerate(runs.items()):
        look = style.curve(index) | dots | {"linewidth": 0.9}
        panels[0].plot(x, rho, label=_name(name), **look)
        if compared:
            panels[1].plot(x, np.where(rho != exact, np.abs(rho - exact), np.nan), **look)
    panels[0].set(ylabel=_RHO, title=title)
    if compared:
        panels[1].set(yscale="log", ylabel=r"$|\rho_\mathrm{PDE} - \rho_\mathrm{IST}|$")
    panels[-1].set_xlabel("$x$")
    figure.legend(loc="outside lower center", ncols=2, frameon=False, fontsize=9)
    return figure


def space_time(dataset: xarray.Dataset) -> Figure | None:
    """Maps of rho at the largest N that has enough times."""
    enough = {name: mask.sum("t") >= _LEAST_MAP_TIMES for name, mask in _computed(dataset).items()}
    count = sum(enough.values(), xarray.DataArray(0))
    if not count.any() or dataset.sizes["x"] < _LEAST_MAP_TIMES:
        return None
    N = count["N"].values[(count == count.max()).values][-1]
    sources = [name for name, mask in enough.items() if mask.sel(N=N)][:_MOST_MAPS]
    thinned = dataset.thin({dim: -(-dataset.sizes[dim] // n) for dim, n in _MAP_SAMPLES.items()})
    maps = [_rho(solution(thinned, name).sel(N=N)) for name in sources]
    x, t = thinned["x"].values, thinned["t"].values
    top = max(np.nanmax(rho, initial=1e-300) for rho in maps)
    figure, panels = style.panels(len(sources), columns=3, height=3.6, sharey=True)
    for axes, name, rho in zip(panels, sources, maps, strict=True):
        norm = PowerNorm(0.5, 0, top)
        image = axes.pcolormesh(x, t, rho, norm=norm, cmap="cividis", rasterized=True)
        style.mark_breaking(dataset, axes.axhline, t, "white")
        axes.set_title(
            f"{style.literal(name, 22) if name != IST else 'IST'},  $N = {N}$", fontsize=10
        )
        axes.set(xlabel="$x$", ylabel="$t$" if axes.get_subplotspec().is_first_col() else "")
    if panels[0].get_legend_handles_labels()[0]:
        panels[0].legend(loc="lower left", fontsize=8, facecolor="0.25", labelcolor="white")
    figure.colorbar(image, ax=panels, label=_RHO)
    return figure
