"""Using the cores for a stream of items without reading far ahead."""

import math
import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from numbers import Integral
from pathlib import Path
from threading import Thread
from typing import TypeVar

from flowbatch.errors import UsageError

Item = TypeVar("Item")
Value = TypeVar("Value")

MAX_WORKERS = 1024


def count_workers(workers: int | None) -> int:
    """The number asked for, or by default the cores that this process may use."""
    if workers is None:
        return _usable_cores()
    if not isinstance(workers, Integral) or not 1 <= workers <= MAX_WORKERS:
        raise UsageError(
            f"--workers must be a whole number from 1 to {MAX_WORKERS}, not {workers!r}."
        )
    return int(workers)


def ordered_map(
    function: Callable[[Item], Value], items: Iterable[Item], workers: int, lead: int = 1
) -> Iterator[Value]:
    """As `map`, on threads, with at most `lead` values a worker made ahead of the reader."""
    if workers == 1:
        yield from map(function, items)
        return
    pool = ThreadPoolExecutor(workers)
    ahead: deque[Future[Value]] = deque()
    try:
        for item in items:
            ahead.append(pool.submit(function, item))
            if len(ahead) > lead * workers:
                yield ahead.popleft().result()
        while ahead:
            yield ahead.popleft().result()
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def in_background(function: Callable[[], Value]) -> Future[Value]:
    """Start a function on a thread that does not keep an interrupted process alive."""
    future: Future[Value] = Future()

    def work() -> None:
        try:
            future.set_result(function())
        except BaseException as error:
            future.set_exception(error)

    Thread(target=work, daemon=True).start()
    return future


def _usable_cores() -> int:
    has_affinity = hasattr(os, "sched_getaffinity")
    cores = len(os.sched_getaffinity(0)) if has_affinity else os.cpu_count() or 1
    with suppress(OSError, ValueError):  # A container's quota, which is "max" if it has none.
        quota, period = Path("/sys/fs/cgroup/cpu.max").read_text().split()
        cores = min(cores, math.ceil(int(quota) / int(period)))
    return cores
