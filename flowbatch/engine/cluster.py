"""Running partitions on a Dask cluster. Workers read the input and commit the parts themselves."""

import hashlib
import logging
import operator
import pickle
import uuid
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import lru_cache, partial
from itertools import count, islice
from pathlib import Path
from threading import Event, Lock, Thread
from typing import Any

from flowbatch.engine.partition import Outcome, PartStore, open_partition
from flowbatch.engine.progress import Progress
from flowbatch.errors import FlowbatchError, UsageError, import_extra
from flowbatch.tables.batch import Stop, Task
from flowbatch.tables.files import reading
from flowbatch.tables.folder import require_seen
from flowbatch.tables.grouping.plan import LoadedPartition, Partition, StoredPartition
from flowbatch.tables.grouping.ranges import Crew, ScatteredError
from flowbatch.tables.stores import Url
from flowbatch.tables.table import Table
from flowbatch.tables.writer import RegionTask
from flowbatch.version import __version__

CONNECT_SECONDS = 10
POLL_SECONDS = 0.5

_MOST_ITEMS, _ERRANDS_PER_THREAD = 4096, 3
_MOST_PARTITIONS, _CALLS_PER_THREAD = 4, 4
"""A call takes up to so many partitions, while that leaves so many calls for each thread."""
_UNPACKING = Lock()


