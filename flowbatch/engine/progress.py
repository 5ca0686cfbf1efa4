"""What a run tells whoever watches it."""

import sys
from typing import Any, cast


class Progress:
    """Ignores all but what was asked for. A display overrides what it shows."""

    def stage(self, description: str) -> None:
        """Work of unknown length begins, such as sorting rows."""

    def start(self, total_rows: int, done_rows: int) -> None:
        """The partitions begin. A resumed run has some of the input's rows done already."""

    def advance(self, n_rows: int, n_genes: int) -> None:
        """A partition is done."""

    def hard_genes_left(self, n_left: int) -> None:
        """So many jobs of the open partitions have not ended. It may come from any thread."""

    def notice(self, text: str) -> None:
        """Something that the user should know now. It may come from any thread."""

    def show_traceback(self, text: str) -> None:
        """The full text of internal errors, if `verbose` asks for it."""
        print(text, file=sys.stderr)

    def compiling(self) -> None:
        """A kernel is not in the cache and starts to compile. It may come from any thread."""

    def compiling_ended(self) -> None:
        """Ends a call of `compiling`. Such pairs nest."""


class _Completed:
    def __init__(self, watcher: object) -> None:
        self._watcher = watcher

    def __getattr__(self, name: str) -> Any:
        return getattr(self._watcher, name, None) or getattr(Progress(), name)


def completed(watcher: object) -> Progress:
    """Any caller's object, or None, with `Progress`'s own methods for those that it lacks."""
    return cast(Progress, _Completed(watcher))
