"""The eigenvalues, and the drift of mass and energy."""

from typing import Any

import numpy as np
import xarray
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from sweep.analysis import cells
from sweep.analysis.figures import style
from sweep.analysis.rates import eigenvalue_rates

_ROUNDING = 1e-17  # where a drift of exactly zero is drawn
_MOST_SPECTRA = 20
_MOST_DRIFT_CURVES = 12


def _one_spectrum_for_each_N(dataset: xarray.Dataset) -> tuple[xarray.Dataset, dict[str, Any]]:
    """The eigenvalues for one value of each parameter, and those values."""
    names = [name for name in ("eigenvalue", "true_eigenvalue") if name in dataset]
    spectra = dataset[names].compute(scheduler="threads")
    count = spectra[names[0]].notnull()
    count = count.sum([dim for dim in count.dims if dim in ("N", "k")])
    case = cells.best_point(count)
    shown = {name: case[name] for name in cells.parameters_of(count)}
    return spectra.sel(case, drop=True), cells.selected(spectra) | shown


def draw_spectrum(axes: Any, dataset: xarray.Dataset) -> bool:
    """WKB and true eigenvalues against N, or against their index for one N. False if none."""
    if not {"eigenvalue", "true_eigenvalue"} & dataset.keys() or "k" not in dataset.dims:
        return False
    spectra, case = _one_spectrum_for_each_N(dataset)
    spectra = (spectra if "N" in spectra.dims else spectra.expand_dims("N")).transpose("N", "k")
    every = np.flatnonzero(spectra.to_dataarray().notnull().any(["variable", "k"]).values).tolist()
    if not every:
        return False
    spectra = spectra.isel(N=(places := style.spread(every, _MOST_SPECTRA)))
    N = spectra["N"].values
    found = {name: v.values for name, v in spectra.items() if v.notnull().any()}
    heights = np.concatenate([values.imag[~np.isnan(values)] for values in found.values()])
    axes.set(ylabel=r"$\mathrm{Im}\,\lambda$", ylim=(0, 1.08 * heights.max()))
    off_axis = any(np.nanmax(np.abs(values.real)) > 0 for values in found.values())
    if off_axis or ("problem" in dataset.attrs and "profile" not in dataset.attrs):
        values = next(iter(found.values())).ravel()
        axes.plot(values.real, values.imag, linestyle="", **style.series(0))
        axes.set_xlabel(r"$\mathrm{Re}\,\lambda$")
        return True

    size = float(np.clip(100 / spectra.sizes["k"], 1, 4)) * (1.4 if len(N) == 1 else 1)
    looks = {
        "eigenvalue": style.series(0) | {"label": "WKB", "markerfacecolor": "none"},
        "true_eigenvalue": style.series(1) | {"label": "true", "marker": "+"},
    }
    for name, values in found.items():
        x = np.broadcast_to(N[:, None] if len(N) > 1 else spectra["k"].values, values.shape)
        y = np.where(np.isnan(values), np.nan, values.imag).ravel()
        look = looks[str(name)] | {"markersize": size, "markeredgewidth": 0.7, "linestyle": ""}
        axes.plot(x.ravel(), y, **look)
    if len(N) > 1:
        style.log_axis(axes, "N", N, 8)
    else:
        axes.set_xlabel("$k$")
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        case |= {"N": N[0]} if "N" in spectra.coords else {}
    notes = [style.named(case)] * bool(case) + style.share(places, every, "values of $N$")
    above = {"loc": "lower center", "bbox_to_anchor": (0.5, 1), "ncols": 2, "alignment": "center"}
    style.legend(axes, notes, [], markerscale=5 / size, **above)
    return True


def eigenvalues(dataset: xarray.Dataset) -> Figure | None:
    if "eigenvalue" not in dataset:
        return None
    fit = eigenvalue_rates(_one_spectrum_for_each_N(dataset)[0])
    fitted = bool(fit["alpha"].notnull())
    figure, panels = style.panels(1 + fitted, columns=2, height=3.2)
    if not draw_spectrum(panels[0], dataset):
        return None
    if fitted:
        N, alpha, error = fit["N"].values, float(fit["alpha"]), float(fit["alpha_stderr"])
        panels[1].plot(N, fit["gap"], linestyle="", markersize=4, **style.series(0))
        label = rf"$\alpha = {alpha:.3f}" + (rf" \pm {error:.3f}$" if np.isfinite(error) else "$")
        panels[1].plot(N, float(fit["C"]) * N**alpha, color="0.3", linewidth=0.9, label=label)
        style.log_axis(panels[1], "N", N, 8)
        label = r"$\max_k |\lambda_k^\mathrm{WKB} - \lambda_k^\mathrm{true}|$"
        style.log_y(panels[1], label)
        panels[1].legend(frameon=False, fontsize=style.SMALL)
    return figure


def drift(dataset: xarray.Dataset) -> Figure | None:
    """The worst drift over the cases, for each run that steps in time."""
    if "mass_drift" not in dataset or not dataset["mass_drift"].size:
        return None
    moved = dataset[["mass_drift", "energy_drift"]].isel(t=(dataset["t"] > 0).values)
    cases = [str(dim) for dim in moved["mass_drift"].dims if dim not in ("run", "t")]
    worst = {
        name: cells.collapsed(abs(moved[f"{name}_drift"]), cases).transpose("run", "t").values
        for name in ("mass", "energy")
    }
    if not (stepped := np.isfinite(worst["mass"]).any(axis=1)).any():
        return None
    worst = {name: values[stepped].clip(min=_ROUNDING) for name, values in worst.items()}
    t, names = moved["t"].values, [style.literal(run, 36) for run in moved["run"].values[stepped]]
    if len(t) == 1 or len(names) > _MOST_DRIFT_CURVES:
        figure, panels = style.panels(2, columns=2, height=1.2 + 0.22 * len(names), sharey=True)
        for axes, (name, values) in zip(panels, worst.items(), strict=True):
            largest = np.fmax.reduce(values, axis=1)
            axes.plot(largest, range(len(names)), linestyle="", markersize=4.5, **style.series(0))
            axes.set(xscale="log", xlabel=f"drift of {name} up to $t = {t[-1]:.6g}$")
            axes.set(yticks=range(len(names)), yticklabels=names, ylim=(len(names) - 0.5, -0.5))
            axes.grid(alpha=0.2)
        return figure
    figure, panels = style.panels(2, columns=2, height=3.0 + 0.1 * len(names))
    for axes, (name, values) in zip(panels, worst.items(), strict=True):
        for index, label in enumerate(names):
            look = style.series(index) | {"markersize": 4 if len(t) < 20 else 2, "linewidth": 1}
            axes.plot(t, values[index], label=label, **look)
        style.mark_breaking(style.breaking_time(dataset), axes.axvline, t)
        axes.set(yscale="log", xlabel="$t$", ylabel=f"relative drift of {name}")
        axes.grid(alpha=0.2)
    style.legend_below(figure, panels[0].get_legend_handles_labels()[0], [], ncols=2)
    return figure
