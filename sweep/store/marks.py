"""What each cell was computed from, as numbers that stay with it through xarray's joins.

A join takes its attributes from one of its parts, or drops them, so they prove nothing of the other
parts' cells. Each computed cell therefore has *marks*: a digest of its problem, and one of its run.
A mark is of the values that the parameters have in that cell, whether or not they are axes.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from sweep.errors import InputError
from sweep.store import digests
from sweep.store.layout import Layout
from sweep.store.means import across
from sweep.store.variables import MARKS
from sweep.study.problem import ProblemIdentity

# A mark is a whole number from this up to twice this. So a mean of equal marks is that mark, and
# their sum or their spread is none.
LEAST_MARK = 2**31


@dataclass(frozen=True)
class Provenance:
    """A problem or a run, as canonical text, and the numbers that this leaves open."""

    texts: Mapping[str, str]
    names: list[str]

    @classmethod
    def of_problem(cls, problem: ProblemIdentity) -> "Provenance":
        amplitude = ["amplitude"] if "profile" in problem.data else []
        return cls(problem.data, amplitude + problem.named_in(*problem.data.values()))

    @classmethod
    def of_run(cls, run: Mapping[str, str], problem: ProblemIdentity) -> "Provenance":
        return cls(run, problem.named_in(run.get("perturbation", "")))

    def marks(self, numbers: Mapping[str, np.ndarray | float]) -> np.ndarray:
        """For arrays of those numbers, which are broadcast against one another."""
        columns = (np.add(numbers[name], 0.0) for name in self.names)  # -0.0 becomes 0.0
        digest = digests.of_each(digests.of_text(dict(self.texts)), *columns)
        return np.asarray(digest % LEAST_MARK + LEAST_MARK, float)


def refusal(name: object, conflict: str) -> InputError:
    return InputError(
        f"{name} is a join of different problems: {conflict}. "
        "Join only stores of one problem, whose runs of one name have the same settings"
    )


def expected_marks(layout: Layout) -> dict[str, np.ndarray]:
    """The marks that a store's own cells have, over all the dimensions of each kind of cell.

    They are NaN for a run that a join has brought without its identity.
    """
    schema, identity, axes = layout.schema, layout.identity, layout.axes
    numbers: dict[str, np.ndarray | float] = {name: float(v) for name, v in identity.fixed.items()}
    numbers |= {dim: across(axes[dim], (dim,), schema.case) for dim in schema.case}
    shape = [len(axes[dim]) for dim in schema.case]
    of_problem = np.broadcast_to(Provenance.of_problem(identity).marks(numbers), shape)
    of_runs = np.full((len(axes["run"]), *shape), np.nan)
    for row, label in enumerate(axes["run"].tolist()):
        if label in layout.run_identities:
            of_runs[row] = Provenance.of_run(layout.run_identities[label], identity).marks(numbers)
    marks = {}
    for name, kind in MARKS.items():
        if kind in schema.kinds:
            dims, values = schema.cell_dims(kind), of_runs if name == "pde_run" else of_problem
            values = values[..., None] if "t" in dims else values
            marks[name] = np.broadcast_to(values, [len(axes[dim]) for dim in dims])
    return marks
