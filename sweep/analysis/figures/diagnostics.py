"""The eigenvalues, and the drift of mass and energy."""

import numpy as np
import xarray
from matplotlib.figure import Figure

from sweep.analysis.figures import style

_ROUNDING = 1e-17  # where a drift of exactly zero is drawn


def eigenvalues(dataset: xarray.Dataset, result: xarray.Dataset) -> Figure | None:
    present = dataset["N"].values[dataset["eigenvalue"].notnull().any("k").values].tolist()
    if not present:
        return None
    fitted = bool(result["eigenvalue_alpha"].notnull())
    figure, panels = style.panels(1 + fitted, columns=2, height=3.2)
    spectra = dataset.sel(N=style.spread(present, 20))
    wkb, true = spectra["eigenvalue"].values, spectra["true_eigenvalue"].values
    if "profile" in dataset.attrs:
        N = np.broadcast_to(spectra["N"].values[:, None], wkb.shape).ravel()
        size = min(4.0, max(1.0, 100 / present[-1]))
        look = style.series(0) | {"markerfacecolor": "none", "markeredgewidth": 0.7}
        panels[0].plot(N, wkb.imag.ravel(), linestyle="", markersize=size, label="WKB", **look)
        look = style.series(1) | {"marker": "_", "markersize": 1.6 * size, "markeredgewidth": 0.7}
        panels[0].plot(N, true.imag.ravel(), linestyle="", label="true", **look)
        style.axis_of_N(panels[0], spectra["N"].values)
        panels[0].legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False)
    else:
        panels[0].plot(wkb.real.ravel(), wkb.imag.ravel(), linestyle="", **style.series(0))
        panels[0].set_xlabel(r"$\mathrm{Re}\,\lambda$")
    panels[0].set(ylabel=r"$\mathrm{Im}\,\lambda$", ylim=(0, 1.08 * np.nanmax(wkb.imag)))
    if fitted:
        N, alpha = result["N"].values, float(result["eigenvalue_alpha"])
        panels[1].plot(N, result["eigenvalue_gap"], linestyle="", markersize=4, **style.series(0))
        line = float(result["eigenvalue_C"]) * N**alpha
        panels[1].plot(N, line, color="0.3", linewidth=0.9, label=rf"$\alpha = {alpha:.2f}$")
        style.axis_of_N(panels[1], N)
        label = r"$\max_k |\lambda_k^\mathrm{WKB} - \lambda_k^\mathrm{true}|$"
        panels[1].set(yscale="log", ylabel=label)
        panels[1].legend(frameon=False)
    return figure


def drift(dataset: xarray.Dataset) -> Figure | None:
    """The worst drift over N, for each run."""
    moved = dataset.isel(t=(dataset["t"] > 0).values)
    labels = moved["run"].values[moved["mass_drift"].notnull().any(["N", "t"]).values].tolist()
    if not labels:
        return None
    t, labels = moved["t"].values, style.spread(labels, 12)
    worst = {
        name: abs(moved[f"{name}_drift"].sel(run=labels)).max("N").clip(min=_ROUNDING).values
        for name in ("mass", "energy")
    }
    names = [style.literal(label, 36) for label in labels]
    if len(t) == 1:
        figure, panels = style.panels(2, columns=2, height=1.2 + 0.25 * len(names), sharey=True)
        for axes, (name, values) in zip(panels, worst.items(), strict=True):
            axes.plot(values[:, 0], range(len(names)), linestyle="", **style.series(0))
            axes.set(xscale="log", xlabel=f"relative drift of {name} at $t = {t[0]:.6g}$")
            axes.set(yticks=range(len(names)), yticklabels=names, ylim=(len(names) - 0.5, -0.5))
            axes.grid(alpha=0.2)
        return figure
    figure, panels = style.panels(2, columns=2, height=3.0 + 0.1 * len(names))
    for axes, (name, values) in zip(panels, worst.items(), strict=True):
        for index, label in enumerate(names):
            look = style.series(index) | {"markersize": 4 if len(t) < 40 else 0, "linewidth": 1}
            axes.plot(t, values[index], label=label, **look)
        style.mark_breaking(dataset, axes.axvline, t)
        axes.set(yscale="log", xlabel="$t$", ylabel=f"relative drift of {name}")
        axes.grid(alpha=0.2)
    handles = panels[0].get_legend_handles_labels()
    figure.legend(*handles, loc="outside lower center", ncols=2, frameon=False, fontsize=9)
    return figure
