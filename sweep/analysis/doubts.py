"""Fits that their own flags may have biased.

A flagged cell is left out of a fit, which is harmless if it could lie on the line. But the cells
that are hardest to compute are often those where the law fails, and the fit then looks too good.
"""

import numpy as np
import xarray

from sweep.analysis import cells
from sweep.analysis.fits import off_the_line, power_law
from sweep.analysis.measures import fitted_name

DOUBT_NAMES = {
    "contradicts_fit": "flagged, and off the fit by far more than its error",
    "alpha_flagged": "alpha may be biased: a cell that is left out contradicts it",
}
# These say nothing against a fit: a mesh's error is not known, and the others are no distances.
_SILENT = ["mesh", "reference", "nonpositive"]


def with_doubts(result: xarray.Dataset) -> xarray.Dataset:
    """The result of `rates`, with the variables of DOUBT_NAMES."""
    name, axis = fitted_name(result), cells.axis_of(result)
    values = result[name].where(~result["flag_reason"].isin(_SILENT) & (result[name] > 0))
    off = off_the_line(result, values, result[f"{name}_error"], ~result["flagged"], axis)
    found = {"contradicts_fit": off.transpose(*values.dims), "alpha_flagged": off.any(axis)}
    for key, flags in found.items():
        flags.attrs = {"long_name": DOUBT_NAMES[key]}
    return result.assign(found)


def in_doubt(result: xarray.Dataset) -> bool:
    """Whether any of these fits is."""
    return "alpha_flagged" in result and bool(result["alpha_flagged"].any())


def notes(result: xarray.Dataset, most: int = 5) -> list[str]:
    """A sentence for each fit that is in doubt, up to a few."""
    if not in_doubt(result):
        return []
    flags = result["alpha_flagged"]
    places = np.argwhere(flags.values)
    dims = list(map(str, flags.dims))
    found = [_note(result, dict(zip(dims, place, strict=True))) for place in places[:most]]
    if len(places) > most:
        found.append(f"The same holds for {len(places) - most:,} more of the fits.")
    return found


def _note(result: xarray.Dataset, place: dict[str, int]) -> str:
    fit, name, axis = result.isel(place), fitted_name(result), cells.axis_of(result)
    off = fit["contradicts_fit"]
    alpha = power_law(fit[name].where(off | ~fit["flagged"]), axis)["alpha"]
    where = cells.described({dim: fit[dim].item() for dim in place})
    labels = ", ".join(map(cells.number_text, fit[axis].values[off.values].tolist()))
    return (
        f"alpha = {fit['alpha'].item():.2f}{f' ({where})' if where else ''} may be biased: "
        f"what is flagged and left out at {axis} = {labels} contradicts the fit by far more than "
        f"its error. With it, alpha is {alpha.item():.2f}."
    )
