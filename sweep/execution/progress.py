"""Progress and time remaining: a bar on a terminal or in a notebook, plain lines in a log."""

import contextlib
import datetime
import sys
import time
from collections.abc import Callable, Iterator

import rich.console
import rich.progress

_BAR_SECONDS, _LOG_SECONDS = 0.25, 15.0


class Progress:
    def __init__(self, total: float, draw: Callable[[float, str], None], interval: float) -> None:
        self._total, self._draw, self._interval = max(total, 1e-9), draw, interval
        self._start, self._next, self._said = time.monotonic(), 0.0, set[str]()

    def update(self, done: float) -> None:
        if (now := time.monotonic()) >= self._next:
            self._next = now + self._interval
            fraction, elapsed = min(done / self._total, 0.999), now - self._start
            left = _clock(elapsed * (1 - fraction) / fraction) if fraction > 0.002 else "?"
            self._draw(
                fraction, f"{int(100 * fraction):3d}%  {_clock(elapsed)} gone, {left} remaining"
            )

    def finish(self) -> None:
        self._draw(1.0, f"100%  in {_clock(time.monotonic() - self._start)}")

    def say(self, message: str, *, once: bool = False) -> None:
        if not (once and message in self._said):
            self._said.add(message)
            print(message, file=sys.stderr, flush=True)


def _clock(seconds: float) -> str:
    return str(datetime.timedelta(seconds=round(min(seconds, 1e10))))


def _text_bar(fraction: float, text: str) -> str:
    return f"[{'#' * int(30 * fraction):.<30}] {text}"


def _in_notebook() -> bool:
    ipython = sys.modules.get("IPython")
    return hasattr(ipython and ipython.get_ipython(), "kernel")


@contextlib.contextmanager
def shown_progress(total: float) -> Iterator[Progress]:
    with contextlib.ExitStack() as stack:
        if _in_notebook():
            from IPython.display import Pretty, display

            handle = display(Pretty(_text_bar(0, "starting")), display_id=True)
            progress = Progress(total, lambda *at: handle.update(Pretty(_text_bar(*at))), 1.0)
        elif sys.stderr.isatty():
            columns = rich.progress.BarColumn(), "{task.description}"
            bar = rich.progress.Progress(*columns, console=rich.console.Console(stderr=True))
            task = stack.enter_context(bar).add_task("", total=1.0)
            progress = Progress(
                total,
                lambda fraction, text: bar.update(task, completed=fraction, description=text),
                _BAR_SECONDS,
            )
        else:
            progress = Progress(total, lambda *at: progress.say(_text_bar(*at)), _LOG_SECONDS)
        yield progress
        progress.finish()
