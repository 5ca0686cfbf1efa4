"""One partition's way through a task, on whichever thread or machine."""

from collections.abc import Callable
from threading import Event

from flowbatch import __version__
from flowbatch.engine.error_log import describe
from flowbatch.engine.parts import Outcome, PartStore
from flowbatch.engine.tally import Tally
from flowbatch.tables.batch import Task
from flowbatch.tables.grouping.plan import Partition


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
            self._failures.append(describe(error))

    def finish(self, store: PartStore | None) -> Outcome:
        """Make the tables once every job has ended, and commit them if there is a folder."""
        tables = self._work.finish()
        errors = [self._placed(text) for text in (*self._failures, *self._work.bugs)]
        tally = Tally.of(self._batch, tables, errors)
        if store is None:
            return Outcome(self._index, tally, errors, tables)
        store.commit(self._index, tables, tally, errors)
        return Outcome(self._index, tally, errors)

    def _placed(self, error: str) -> str:
        """An error's text, with where it happened as its second line."""
        summary, _, details = error.partition("\n")
        names = [" ".join(map(str, key)) for key in self._batch.keys.head(5).iter_rows()]
        genes = ", ".join(names) + ", ..." * (len(self._batch) > len(names))
        place = f"flowbatch {__version__}, in partition {self._index}, which holds {genes}"
        return f"{summary}\n{place}\n{details}"