@contextmanager
def connect(scheduler: Any) -> Iterator[Any]:
    """A client for an address. A client that is given is left open."""
    distributed = import_extra("distributed", "cluster")
    if isinstance(scheduler, distributed.Client):
        yield scheduler
        return
    try:
        client = distributed.Client(scheduler, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise UsageError(f"cannot reach a Dask scheduler at {scheduler}: {error}") from error
    # It logs tracebacks when the scheduler goes away, which the run's own error reports.
    levels = {name: logging.getLogger(name).level for name in ("distributed", "distributed.client")}
    for name in levels:
        logging.getLogger(name).setLevel(logging.CRITICAL)
    try:
        yield client
    finally:
        with suppress(OSError, TimeoutError):
            client.close(timeout=2)
        for name, level in levels.items():
            logging.getLogger(name).setLevel(level)


def count_threads(client: Any) -> int:
    """The threads of the workers that the cluster has now."""
    with _talking():
        return sum(client.nthreads().values())


def cluster_crew(client: Any, shared: Path, tables: Iterable[Table]) -> Crew | None:
    """The cluster's workers, if they can read these tables for themselves."""
    kind = Url if isinstance(shared, Url) else Path
    if all(isinstance(part.path, kind) for table in tables for part in table.parts):
        return Crew(partial(map_on_cluster, client, shared), shared)
    return None


def map_on_cluster(
    client: Any, shared: Path | None, function: Callable[[Any], Any], items: Iterable[Any]
) -> Iterator[Any]:
    """As `map`, on workers that must see `shared`. Each thread gets a few runs of the items."""
    left = iter(items)
    while window := list(islice(left, _MOST_ITEMS)):
        size = -(-len(window) // (_ERRANDS_PER_THREAD * max(count_threads(client), 1)))
        runs = (window[at : at + size] for at in range(0, len(window), size))
        errands = [_Errand(function, run, shared, __version__) for run in runs]
        with _talking():
            futures = client.map(
                operator.call, errands, key=f"flowbatch-{uuid.uuid4().hex}", pure=False
            )
            try:
                replies = client.gather(futures)
            finally:
                for future in futures:
                    future.release()
        for values, error in replies:
            if error:
                raise error
            yield from values


class _Errand:
    """Calls on a worker. What is wrong with the input comes back as a value, and is not logged."""

    def __init__(
        self, function: Callable[[Any], Any], items: list[Any], shared: Path | None, version: str
    ) -> None:
        self.function, self.items, self.shared, self.version = function, items, shared, version

    def __call__(self) -> tuple[list[Any], Exception | None]:
        try:
            _require_version(self.version)
            if self.shared:
                require_seen(self.shared, self.shared.parents[1])
            return list(map(self.function, self.items)), None
        except (FlowbatchError, ScatteredError) as error:
            return [], error


def _require_version(version: str) -> None:
    if version != __version__:
        raise UsageError(
            f"a Dask worker has flowbatch {__version__}, but this is {version}. "
            "Install the same version on all machines."
        )


def run_on_cluster(
    task: Task | RegionTask,
    partitions: Mapping[int, Any],
    store: PartStore | None,
    client: Any,
    progress: Progress,
) -> Generator[Outcome, None, None]:
    """Each partition's outcome as it comes. Closing the generator stops the work."""
    run = f"flowbatch-{uuid.uuid4().hex[:8]}"
    waiting = deque(partitions.items())
    futures = import_extra("distributed", "cluster").as_completed(loop=client.loop)
    running: set[Any] = set()
    jobs = _JobsLeft(progress)
    sent: Task | _Parcel
    if isinstance(task, RegionTask):  # It may hold an annotation, too large to send with each call.
        assert store
        sent = _Parcel.of(task, store.scratch / run)
    else:
        sent = task
    try:
        with _talking():
            client.subscribe_topic(run, jobs.hear)
        for n_calls in count():
            if n_calls % 64 == 0:
                n_threads = count_threads(client)
                # Far more than there are threads, so that an adaptive cluster sees the demand.
                window = max(256, 4 * n_threads)
            with _talking():
                while waiting and len(running) < window:
                    size = _call_size(task, len(waiting), n_threads)
                    own = dict(waiting.popleft() for _ in range(size))
                    own = {index: _within_reach(own[index], index, store) for index in own}
                    call = _Call(sent, own, store, __version__, run)
                    running.add(future := client.submit(call, key=f"{run}-{min(own)}"))
                    futures.add(future)
                if not running:
                    return
                running.remove(future := next(futures))
                outcomes = future.result()
            for outcome in outcomes:
                jobs.close(outcome.index)
                yield outcome
    finally:
        with suppress(Exception):
            client.unsubscribe_topic(run)
        for future in running:
            with suppress(Exception):
                future.release()


def _call_size(task: Task | RegionTask, n_left: int, n_threads: int) -> int:
    """Neighbours share row groups, and each call costs the scheduler as much as a small batch."""
    if isinstance(task, RegionTask) or not n_threads:
        return 1
    return min(max(n_left // (_CALLS_PER_THREAD * n_threads), 1), _MOST_PARTITIONS)


def _within_reach(partition: Any, index: int, store: PartStore | None) -> Any:
    """With the output in a store no disk is taken to be shared, so local rows are put there too."""
    if not (store and isinstance(store.scratch, Url) and isinstance(partition, StoredPartition)):
        return partition
    tables = [partition.main, *partition.side.values()]
    if all(isinstance(t, Table) and all(isinstance(f, Url) for f in t.files) for t in tables):
        return partition
    return _Parcel.of(LoadedPartition(partition.load()), store.scratch / f"partition-{index}")


@dataclass(frozen=True)
class _Parcel:
    """A pickle that waits in the output folder. Others may write there, so it has a digest."""

    file: Path
    digest: bytes

    @staticmethod
    def of(value: object, file: Path) -> "_Parcel":
        file.write_bytes(content := pickle.dumps(value))
        return _Parcel(file, hashlib.sha256(content).digest())

    def load(self) -> Any:
        with reading(str(self.file)):
            content = self.file.read_bytes()
        if hashlib.sha256(content).digest() != self.digest:
            raise FlowbatchError(f"{self.file} changed during the run. Run the command again.")
        return pickle.loads(content)


class _JobsLeft:
    """Adds up what the workers say of their partitions' jobs."""

    def __init__(self, progress: Progress) -> None:
        self._progress, self._lock = progress, Lock()
        self._counts: dict[int, int] = {}
        self._closed: set[int] = set()

    def hear(self, event: tuple[float, list[int]]) -> None:
        """Take a worker's word, which may come after its partition's outcome."""
        _, (index, n_left) = event
        with self._lock:
            if index not in self._closed:
                self._counts[index] = n_left
                self._progress.hard_genes_left(sum(self._counts.values()))

    def close(self, index: int) -> None:
        """A partition is done."""
        with self._lock:
            self._closed.add(index)
            if self._counts.pop(index, 0):
                self._progress.hard_genes_left(sum(self._counts.values()))


class _Call:
    """Some partitions' work. An opaque callable, so that Dask does not look into its parts."""

    def __init__(
        self,
        task: Task | _Parcel,
        partitions: Mapping[int, Partition | _Parcel],
        store: PartStore | None,
        version: str,
        topic: str,
    ) -> None:
        self.task, self.partitions = task, partitions
        self.store, self.version, self.topic = store, version, topic

    def __call__(self) -> list[Outcome]:
        _require_version(self.version)
        if self.store:
            require_seen(self.store.scratch, self.store.path)
        with _UNPACKING:
            task = _stored_task(self.task) if isinstance(self.task, _Parcel) else self.task
        with _stop_when_gone(self.store.scratch if self.store else None) as stop:
            return [self._run(task, index, stop) for index in self.partitions]

    def _run(self, task: Task | RegionTask, index: int, stop: Event) -> Outcome:
        given = self.partitions[index]
        opened = open_partition(
            task, index, given.load() if isinstance(given, _Parcel) else given, stop
        )
        for n_done, job in enumerate(opened.jobs):
            if not stop.is_set():
                self._tell(index, len(opened.jobs) - n_done)
                opened.attempt(job)
        if stop.is_set():
            raise FlowbatchError("the run was stopped.")
        if opened.jobs and index != max(self.partitions):
            self._tell(index, 0)
        commit = opened.finish(self.store)
        return commit()

    def _tell(self, index: int, n_jobs_left: int) -> None:
        from distributed import get_worker

        get_worker().log_event(self.topic, [index, n_jobs_left])


@lru_cache(maxsize=1)
def _stored_task(parcel: _Parcel) -> RegionTask:
    return parcel.load()


@contextmanager
def _stop_when_gone(scratch: Path | None) -> Iterator[Event]:
    """Dask cannot stop a running task, but a run that ends removes its scratch folder."""
    stop, ended = Stop(), Event()

    def watch() -> None:
        while scratch and not ended.wait(POLL_SECONDS):
            with suppress(FlowbatchError):  # A store may be out of reach for a while.
                if not scratch.is_dir():
                    stop.set()

    Thread(target=watch, daemon=True).start()
    try:
        yield stop
    finally:
        ended.set()


@contextmanager
def _talking() -> Iterator[None]:
    """Turn the loss of the cluster into one line."""
    from distributed import KilledWorker

    again = "Finished parts are kept: run the same command again."
    try:
        yield
    except KilledWorker as error:
        raise FlowbatchError(
            f"a partition ended every Dask worker that took it. Give them more memory. {again}"
        ) from error
    except ModuleNotFoundError as error:
        raise UsageError(f"the Dask cluster lacks {error.name}: install it there.") from error
    except (OSError, CancelledError) as error:
        raise FlowbatchError(f"lost the Dask scheduler. {again}") from error
