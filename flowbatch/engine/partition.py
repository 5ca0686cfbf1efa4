"""One partition's way, on whichever thread or machine: through a task, counted, and committed."""

import json
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from threading import Event
from typing import Any

import polars as pl

from flowbatch.engine.error_log import describe
from flowbatch.tables.batch import Batch, Tables, Task
from flowbatch.tables.encoding import part_bytes
from flowbatch.tables.folder import require_held, write_whole, writing
from flowbatch.tables.grouping.plan import Partition
from flowbatch.tables.manifest import part_name
from flowbatch.tables.schema import key_of, statuses
from flowbatch.tables.stores import Url, move
from flowbatch.tables.writer import RegionTask, TableWriter
from flowbatch.version import __version__

EXAMPLES = 3

_EXPLAINED = ("invalid", "infeasible", "timeout")


@dataclass
class Tally:
    """The counts of one partition, or the sum of several."""

    rows_read: Counter[str] = field(default_factory=Counter)
    """For each side table, the rows that belong to a known gene."""
    rows_written: Counter[str] = field(default_factory=Counter)
    statuses: Counter[str] = field(default_factory=Counter)
    events: Counter[str] = field(default_factory=Counter)
    """The task's own, `null_ended_rows`, and `failed_jobs` for internal errors of any kind."""
    examples: dict[str, list[str]] = field(default_factory=dict)
    """A few messages for each status without an answer, and for `failed_jobs`."""

    @classmethod
    def of(cls, batch: Batch, tables: Tables, errors: Sequence[str]) -> "Tally":
        """Count a finished partition."""
        tally = cls(
            Counter({name: rows.height for name, rows in batch.side.items()}),
            Counter({name: rows.height for name, rows in tables.items()}),
            _counted(tables["genes"]["status"]),
            Counter(null_ended_rows=_null_ended(batch.rows), failed_jobs=len(errors)),
        )
        for status in _EXPLAINED:
            if tally.statuses[status]:
                tally.examples[status] = _messages(tables["genes"], status)
        if errors:
            summaries = {error.partition("\n")[0] for error in errors}
            tally.examples["failed_jobs"] = sorted(summaries)[:EXAMPLES]
        return tally

    @classmethod
    def from_json(cls, content: dict[str, Any]) -> "Tally":
        """The inverse of `vars`."""
        counts = {name: Counter(value) for name, value in content.items() if name != "examples"}
        return cls(**counts, examples=content["examples"])

    def add(self, other: "Tally") -> None:
        """Take in another's counts."""
        self.rows_read.update(other.rows_read)
        self.rows_written.update(other.rows_written)
        self.statuses.update(other.statuses)
        self.events.update(other.events)
        for kind, messages in other.examples.items():
            self.examples[kind] = sorted({*self.examples.get(kind, ()), *messages})[:EXAMPLES]

    @property
    def counts(self) -> dict[str, int]:
        """The statuses that occur, in their declared order."""
        return {status: self.statuses[status] for status in statuses() if self.statuses[status]}


def _counted(status: pl.Series) -> Counter[str]:
    """Mostly all are the same, which shows without a query on Polars' threads."""
    if len(status) and (status == status[0]).all(ignore_nulls=False):
        return Counter({status[0]: len(status)})
    return Counter(dict(status.value_counts().iter_rows()))


def _null_ended(rows: pl.DataFrame) -> int:
    if "src" not in rows or not (rows["src"].has_nulls() or rows["dst"].has_nulls()):
        return 0
    return int((rows["src"].is_null() | rows["dst"].is_null()).sum())


def _messages(genes: pl.DataFrame, status: str) -> list[str]:
    """The first in alphabetical order, which is the same however the genes were partitioned."""
    name = pl.concat_str(key_of(genes.columns), separator=" ")
    texts = genes.filter(pl.col("status") == status, pl.col("message").is_not_null())
    return (
        texts.select(pl.format("{}: {}", name, "message").bottom_k(EXAMPLES)).to_series().to_list()
    )


@dataclass(frozen=True)
class Outcome:
    """A finished partition."""

    index: int
    tally: Tally
    errors: list[str]
    """The full text of each internal error."""
    tables: Tables | None = None
    """None once they are committed to a folder."""
    notes: dict[str, Any] = field(default_factory=dict)
    """A region's, with its `parts`: the files of each table."""


