"""Running partitions and their hard genes' jobs on this process's threads."""

import time
from collections import deque
from collections.abc import Callable, Generator, Mapping
from functools import partial
from queue import Empty, SimpleQueue
from threading import Condition, Thread
from typing import Any

from flowbatch.engine.partition import OpenPartition, Outcome, PartStore, open_partition
from flowbatch.engine.progress import Progress
from flowbatch.tables.batch import Stop, Task
from flowbatch.tables.grouping.plan import Partition
from flowbatch.tables.writer import RegionTask

GRACE_SECONDS = 0.5
"""How long a stopped run waits for its threads. A kernel cannot be interrupted."""
WAKE_SECONDS = 0.1
"""The longest wait of the main thread. Once Polars is imported, Ctrl-C does not end a wait."""
_WRITERS = 8
"""The most threads that wait for the disk, so that the workers need not."""


def run_on_threads(
    task: Task | RegionTask,
    partitions: Mapping[int, Any],
    store: PartStore | None,
    workers: int,
    progress: Progress,
) -> Generator[Outcome, None, None]:
    """Each partition's outcome as it comes. Closing the generator stops the work."""
    steps = _Steps(task, partitions, store, workers, progress)
    # Daemons, so that one inside a long kernel cannot keep an interrupted process alive.
    threads = [
        Thread(target=steps.work, args=[next_step], name="flowbatch", daemon=True)
        for next_step in [steps.next_work] * workers + [steps.next_commit] * min(workers, _WRITERS)
    ]
    try:
        for thread in threads:
            thread.start()
        for _ in partitions:
            yield steps.next_outcome()
    finally:
        steps.halt()
        deadline = time.monotonic() + GRACE_SECONDS
        for thread in filter(Thread.is_alive, threads):
            thread.join(max(0.0, deadline - time.monotonic()))


class _Steps:
    """Decides what a free thread does next: open a partition, or run a job of an open one.

    Jobs come first, since a long one had best start early. But the last free thread opens a
    partition, so that hard genes do not stall the stream, unless too many are open already.
    """

    def __init__(
        self,
        task: Task | RegionTask,
        partitions: Mapping[int, Any],
        store: PartStore | None,
        workers: int,
        progress: Progress,
    ) -> None:
        self._outcomes: SimpleQueue[Outcome | BaseException] = SimpleQueue()
        self._task, self._store, self._workers = task, store, workers
        self._progress = progress
        self._unopened = deque(partitions.items())
        self._jobs: deque[tuple[OpenPartition, Callable[[], None]]] = deque()
        self._commits: deque[Callable[[], Outcome]] = deque()
        self._jobs_left: dict[OpenPartition, int] = {}
        self._n_open = self._n_running_jobs = 0
        self._stop, self._changed = Stop(), Condition()

    def work(self, next_step: Callable[[], Callable[[], None] | None]) -> None:
        """The life of a thread."""
        try:
            while step := next_step():
                step()
                del step  # Or it would hold a finished partition's memory while the thread waits.
        except BaseException as error:
            self._outcomes.put(error)
            self.halt()

    def next_outcome(self) -> Outcome:
        """Wait for a partition to be done, or raise what ended a thread."""
        while True:
            try:
                outcome = self._outcomes.get(timeout=WAKE_SECONDS)
            except Empty:
                continue
            if isinstance(outcome, BaseException):
                raise outcome
            return outcome

    def halt(self) -> None:
        """Start nothing more, and tell running jobs to end."""
        with self._changed:
            self._stop.set()
            self._changed.notify_all()

    def next_commit(self) -> Callable[[], None] | None:
        """Wait for a partition to write. After a halt, those that are finished still go."""
        with self._changed:
            self._changed.wait_for(lambda: self._commits or self._stop.is_set())
            if not self._commits:
                return None
            commit = self._commits.popleft()
            self._changed.notify_all()
        return lambda: self._outcomes.put(commit())

    def next_work(self) -> Callable[[], None] | None:
        """Wait for a job or a partition to open; None after a halt."""
        with self._changed:
            while not self._stop.is_set():
                n_held = self._n_open + len(self._commits)
                can_open = self._unopened and n_held < self._workers + 2
                is_last_free = 0 < self._n_running_jobs == self._workers - 1
                if self._jobs and not (can_open and is_last_free):
                    self._n_running_jobs += 1
                    return partial(self._run_job, *self._jobs.popleft())
                if can_open:
                    self._n_open += 1
                    return partial(self._open, *self._unopened.popleft())
                self._changed.wait()
        return None

    def _open(self, index: int, partition: Partition) -> None:
        opened = open_partition(self._task, index, partition, self._stop)
        if not opened.jobs:
            return self._finish(opened)
        with self._changed:
            self._jobs_left[opened] = len(opened.jobs)
            self._jobs.extend((opened, job) for job in opened.jobs)
            self._report()
            self._changed.notify_all()

    def _run_job(self, opened: OpenPartition, job: Callable[[], None]) -> None:
        opened.attempt(job)
        with self._changed:
            self._n_running_jobs -= 1
            self._jobs_left[opened] -= 1
            self._report()
            if self._jobs_left[opened]:
                return
            del self._jobs_left[opened]
        self._finish(opened)

    def _report(self) -> None:
        if not self._stop.is_set():
            self._progress.hard_genes_left(sum(self._jobs_left.values()))

    def _finish(self, opened: OpenPartition) -> None:
        if self._stop.is_set():  # Its jobs may have been cut short.
            return
        commit = opened.finish(self._store)
        with self._changed:
            self._commits.append(commit)
            self._n_open -= 1
            self._changed.notify_all()
