"""What workers do. A task is a frozen dataclass, and its result a pure function of it."""

import io
import pickle
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, is_dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sweep.errors import SweepError
from sweep.execution.progress import report_fraction
from sweep.initial.profile import Profile
from sweep.methods.protocol import Stepping
from sweep.scattering.direct.shooting import true_heights
from sweep.scattering.inverse.evaluation import Evaluation, Solution, on_grid
from sweep.scattering.recipes import Part, Recipe, remembered
from sweep.scattering.solitons import Ensemble
from sweep.solvers.frames import Frame
from sweep.solvers.initial import InitialData
from sweep.solvers.settings import exact_time
from sweep.study.problem import breaking_time_of


@dataclass(frozen=True)
class Failure:
    message: str
    transient: bool = False  # the workers died, so the work so far is still good

    @classmethod
    def of(cls, error: Exception) -> "Failure":
        if isinstance(error, MemoryError):
            return cls(f"out of memory: {error}", transient=True)
        return cls(
            str(error) if isinstance(error, SweepError) else f"{type(error).__name__}: {error}"
        )


@dataclass(frozen=True)
class Timed:
    value: Any
    seconds: float

    @classmethod
    def of(cls, work: Callable[[], Any]) -> "Timed":
        start = time.thread_time()
        return cls(work(), time.thread_time() - start)


@dataclass(frozen=True)
class OutlineTask:
    recipe: Recipe

    def __call__(self) -> Timed:
        return Timed.of(self.recipe.outline)


@dataclass(frozen=True)
class PartTask:
    recipe: Recipe
    outline: Any
    index: int

    def __call__(self) -> Timed:
        return Timed.of(lambda: self.recipe.part(self.outline, self.index))


@dataclass(frozen=True)
class Spectrum:
    data: Any  # what the recipe makes
    true: NDArray[np.complex128]
    seconds: float
    failure: str  # of the true eigenvalues alone


@dataclass(frozen=True)
class SpectrumTask:
    """Assemble a spectrum from its parts, or with none given make the whole of it."""

    recipe: Recipe
    with_true: bool
    outline: Any = None
    parts: list[Part] | None = None

    def __call__(self) -> Spectrum:
        start, recipe, failure = time.thread_time(), self.recipe, ""
        if self.parts is None:
            data = remembered(recipe)
        else:
            data = recipe.assembled(self.outline, self.parts)
        true = data.doubles() if self.with_true else np.zeros(0, complex)
        if self.with_true and isinstance(recipe, Ensemble):
            try:
                true = 1j * true_heights(recipe.profile, recipe.N).astype(complex)
            except SweepError as error:
                true, failure = true * np.nan, str(error)
        return Spectrum(data, true, time.thread_time() - start, failure)


@dataclass(frozen=True)
class Slab:
    evaluation: Evaluation
    seconds: float


@dataclass(frozen=True)
class IstTask:
    """One slab of x, at one time or at a batch of them."""

    solution: Solution
    times: NDArray[np.float64]
    x: NDArray[np.float64]
    together: bool  # the times are taken as one trace for each x

    def __call__(self) -> list[Slab | Failure]:
        groups = [self.times] if self.together else self.times[:, None]
        return [slab for times in groups for slab in self._at(times)]

    def _at(self, times: NDArray[np.float64]) -> Sequence[Slab | Failure]:
        try:
            result = Timed.of(lambda: on_grid(self.solution, self.x, times))
        except Exception as error:
            return [Failure.of(error)] * len(times)
        whole, seconds = result.value, result.seconds / len(times)
        return [Slab(Evaluation(u, whole.error, whole.limbs), seconds) for u in whole.u]


@dataclass(frozen=True)
class Segment:
    """How far a PDE run has come: a checkpoint to go on from, or else its frames."""

    checkpoint: bytes | None
    fraction_done: float
    frames: list[Frame]
    seconds: float
    failure: Failure | None = None  # of the times past the last frame


@dataclass(frozen=True)
class PdeTask:
    """A stretch of one PDE run. Where the stretches end has no effect on the result."""

    data: InitialData
    method: Stepping
    times: tuple[float, ...]
    x: NDArray[np.float64]
    checkpoint: bytes | None
    wall_seconds: float

    def __call__(self) -> Segment:
        deadline, start = time.monotonic() + self.wall_seconds, time.thread_time()
        run = self.method.solver(self.data, [exact_time(t) for t in self.times], self.x)
        state, spent = restore(self.checkpoint) if self.checkpoint else (run.start(), 0.0)
        failure = None
        try:
            while not run.finished(state):
                report_fraction(run.fraction_done(state))
                run.advance(state)
                if time.monotonic() > deadline and not run.finished(state):
                    seconds = spent + time.thread_time() - start
                    checkpoint = pickle.dumps((state, seconds), protocol=4)
                    return Segment(checkpoint, run.fraction_done(state), [], seconds)
        except SweepError as error:
            failure = Failure.of(error)
        frames = state.frames if self.method.frames_are_final or not failure else []
        return Segment(None, 1.0, frames, spent + time.thread_time() - start, failure)


@dataclass(frozen=True)
class BreakingTask:
    """Profiles of one shape, which share the search. None stands for data with a phase."""

    profiles: tuple[Profile | None, ...]

    def __call__(self) -> list[float]:
        return list(map(breaking_time_of, self.profiles))


Task = OutlineTask | PartTask | SpectrumTask | IstTask | PdeTask | BreakingTask


@dataclass(frozen=True)
class Assignment:
    task: Task
    accept: Callable[[Any], None]  # takes the task's result, or a Failure
    label: str  # what the display of progress calls it


class _StateUnpickler(pickle.Unpickler):
    """A store may come from someone else, so a checkpoint can name only plain data.

    One that another version left is never read: its name holds a digest of the source.
    """

    _VALUES = {
        "fractions": {"Fraction"},
        "numpy": {"dtype", "ndarray"},
        "numpy._core.multiarray": {"_reconstruct", "scalar"},
        Slab.__module__: {"Slab"},
        Evaluation.__module__: {"Evaluation"},
    }
    _STATES = ("sweep.solvers.", "sweep.methods.")  # any dataclass that these define

    def find_class(self, module: str, name: str) -> type:
        if name in self._VALUES.get(module, ()):
            return super().find_class(module, name)
        if module.startswith(self._STATES) and name.isidentifier():
            found = super().find_class(module, name)
            if isinstance(found, type) and is_dataclass(found) and found.__module__ == module:
                return found
        raise SweepError(f"a checkpoint names {module}.{name}, which no run of this tool does")


def restore(checkpoint: bytes) -> Any:
    return _StateUnpickler(io.BytesIO(checkpoint)).load()
