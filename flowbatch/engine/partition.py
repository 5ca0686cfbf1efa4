"""One partition's way through a task, on whichever thread or machine."""

from collections.abc import Callable
from dataclasses import dataclass
from threading import Event

from flowbatch.engine.parts import PartStore
from flowbatch.engine.tally import Tally
from flowbatch.tables.batch import Tables, Task
from flowbatch.tables.grouping.plan import Partition


@dataclass(frozen=True)
class Outcome:
    """A finished partition."""

    index: int
    tally: Tally
    tables: Tables | None
    """None once they are committed to a folder."""


class OpenPartition:
    """A partition after the task's quick pass."""

    def __init__(self, task: Task, index: int, partition: Partition, stop: Event) -> None:
        self._index = index
        self._batch = partition.load()
        self._work = task.run(self._batch, stop)
        self._failures: list[str] = []
        self.jobs = self._work.jobs

    def attempt(self, job: Callable[[], None]) -> None:
        """Run a hard gene's job. If it fails, the gene keeps the answer that it had."""
        try:
            job()
        except Exception as error:
            self._failures.append(f"{type(error).__name__}: {error}".partition("\n")[0])

    def finish(self, store: PartStore | None) -> Outcome:
        """Make the tables once every job has ended, and commit them if there is a folder."""
        tables = self._work.finish()
        tally = Tally.of(self._batch, tables, self._failures)
        if store is None:
            return Outcome(self._index, tally, tables)
        store.commit(self._index, tables, tally)
        return Outcome(self._index, tally, None)