@dataclass(frozen=True)
class PartStore:
    """The parts in an output folder. Any process that sees the folder can commit to it."""

    path: Path
    scratch: Path
    """The folder's `shared`."""
    receipts: Path

    def commit(self, outcome: Outcome, contents: Mapping[str, memoryview]) -> None:
        """Write each table's part, and then the receipt that says all are there."""
        require_held(self.scratch)
        with writing(self.path):
            for name in sorted(contents, key=lambda name: name == "genes"):
                file = self.path / name / part_name(outcome.index)
                write_whole(contents[name], file, self.scratch)
            self._sign(outcome, [f"{name}/{part_name(outcome.index)}" for name in contents])

    def adopt(self, outcome: Outcome, files: Mapping[str, Path]) -> None:
        """Move a region's parts in under these names, and then write the receipt."""
        require_held(self.scratch)
        with writing(self.path):
            for name, file in files.items():
                move(file, self.path / name)
            self._sign(outcome, files)

    def _sign(self, outcome: Outcome, parts: Iterable[str]) -> None:
        sizes = {part: (self.path / part).stat().st_size for part in parts}
        receipt = {"sizes": sizes, "tally": vars(outcome.tally), "errors": outcome.errors}
        content = json.dumps(receipt | {"notes": outcome.notes}).encode()
        write_whole(content, self.receipts / f"{outcome.index}.json", self.scratch, sync=False)

    def forget(self, index: int) -> None:
        """Have a resumed run do this partition again."""
        (self.receipts / f"{index}.json").unlink(missing_ok=True)

    def finished(self, index: int) -> Outcome | None:
        """A partition's outcome, if its receipt is whole and its parts are as it says."""
        with suppress(OSError, ValueError, KeyError):
            receipt = json.loads((self.receipts / f"{index}.json").read_bytes())
            if all((self.path / part).stat().st_size == n for part, n in receipt["sizes"].items()):
                tally = Tally.from_json(receipt["tally"])
                return Outcome(index, tally, receipt["errors"], None, receipt["notes"])
        return None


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

    def finish(self, store: PartStore | None) -> Callable[[], Outcome]:
        """Make the tables once every job has ended. What it gives commits them to the folder."""
        tables = self._work.finish()
        errors = [self._placed(text) for text in (*self._failures, *self._work.bugs)]
        tally = Tally.of(self._batch, tables, errors)
        tally.events.update(self._work.events)
        if store is None:
            return partial(Outcome, self._index, tally, errors, tables)
        outcome = Outcome(self._index, tally, errors)
        contents = {name: part_bytes(rows) for name, rows in tables.items()}

        def commit() -> Outcome:
            store.commit(outcome, contents)
            return outcome

        return commit

    def _placed(self, error: str) -> str:
        """An error's text, with where it happened as its second line."""
        summary, _, details = error.partition("\n")
        names = [" ".join(map(str, key)) for key in self._batch.keys.head(5).iter_rows()]
        genes = ", ".join(names) + ", ..." * (len(self._batch) > len(names))
        place = f"flowbatch {__version__}, in partition {self._index}, which holds {genes}"
        return f"{summary}\n{place}\n{details}"


class OpenRegion:
    """A region, which has no jobs, and whose tables go to the disk as they are made."""

    jobs: Sequence[Callable[[], None]] = ()

    def __init__(self, task: RegionTask, index: int, region: Any, stop: Event) -> None:
        self._index, self._run = index, partial(task.run, region, stop=stop)

    def finish(self, store: PartStore | None) -> Callable[[], Outcome]:
        """Do the work, and commit it."""
        assert store
        parent = None if isinstance(store.scratch, Url) else store.scratch
        folder = TemporaryDirectory(prefix="flowbatch-", dir=parent, ignore_cleanup_errors=True)
        with writing(store.path), folder as scratch:
            self._run(writer := TableWriter(Path(scratch)))
            parts, files = {}, dict[str, Path]()
            for name, n_parts in writer.n_parts.items():
                own = {f"{name}-{self._index}-{n}": writer.staged(name, n) for n in range(n_parts)}
                parts[name], files = list(own), files | own
            tally = Tally(rows_written=writer.n_rows)
            outcome = Outcome(self._index, tally, [], None, writer.notes | {"parts": parts})
            store.adopt(outcome, files)
        return lambda: outcome


def open_partition(task: Task | RegionTask, index: int, partition: Any, stop: Event) -> Any:
    """A partition of genes, or a region, ready for its jobs."""
    if isinstance(task, RegionTask):
        return OpenRegion(task, index, partition, stop)
    return OpenPartition(task, index, partition, stop)
