"""One self-contained HTML page about a store, with its figures beside it as PNG and PDF."""

import base64
from collections.abc import Iterator
from importlib import resources
from pathlib import Path

import jinja2
import xarray
from matplotlib.figure import Figure

from sweep.analysis import health
from sweep.analysis.figures import convergence, diagnostics, fields, style
from sweep.analysis.formats import Table
from sweep.analysis.rates import loaded, rates
from sweep.analysis.tables import rate_tables
from sweep.errors import InputError
from sweep.status import Status

_MOST_PROBLEMS = 500


def _figures(
    dataset: xarray.Dataset, result: xarray.Dataset
) -> Iterator[tuple[str, str, str, Figure | None]]:
    """Section, file name, caption and figure."""
    caption = "The root mean square difference in ρ between each run and the IST, against "
    for name, against, draw in (
        ("convergence", "N.", convergence.convergence),
        ("against-time", "time.", convergence.against_time),
        ("refinement", "the mesh.", convergence.refinement),
    ):
        yield "Convergence", name, caption + against, draw(dataset, result)
    for name, figure in fields.overlays(dataset):
        yield (
            "Solutions",
            name,
            "ρ from each method, and its pointwise distance from the IST.",
            figure,
        )
    yield "Solutions", "space-time", "ρ over space and time.", fields.space_time(dataset)
    caption = "The eigenvalues and, where they differ, the distance between WKB and true ones."
    yield "Eigenvalues", "eigenvalues", caption, diagnostics.eigenvalues(dataset, result)
    caption = "The largest drift over N. Rounding can ruin a run and still conserve both."
    yield "Mass and energy", "drift", caption, diagnostics.drift(dataset)


def _accuracy(dataset: xarray.Dataset) -> Table:
    def largest(values: xarray.DataArray, form: str) -> str:
        return format(float(values.max()), form) if values.notnull().any() else "-"

    sources = [("IST", "ist", dataset)]
    sources += [(run, "pde", dataset.sel(run=run)) for run in dataset["run"].values.tolist()]
    rows = [
        [
            name,
            largest(part[f"{kind}_error"], ".1e"),
            largest(part[f"{kind}_limbs"], ".0f"),
            *(
                largest(part[v], ",.0f") if kind == "pde" else "-"
                for v in ("pde_points", "pde_steps")
            ),
            f"{float(part[f'{kind}_seconds'].sum()):,.1f}",
            str(int((part[f"{kind}_status"] == Status.PENDING).sum())),
        ]
        for name, kind, part in sources
    ]
    header = ["", "estimated error", "limbs", "points", "steps", "CPU seconds", "pending cells"]
    return Table("The largest of each over N and t, and the totals", header, rows)


def write_report(dataset: xarray.Dataset, directory: Path, *, title: str) -> Path:
    try:
        directory.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the directory {directory}: {error.strerror}") from None
    dataset = loaded(dataset)
    result = rates(dataset)
    sections: dict[str, list[dict[str, str]]] = {}
    for section, name, caption, figure in _figures(dataset, result):
        if figure:
            png = style.rendered(figure, "png")
            style.write(directory / f"{name}.png", png)
            style.write(directory / f"{name}.pdf", style.rendered(figure, "pdf"))
            entry = {"name": name, "caption": caption, "png": base64.b64encode(png).decode()}
            sections.setdefault(section, []).append(entry)
    problems = health.problems(dataset)
    template = (resources.files("sweep.analysis") / "report.html").read_text("utf-8")
    page = jinja2.Template(template, autoescape=True).render(
        title=title,
        attributes=dataset.attrs,
        sizes=dataset.sizes,
        health=[health.counts_table(dataset), _accuracy(dataset)],
        problems=problems[:_MOST_PROBLEMS],
        unlisted=len(problems[_MOST_PROBLEMS:]),
        pending=sum(row["pending"] for row in health.counts(dataset).values()),
        tables=list(rate_tables(result)),
        sections=sections,
    )
    style.write(path := directory / "report.html", page.encode())
    return path
