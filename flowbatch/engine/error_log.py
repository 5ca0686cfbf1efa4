"""Internal errors: bugs of ours that a run survives, and that it must not hide."""

import os
import traceback
from collections.abc import Sequence
from pathlib import Path

from flowbatch.engine.progress import Progress
from flowbatch.tables.folder import writing

ERROR_LOG = "internal-errors.log"


def describe(error: Exception) -> str:
    """A line that sums an exception up, and then its traceback."""
    summary = traceback.format_exception_only(error)[0].partition("\n")[0]
    return f"{summary}\n{''.join(traceback.format_exception(error))}"


class ErrorLog:
    """The file that takes each error's full text. A run without any has no such file."""

    def __init__(self, folder: Path, progress: Progress, verbose: bool) -> None:
        self._file, self._progress, self._verbose = folder / ERROR_LOG, progress, verbose

    def clear(self) -> None:
        """Start afresh. A resumed run adds its finished partitions' errors again."""
        self._file.unlink(missing_ok=True)

    def add(self, errors: Sequence[str]) -> None:
        """Append a partition's errors."""
        if not errors:
            return
        text = "".join(f"{error.rstrip()}\n\n" for error in errors)
        content = text.encode(errors="backslashreplace")
        with writing(self._file.parent), self._file.open("ab") as stream:
            is_first = stream.tell() == 0
            stream.write(content)
            stream.flush()
            os.fsync(stream.fileno())
        if is_first:
            self._announce(errors[0])
        if self._verbose:
            self._progress.traceback(content.decode().rstrip())

    def show_again(self) -> None:
        """Tell of what a complete run logged."""
        if self._file.is_file():
            text = self._file.read_text(encoding="utf-8", errors="replace")
            self._announce(text)
            if self._verbose:
                self._progress.traceback(text.rstrip())

    def _announce(self, error: str) -> None:
        self._progress.notice("Internal error: " + error.partition("\n")[0])
