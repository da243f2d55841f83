"""`sweep rates`, `sweep diff` and `sweep report`, and the tables that `sweep run` ends with."""

import json
import re
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import xarray

from sweep.analysis import cells
from sweep.analysis.formats import Table, as_csv, as_latex, as_text, printable
from sweep.analysis.matching import Span
from sweep.analysis.norms import compare
from sweep.analysis.rates import rates
from sweep.analysis.tables import (
    MORE_RECORDS,
    RECORDS,
    difference_table,
    rate_tables,
    records,
    source_text,
)
from sweep.api.selections import NO_REFERENCE, comparison, default_reference, span_of
from sweep.cli.queries import beside, refuse_inside
from sweep.errors import InputError
from sweep.store.dataset import open_dataset

_LARGEST_PRINTED = 2000  # cells


@dataclass(frozen=True)
class Question:
    """The options that say what to measure, as they were typed."""

    quantity: str = "rho"
    norm: str = "rms"
    window: str | None = None
    against: str | None = None
    N: str | None = None
    eps: str | None = None

    def put_to(self, dataset: xarray.Dataset) -> tuple[xarray.Dataset, dict[str, Any]]:
        """The window of the dataset, and the options of `rates`; `against` may be None."""
        spans = {"N": _span("--N", self.N), "eps": _span("--eps", self.eps)}
        against = default_reference(dataset) if self.against is None else self.against
        sources = {} if against is None else {"--against": against}
        window = _span("--window", self.window)
        dataset, names, measure = comparison(dataset, sources, self.quantity, self.norm, window)
        return dataset, spans | {"against": next(iter(names), None), "measure": measure}


def _span(option: str, text: str | None) -> Span | None:
    if text is None:
        return None
    if len(ends := re.split(r"\.\.|[,:]", text.strip("[]() "), maxsplit=1)) != 2:
        raise InputError(f"{option} takes a range such as 1..2, 1.. or ..2, not {text!r}")
    return span_of(option, [end.strip() or None for end in ends])


def _print_tables(tables: Sequence[Table], format: str) -> None:
    print(as_latex(*tables) if format == "latex" else "\n\n".join(map(as_text, tables)))


def rates_command(store: Path, question: Question, run: str | None, format: str, rows: str) -> None:
    dataset, options = question.put_to(open_dataset(store))
    if (against := options["against"]) is None:
        raise InputError(NO_REFERENCE)
    labels = cells.run_setting(dataset, "run") if run is None else cells.labels_of(dataset, run)
    result = rates(dataset, **options).sel(run=labels)
    if question.against is None and against != cells.IST:
        print(printable(f"The reference is {source_text(against)}."), file=sys.stderr)
    if format == "json":
        wanted = {key: (*names, *MORE_RECORDS.get(key, ())) for key, names in RECORDS.items()}
        print(json.dumps({key: records(result, wanted[key])[1] for key in wanted}, indent=1))
    elif format == "csv":
        if rows == "eigenvalues" and "eigenvalue_gap" not in result:
            raise InputError("a study over eps has no eigenvalues")
        print(as_csv(*records(result, RECORDS[rows])))
    elif tables := list(rate_tables(result)):
        _print_tables(tables, format)
    else:
        raise InputError(
            f"{store} has no PDE runs to compare with {source_text(against)}; add one to the study"
        )


def diff_command(store: Path, run: str, question: Question, format: str) -> None:
    sources, window = {"run": run, "other": question.against}, _span("--window", question.window)
    dataset, (first, second), measure = comparison(
        open_dataset(store), sources, question.quantity, question.norm, window
    )
    found = compare(dataset, first, second, measure)
    found.attrs["window"] = dataset["x"].values[[0, -1]].tolist()
    columns = {measure.name: found["value"], f"{measure.name}_error": found["error"]}
    listed = xarray.Dataset(
        columns | {"flagged": found["reason"] != "", "flag_reason": found["reason"]}
    )
    if format == "json":
        print(json.dumps(records(listed, list(map(str, listed)))[1], indent=1))
    elif format == "csv":
        print(as_csv(*records(listed, [measure.name])))
    else:
        _print_tables([difference_table(found, measure, first, second)], format)


def report_command(store: Path, question: Question, out: Path | None) -> None:
    from sweep.analysis.report import write_report

    dataset, options = question.put_to(open_dataset(store))
    refuse_inside(store, directory := out or beside(store, "report"))
    print(write_report(dataset, directory, title=store.resolve().name, **options))


def print_summary(dataset: xarray.Dataset, store: Path) -> None:
    """The main tables of a study that is small enough, and where its store and its figure are."""
    saved = f"Store: {store}"
    if 0 < dataset["pde_status"].size <= _LARGEST_PRINTED:
        from sweep.analysis.figures import style
        from sweep.analysis.figures.convergence import convergence

        dataset, options = Question().put_to(dataset)
        if options["against"] is not None:
            result = rates(dataset, **options)
            for table in rate_tables(result, brief=True):
                print(as_text(table), end="\n\n")
            if figure := convergence(dataset, result):
                style.write(path := beside(store, "convergence.png"), style.rendered(figure, "png"))
                saved += f"\nFigure: {path}"
    print(saved)
