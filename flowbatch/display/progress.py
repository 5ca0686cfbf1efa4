"""A run's progress on standard error: a bar on a terminal, and plain lines elsewhere."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING

from flowbatch.api.reporting import Progress
from flowbatch.display.printable import printable

if TYPE_CHECKING:
    import rich.progress

LINE_SECONDS = 10.0
"""The least time between two plain lines."""


class Display(Progress):
    """Keeps the figures, and shows only the tracebacks that were asked for."""

    def __init__(self) -> None:
        self._created = time.monotonic()
        self._total = self._done = self._n_genes = 0
        self._has_compiled = False
        self._measure_from_here()

    @property
    def seconds(self) -> float:
        """The time since the command began."""
        return time.monotonic() - self._created

    def start(self, total_rows: int, done_rows: int) -> None:
        self._total, self._done, self._n_genes = total_rows, done_rows, 0
        self._measure_from_here()

    def advance(self, n_rows: int, n_genes: int) -> None:
        self._done += n_rows
        self._n_genes += n_genes
        if self._was_compiling:  # That time says nothing about the genes that are left.
            self._measure_from_here()

    def compiling(self) -> None:
        self._was_compiling = True
        if not self._has_compiled:
            self._has_compiled = True
            self.notice("Compiling kernels. They are cached, so later runs start at once.")

    def traceback(self, text: str) -> None:
        self._print("\n".join(map(printable, text.split("\n"))))

    def _print(self, text: str) -> None:
        with suppress(OSError):  # A closed pipe or a full log is no reason to end the run.
            print(text, file=sys.stderr, flush=True)

    def _measure_from_here(self) -> None:
        self._started, self._was_compiling = time.monotonic(), False
        self._done_before, self._genes_before = self._done, self._n_genes

    def _pace(self) -> str:
        if self._done == self._done_before:
            return f"{self._n_genes:,} genes"
        elapsed = max(time.monotonic() - self._started, 1e-6)
        left = elapsed * (self._total - self._done) / (self._done - self._done_before)
        rate = (self._n_genes - self._genes_before) / elapsed
        return f"{self._n_genes:,} genes, {rate:,.{0 if rate >= 10 else 2}f}/s, {clock(left)} left"


class _Lines(Display):
    """For a log file or a pipe."""

    _last_line = 0.0

    def advance(self, n_rows: int, n_genes: int) -> None:
        super().advance(n_rows, n_genes)
        if self.seconds - self._last_line >= LINE_SECONDS and self._done < self._total:
            self._last_line = self.seconds
            self.notice(f"{self._done / self._total:.0%}: {self._pace()}")

    def notice(self, text: str) -> None:
        self._print(printable(text))


class _Bar(Display):
    """For a terminal."""

    def __init__(self, bar: "rich.progress.Progress") -> None:
        super().__init__()
        self._bar = bar
        self._row = bar.add_task("Starting", total=None, pace="")

    def stage(self, description: str) -> None:
        self._replace_row(description, None, 0)

    def start(self, total_rows: int, done_rows: int) -> None:
        super().start(total_rows, done_rows)
        self._replace_row("Running", total_rows, done_rows)

    def advance(self, n_rows: int, n_genes: int) -> None:
        super().advance(n_rows, n_genes)
        self._bar.update(self._row, completed=self._done, pace=self._pace())

    def notice(self, text: str) -> None:
        self._print(printable(text))

    def _print(self, text: str) -> None:
        self._bar.console.print(text, markup=False, highlight=False, emoji=False, soft_wrap=True)

    def _replace_row(self, description: str, total: int | None, done: int) -> None:
        self._bar.remove_task(self._row)
        self._row = self._bar.add_task(description, total=total, completed=done, pace="")


@contextmanager
def show_progress(quiet: bool = False) -> Iterator[Display]:
    """The display that suits standard error. Pass it to a task as `progress`."""
    if quiet or not sys.stderr.isatty():
        yield Display() if quiet else _Lines()
        return
    from rich import progress
    from rich.console import Console

    with progress.Progress(
        progress.SpinnerColumn(),
        progress.TextColumn("{task.description}"),
        progress.BarColumn(bar_width=20),
        progress.TaskProgressColumn(),
        progress.TextColumn("{task.fields[pace]}"),
        console=Console(stderr=True),
        transient=True,
        refresh_per_second=5,
        redirect_stdout=False,
    ) as bar:
        yield _Bar(bar)


def clock(seconds: float) -> str:
    """A duration as 4.2 s, 3:07 or 1:02:03."""
    if seconds < 60:
        return f"{seconds:.1f} s"
    hours, minutes = divmod(int(seconds) // 60, 60)
    return (f"{hours}:{minutes:02}" if hours else str(minutes)) + f":{int(seconds) % 60:02}"
