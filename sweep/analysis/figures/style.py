"""What all figures share. They are made without pyplot, so no global state or screen is touched."""

import io
import math
import textwrap
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any, TypeVar

import matplotlib
import numpy as np
import xarray
from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator, NullLocator, ScalarFormatter

from sweep.errors import SweepError

T = TypeVar("T")

# The palette of Okabe and Ito, which is safe for colour-blind readers, less its yellow.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_MARKERS = "os^Dv<>Pph*X"
_DASHES = ("-", "--", "-.", ":")
WIDTH = 7.0  # inches: the full width of a journal page


def series(index: int) -> dict[str, Any]:
    """A colour and a marker that both tell a series apart."""
    return {"color": _COLOURS[index % len(_COLOURS)], "marker": _MARKERS[index % len(_MARKERS)]}


def curve(index: int) -> dict[str, Any]:
    return {"color": series(index)["color"], "linestyle": _DASHES[index % len(_DASHES)]}


def literal(text: str, width: int = 48) -> str:
    """Users' text, which Matplotlib must not read as mathematics or hide from a legend."""
    text = textwrap.fill(textwrap.shorten(text, 3 * width) or text[:width], width)
    return text.replace("$", r"\$").replace("_", " _", text.startswith("_"))


def spread(items: Sequence[T], most: int) -> list[T]:
    """At most so many of the items, evenly spread and with the last among them."""
    places = np.linspace(len(items) - 1, 0, min(most, len(items))).round().astype(int)
    return [items[place] for place in places[::-1]]


def panels(count: int, *, columns: int, height: float, **shared: Any) -> tuple[Figure, list[Any]]:
    columns = min(columns, count)
    rows = math.ceil(count / columns)
    figure = Figure(figsize=(WIDTH, height * rows), layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False, **shared).ravel())
    for spare in axes[count:]:
        spare.remove()
    for panel in axes[:count]:
        panel.tick_params(labelsize=9)
    return figure, axes[:count]


def axis_of_N(axes: Any, N: Any) -> None:
    """A logarithmic axis labelled at whole numbers that do not crowd."""
    axes.set_xscale("log")
    ticks, room = [int(N[-1])], (N[-1] / N[0]) ** (1 / 12)
    for value in N[::-1]:
        if value * room <= ticks[-1] and value != ticks[-1]:
            ticks.append(int(value))
    axes.xaxis.set(
        major_locator=FixedLocator(ticks),
        major_formatter=ScalarFormatter(),
        minor_locator=NullLocator(),
    )
    axes.set_xlabel("$N$")


def breaking_time(dataset: xarray.Dataset) -> float:
    return float(dataset.attrs.get("breaking_time", math.inf))


def time_label(dataset: xarray.Dataset, t: float) -> str:
    return f"$t = {t:.6g}$" + (r" $> t_\mathrm{b}$" if t > breaking_time(dataset) else "")


def mark_breaking(dataset: xarray.Dataset, draw_line: Any, times: Any, colour: str = "0.3") -> None:
    if times[0] <= (time := breaking_time(dataset)) <= times[-1]:
        label = rf"breaking, $t_\mathrm{{b}} = {time:.4g}$"
        draw_line(time, color=colour, linestyle=":", linewidth=1.2, label=label)


def rendered(figure: Figure, format: str) -> bytes:
    buffer = io.BytesIO()
    with matplotlib.rc_context({"pdf.fonttype": 42}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(buffer, format=format, dpi=200)
    return buffer.getvalue()


def write(path: Path, content: bytes) -> None:
    try:
        path.write_bytes(content)
    except OSError as error:
        raise SweepError(f"cannot write {path}: {error.strerror}") from None
