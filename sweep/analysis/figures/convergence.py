"""How the difference from the IST falls with N, grows with time, and shrinks with the mesh."""

from typing import Any

import numpy as np
import xarray
from matplotlib.figure import Figure

from sweep.analysis.figures import style

_LABEL = r"$\Vert \rho_\mathrm{PDE} - \rho_\mathrm{IST} \Vert_2$"
_MOST_RUNS = 6


def _runs_with_values(result: xarray.Dataset) -> list[str]:
    return result["run"].values[(result["rho_l2"] > 0).any(["N", "t"]).values].tolist()


def convergence(dataset: xarray.Dataset, result: xarray.Dataset) -> Figure | None:
    """rho_l2 against N in log-log, with the fits. Hollow markers are left out of them."""
    labels = style.spread(_runs_with_values(result), _MOST_RUNS)
    if not labels or result.sizes["N"] < 2:
        return None
    N, breaking = result["N"].values, style.breaking_time(dataset)
    figure, panels = style.panels(len(labels), columns=1, height=3.8)
    for axes, label in zip(panels, labels, strict=True):
        run = result.sel(run=label)
        times = run["t"].values[(run["rho_l2"] > 0).any("N").values].tolist()
        for index, t in enumerate(style.spread(times, 11)):
            cell, look = run.sel(t=t), style.series(index) | {"markersize": 4.5, "linestyle": ""}
            values, name = cell["rho_l2"].where(cell["rho_l2"] > 0), style.time_label(dataset, t)
            if np.isfinite(alpha := float(cell["alpha"])):
                name += rf",  $\alpha = {alpha:.2f}$"
                dashes = "--" if t > breaking else "-"
                axes.plot(
                    N, float(cell["C"]) * N**alpha, dashes, color=look["color"], linewidth=0.9
                )
            axes.plot(N, values.where(~cell["flagged"]), label=name, **look)
            axes.plot(N, values.where(cell["flagged"]), markerfacecolor="none", **look)
        style.axis_of_N(axes, N)
        axes.set(yscale="log", ylabel=_LABEL)
        axes.set_title(style.literal(label, 60), fontsize=10)
        axes.grid(which="both", alpha=0.2)
        notes = [r"lines: $C N^\alpha$"] + ["hollow: not fitted"] * bool(run["flagged"].any())
        notes += [rf"breaking at $t_\mathrm{{b}} = {breaking:.4g}$"] * bool(np.isfinite(breaking))
        _legend(axes, "\n".join(notes))
    return figure


def _legend(axes: Any, title: str | None = None) -> None:
    place = {"loc": "upper left", "bbox_to_anchor": (1.01, 1)}
    axes.legend(**place, frameon=False, fontsize=9, title=title, title_fontsize=9, alignment="left")


def against_time(dataset: xarray.Dataset, result: xarray.Dataset) -> Figure | None:
    labels = style.spread(_runs_with_values(result), _MOST_RUNS)
    if not labels or result.sizes["t"] < 3:
        return None
    t = result["t"].values
    figure, panels = style.panels(len(labels), columns=1, height=3.2)
    for axes, label in zip(panels, labels, strict=True):
        values = result["rho_l2"].sel(run=label)
        values = values.where(values > 0).dropna("N", how="all")
        for index, N in enumerate(style.spread(values["N"].values.tolist(), 7)):
            look = style.series(index) | {"markersize": 4 if len(t) < 40 else 0, "linewidth": 1}
            axes.plot(t, values.sel(N=N), label=f"$N = {N}$", **look)
        style.mark_breaking(dataset, axes.axvline, t)
        axes.set(yscale="log", xlabel="$t$", ylabel=_LABEL)
        axes.set_title(style.literal(label, 60), fontsize=10)
        axes.grid(alpha=0.2)
        _legend(axes)
    return figure


def refinement(dataset: xarray.Dataset, result: xarray.Dataset) -> Figure | None:
    """rho_l2 against dx or dt at the largest N and the last time, where the IST is exact."""
    last = result.isel(N=-1, t=-1)
    steps = [step for step in ("dx", "dt") if last[f"order_{step}"].notnull().any()]
    last = last.isel(
        run=(last["ist_is_exact"] & last["dx"].notnull() & (last["rho_l2"] > 0)).values
    )
    if not steps or not last.sizes["run"]:
        return None
    figure, panels = style.panels(len(steps), columns=1, height=3.4)
    for axes, step in zip(panels, steps, strict=True):
        for index, name in enumerate(dict.fromkeys(last["run_name"].values.tolist())):
            family = last.isel(run=(last["run_name"] == name).values)
            look = style.series(index) | {"linestyle": "", "label": style.literal(name, 24)}
            axes.loglog(family[step], family["rho_l2"], **look)
        order = round(float(last[f"order_{step}"].fillna(0).max()))
        ends = np.array([last[step].min(), last[step].max()])
        guide = 3 * float(last["rho_l2"].max()) * (ends / ends[1]) ** order
        axes.loglog(ends, guide, ":", color="0.3", label=f"slope {order}")
        axes.set(xlabel=rf"$\Delta {step[1]}$", ylabel=_LABEL)
        axes.grid(alpha=0.2)
        _legend(axes, f"$N = {last['N'].item()}$, $t = {last['t'].item():.6g}$")
    return figure
