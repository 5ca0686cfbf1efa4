"""A run's progress on standard error: a bar on a terminal, and plain lines elsewhere."""

import atexit
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from threading import Event, Thread
from typing import TYPE_CHECKING

from flowbatch.api.reporting import Progress, counted
from flowbatch.display.printable import printable

if TYPE_CHECKING:
    import rich.progress

LINE_SECONDS = 10.0
"""The time between two plain lines."""


class Display(Progress):
    """Keeps the figures, and shows only the tracebacks that were asked for."""

    def __init__(self) -> None:
        self._created = time.monotonic()
        self._stage: str | None = "Starting"
        """None while partitions run."""
        self._total = self._done = self._n_genes = self._n_hard = self._n_compiling = 0
        self._has_compiled = False
        self._measure_from_here()

    @property
    def seconds(self) -> float:
        """The time since the command began."""
        return time.monotonic() - self._created

    def stage(self, description: str) -> None:
        self._stage = description

    def start(self, total_rows: int, done_rows: int) -> None:
        self._total, self._done, self._n_genes, self._stage = total_rows, done_rows, 0, None
        self._measure_from_here()

    def advance(self, n_rows: int, n_genes: int) -> None:
        self._done += n_rows
        self._n_genes += n_genes
        if self._was_compiling:  # That time says nothing about the genes that are left.
            self._measure_from_here()

    def hard_genes_left(self, n_left: int) -> None:
        self._n_hard = n_left

    def compiling(self) -> None:
        self._was_compiling = True
        self._n_compiling += 1
        if not self._has_compiled:
            self._has_compiled = True
            self.notice("Compiling kernels. They are cached, so later runs start at once.")

    def compiling_ended(self) -> None:
        self._n_compiling -= 1

    def show_traceback(self, text: str) -> None:
        self._print("\n".join(map(printable, text.split("\n"))))

    def status(self) -> str:
        """What is going on now. It changes with the clock, even while nothing ends."""
        facts = [] if self._stage else list(self._pace())
        facts += [f"{counted(self._n_hard, 'hard genes')} open"] * bool(self._n_hard)
        facts += ["compiling"] * (self._n_compiling > 0)
        return ", ".join([*facts, f"{clock(self.seconds)} so far"])

    def _print(self, text: str) -> None:
        with suppress(OSError):  # A closed pipe or a full log is no reason to end the run.
            print(f"{text}\n", end="", file=sys.stderr, flush=True)

    def _measure_from_here(self) -> None:
        self._started, self._was_compiling = time.monotonic(), False
        self._done_before, self._genes_before = self._done, self._n_genes

    def _pace(self) -> Iterator[str]:
        yield counted(self._n_genes, "genes")
        if (n_rows := self._done - self._done_before) > 0:
            elapsed = max(time.monotonic() - self._started, 1e-6)
            rate = (self._n_genes - self._genes_before) / elapsed
            yield f"{rate:,.{0 if rate >= 10 else 2}f}/s"
            if not self._n_hard:  # Rows say nothing of how long those take.
                yield f"{clock(elapsed * (self._total - self._done) / n_rows)} left"


class _Lines(Display):
    """For a log file or a pipe."""

    def notice(self, text: str) -> None:
        self._print(printable(text))

    def show_line(self) -> None:
        """Print where the run stands."""
        self.notice(f"{self._stage or f'{self._done / max(self._total, 1):.0%}'}: {self.status()}")


class _Bar(Display):
    """For a terminal. Rich draws it from a thread of its own."""

    def __init__(self, bar: "rich.progress.Progress") -> None:
        super().__init__()
        self._bar = bar
        self._row = bar.add_task("Starting", total=None, display=self)

    def stage(self, description: str) -> None:
        super().stage(description)
        self._replace_row(description, None, 0)

    def start(self, total_rows: int, done_rows: int) -> None:
        super().start(total_rows, done_rows)
        self._replace_row("Running", total_rows, done_rows)

    def advance(self, n_rows: int, n_genes: int) -> None:
        super().advance(n_rows, n_genes)
        self._bar.update(self._row, completed=self._done)

    def notice(self, text: str) -> None:
        self._print(printable(text))

    def _print(self, text: str) -> None:
        self._bar.console.print(text, markup=False, highlight=False, emoji=False, soft_wrap=True)

    def _replace_row(self, description: str, total: int | None, done: int) -> None:
        self._bar.remove_task(self._row)
        self._row = self._bar.add_task(description, total=total, completed=done, display=self)


@contextmanager
def show_progress(quiet: bool = False) -> Iterator[Display]:
    """The display that suits standard error. Pass it to a task as `progress`."""
    if quiet:
        yield Display()
        return
    with _bar() if sys.stderr.isatty() else _lines() as display:
        yield display


@contextmanager
def _lines() -> Iterator[Display]:
    lines, ended = _Lines(), Event()

    def keep_showing() -> None:
        while not ended.wait(LINE_SECONDS):
            lines.show_line()

    thread = Thread(target=keep_showing, daemon=True)
    thread.start()
    try:
        yield lines
    finally:
        ended.set()
        thread.join()


@contextmanager
def _bar() -> Iterator[Display]:
    from rich import progress
    from rich.console import Console
    from rich.text import Text

    class StatusColumn(progress.ProgressColumn):
        def render(self, task: progress.Task) -> Text:
            return Text(task.fields["display"].status(), no_wrap=True)

    bar = progress.Progress(
        progress.SpinnerColumn(),
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(bar_width=12),
        progress.TaskProgressColumn(),
        StatusColumn(),
        console=Console(stderr=True),
        transient=True,
        refresh_per_second=5,
        redirect_stdout=False,
    )
    atexit.register(bar.stop)  # The cursor comes back even if a stuck process has to be ended.
    try:
        with bar:
            yield _Bar(bar)
    finally:
        bar.stop()  # An interrupt may have come while it started.
        atexit.unregister(bar.stop)


def clock(seconds: float) -> str:
    """A duration as 4.2 s, 3:07 or 1:02:03."""
    if seconds < 60:
        return f"{seconds:.1f} s"
    hours, minutes = divmod(int(seconds) // 60, 60)
    return (f"{hours}:{minutes:02}" if hours else str(minutes)) + f":{int(seconds) % 60:02}"
