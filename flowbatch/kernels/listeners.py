"""Who is told that kernels compile. Listening does not import Numba, which takes its time."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

LISTENERS: list[tuple[Callable[[], None], Callable[[], None]]] = []


@contextmanager
def on_compile(began: Callable[[], None], ended: Callable[[], None]) -> Iterator[None]:
    """Call back around each function that is compiled here, or waited for. The calls nest."""
    LISTENERS.append((began, ended))
    try:
        yield
    finally:
        LISTENERS.remove((began, ended))
