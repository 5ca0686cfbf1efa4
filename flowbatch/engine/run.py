"""A task over a whole dataset: plan, run what is not done yet, and record the end."""

import hashlib
import time
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Future, wait
from contextlib import AbstractContextManager, closing
from dataclasses import dataclass, field, fields
from functools import partial
from pathlib import Path
from threading import Event
from typing import Any

import polars as pl

from flowbatch.engine import resume
from flowbatch.engine.cluster import cluster_crew, count_threads, map_on_cluster, run_on_cluster
from flowbatch.engine.error_log import ErrorLog
from flowbatch.engine.finishing import PartsInMemory, StoredParts
from flowbatch.engine.local import WAKE_SECONDS, run_on_threads
from flowbatch.engine.notes import missing_genes, stray_rows
from flowbatch.engine.partition import Outcome, PartStore, Tally
from flowbatch.engine.progress import Progress
from flowbatch.errors import FlowbatchError
from flowbatch.tables.batch import Parts, Tables, Task
from flowbatch.tables.dataset import Dataset
from flowbatch.tables.folder import OutputFolder
from flowbatch.tables.grouping.in_memory import group_rows
from flowbatch.tables.grouping.plan import BATCH_ROWS, LoadedPartition, Plan, Planner, align
from flowbatch.tables.grouping.ranges import Crew
from flowbatch.tables.manifest import OWN_FILES, Manifest, new_manifest
from flowbatch.tables.result import Result, open_result
from flowbatch.tables.sources import file_part
from flowbatch.tables.stores import remove_tree, side_by_side
from flowbatch.tables.threads import in_background
from flowbatch.tables.writer import RegionTask
from flowbatch.version import __version__

PARTITIONS_PER_WORKER = 6


@dataclass(frozen=True)
class Settings:
    """How to run. None of it changes the tables."""

    scratch: Path
    workers: int = 1
    client: Any = None
    overwrite: bool = False
    batch_rows: int = BATCH_ROWS
    progress: Progress = field(default_factory=Progress)
    verbose: bool = False
    started: float = field(default_factory=time.monotonic)
    regions: Path | None = None
    """Where finished regions wait. Unlike `scratch`, it outlasts a run that is killed."""
    shared: Path | None = None
    """The output folder's, if there is one."""


def execute(
    task: Task | RegionTask, left: Mapping[int, Any], store: PartStore | None, settings: Settings
) -> AbstractContextManager[Iterator[Outcome]]:
    """Run partitions on threads or on the cluster. Leaving the block stops them."""
    if not settings.client:
        return closing(run_on_threads(task, left, store, settings.workers, settings.progress))
    _tell_if_idle(settings)
    return closing(run_on_cluster(task, left, store, settings.client, settings.progress))


def _tell_if_idle(settings: Settings) -> None:
    if settings.client and not count_threads(settings.client):
        settings.progress.notice("The Dask cluster has no workers yet. Waiting for one.")


def run_regions(
    task: RegionTask, regions: Sequence[Any], identity: object, settings: Settings
) -> list[Outcome]:
    """Commit each region's parts to `settings.regions`, unless the same run has done so before.

    `identity` is all that the parts depend on, but for the regions and the version.
    """
    assert settings.regions
    name = repr((__version__, task.name, identity, regions)).encode(errors="replace")
    receipts = settings.regions / hashlib.sha256(name).hexdigest()[:32]
    store, done = PartStore(settings.regions, settings.shared or settings.scratch, receipts), {}
    if receipts.is_dir():
        done = {each.index: each for each in _resumed(store, len(regions), "regions", settings)}
    else:
        remove_tree(store.path)
        store.path.mkdir()
    left = {index: region for index, region in enumerate(regions) if index not in done}
    with execute(task, left, store, settings) as outcomes:
        for outcome in outcomes:
            done[outcome.index] = outcome
            if len(regions) > 1:
                settings.progress.stage(f"Reading: {len(done):,} of {len(regions):,} regions")
    return [done[index] for index in range(len(regions))]


def _resumed(store: PartStore, size: int, things: str, settings: Settings) -> list[Outcome]:
    done = list(filter(None, side_by_side(store.finished, range(size), store.path)))
    settings.progress.notice(f"Resuming: {len(done):,} of {size:,} {things} are done.")
    return done


def _rehearse(schemas: Sequence[tuple[str, pl.Schema]], task: Task) -> list[str]:
    """Run on no genes, which loads the kernels once and shows which tables the task makes."""
    (_, main), *side = ((name, pl.DataFrame(schema=schema)) for name, schema in schemas)
    return list(task.run(group_rows(main, dict(side), outer=False), Event()).finish())


def _waited_for(future: Future[list[str]]) -> Future[list[str]]:
    while not wait([future], WAKE_SECONDS).done:
        pass
    return future


class Run:
    """One task on one dataset."""

    def __init__(
        self, task: Task, dataset: Dataset, origin: Mapping[str, Any], settings: Settings
    ) -> None:
        """`origin` is the manifest's `input`, without the fingerprint."""
        self._task, self._settings = task, settings
        asked, names = task.columns_asked, filter(dataset.has, task.side_tables_read)
        side = {name: dataset.table(name, *asked) for name in names}
        self._main, self._side = align(dataset.table(task.main_table, *asked), side)
        self._tables = {task.main_table: self._main, **self._side}
        task.accept({name: table.schema for name, table in self._tables.items()})
        _tell_if_idle(settings)
        self._crew = Crew.of_threads(settings.workers, settings.scratch)
        if settings.client and settings.shared:
            tables = self._tables.values()
            self._crew = cluster_crew(settings.client, settings.shared, tables) or self._crew
        self._manifest = new_manifest(task.name, task.options)
        self._manifest |= {"input": dict(origin), "notes": {"notices": dataset.notices}}
        if missing := missing_genes(self._main):
            self._manifest["notes"]["missing_genes"] = missing

    def in_memory(self) -> Result:
        """Run, and keep the tables."""
        plan, _ = self._prepare(self._cutting())
        if plan.spilled and self._settings.client:
            plan = Plan([LoadedPartition(partition.load()) for partition in plan.partitions])
        tally, parts = self._execute(plan, None, {}, self._log_in(self._settings.scratch))
        self._finish(whole := PartsInMemory(parts), tally)
        tables = {name: pl.concat(part[name] for part in parts) for name in parts[0]}
        tables |= {name: pl.read_parquet(own, glob=False) for name, own in whole.adopted.items()}
        return Result(Dataset(tables | whole.added), self._ended(tally))

    def into(self, folder: OutputFolder) -> Result:
        """Run, or go on with the same run that was stopped, and commit the parts to a folder."""
        files = [file for table in self._tables.values() for file in table.files]
        states = resume.file_states(files)
        self._manifest["input"]["fingerprint"] = {
            name: resume.fingerprint(table, self._crew) for name, table in self._tables.items()
        }
        previous, log = self._same_run(folder), self._log_in(folder.path)
        if previous and previous["complete"]:
            self._settings.progress.notice(
                f"{folder.path} already holds this run, complete. Use --overwrite to redo it."
            )
            log.show_again()
            return open_result(folder.path)
        cutting = previous["plan"] if previous else self._cutting()
        plan, names = self._prepare(cutting)
        self._manifest["tables"] = dict.fromkeys([*names, *self._task.own_tables])
        self._manifest["parts"] = dict.fromkeys(names, len(plan.partitions))
        self._manifest["parts"] |= dict.fromkeys(self._task.own_tables, 1)
        self._manifest["plan"] = cutting | {"id": plan.digest}
        if self._task.own_files:
            self._manifest["notes"][OWN_FILES] = list(self._task.own_files)
        store = PartStore(folder.path, folder.shared, folder.receipts)
        done = {}
        if previous and previous["plan"] == self._manifest["plan"]:
            log.clear()
            for outcome in _resumed(store, len(plan.partitions), "partitions", self._settings):
                done[outcome.index] = outcome.tally
                log.add(outcome.errors)
        else:
            folder.start(self._manifest, files)
        tally, _ = self._execute(plan, store, done, log)
        for file, state in resume.file_states(files).items():
            if state != states[file]:
                folder.record(self._manifest | {"plan": {}})
                raise FlowbatchError(f"{file} changed during the run. Run the command again.")
        parts = StoredParts(store, len(plan.partitions), folder.scratch, self._settings.workers)
        self._finish(parts, tally)
        self._manifest["parts"] |= {name: len(own) for name, own in parts.adopted.items()}
        parts.commit()
        folder.record(self._ended(tally))
        return open_result(folder.path)

    def _finish(self, parts: Parts, tally: Tally) -> None:
        if type(self._task).finish is not Task.finish:
            self._settings.progress.stage("Finishing")
            self._manifest["notes"] |= self._task.finish(parts)
            tally.rows_written.update({name: len(rows) for name, rows in parts.added.items()})
            for name, files in parts.adopted.items():
                tally.rows_written[name] = sum(file_part(file).length for file in files)

    def _log_in(self, folder: Path) -> ErrorLog:
        return ErrorLog(folder, self._settings.progress, self._settings.verbose)

    def _same_run(self, folder: OutputFolder) -> Manifest | None:
        """The folder's manifest if it is this run's, or None if the run is to start afresh."""
        previous = folder.previous
        if previous is None or self._settings.overwrite:
            return None
        if not previous["complete"] and not previous["plan"]:
            return None
        # An option that is newer than the folder's run had its default there.
        defaults = {each.name: each.default for each in fields(self._task)}
        newer = {name: now for name, now in self._task.options.items() if now == defaults.get(name)}
        then = previous | {"options": newer | previous["options"]}
        resume.refuse_other(folder.path, previous, resume.differences(then, self._manifest))
        return previous

    def _table_names(self) -> list[str]:
        """With a cluster a worker rehearses, so that the client loads no kernel."""
        rehearse = partial(_rehearse, [(name, each.schema) for name, each in self._tables.items()])
        if client := self._settings.client:
            return next(map_on_cluster(client, None, rehearse, [self._task]))
        return rehearse(self._task)

    def _cutting(self) -> dict[str, Any]:
        """The planner's settings, which a resumed run takes from the manifest."""
        client = self._settings.client
        workers = max(8, count_threads(client)) if client else self._settings.workers
        return {
            "batch_rows": self._settings.batch_rows,
            "min_partitions": PARTITIONS_PER_WORKER * workers,
            "in_place": client is not None,
        }

    def _prepare(self, cutting: Mapping[str, Any]) -> tuple[Plan, list[str]]:
        """The plan, and the names of the task's tables. Kernels load while the input is read."""
        settings = self._settings
        rehearsal = in_background(self._table_names)
        if settings.workers == 1 and not settings.client:
            _waited_for(rehearsal).result()
        settings.progress.stage("Grouping rows by gene")
        chosen = {name: cutting[name] for name in ("batch_rows", "min_partitions", "in_place")}
        planner = Planner(
            settings.scratch,
            settings.workers,
            pooled=self._task.pools_samples,
            least_rows=self._task.least_rows,
            crew=self._crew,
            **chosen,
        )
        try:
            plan = planner.plan(self._main, self._side)
        except FlowbatchError:
            _waited_for(rehearsal)  # Python may crash if it exits while a thread compiles.
            raise
        settings.progress.stage("Loading kernels")
        return plan, _waited_for(rehearsal).result()

    def _execute(
        self, plan: Plan, store: PartStore | None, done: Mapping[int, Tally], log: ErrorLog
    ) -> tuple[Tally, list[Tables]]:
        """Run the partitions that are not done. Tables come back in order, if there is no store."""
        settings, total, kept = self._settings, Tally(), {}
        sizes = [partition.n_rows for partition in plan.partitions]
        for tally in done.values():
            total.add(tally)
        settings.progress.start(sum(sizes), sum(sizes[index] for index in done))
        left = {index: part for index, part in enumerate(plan.partitions) if index not in done}
        with execute(self._task, left, store, settings) as outcomes:
            for outcome in outcomes:
                total.add(outcome.tally)
                log.add(outcome.errors)
                if outcome.tables is not None:
                    kept[outcome.index] = outcome.tables
                settings.progress.advance(sizes[outcome.index], outcome.tally.statuses.total())
        return total, [kept[index] for index in sorted(kept)]

    def _ended(self, tally: Tally) -> Manifest:
        notes = self._manifest["notes"] | dict(tally.events) | {"examples": tally.examples}
        notes["stray_rows"] = {
            name: stray_rows(table, self._main, tally.rows_read[name])
            for name, table in self._side.items()
        }
        return self._manifest | {
            "tables": dict(tally.rows_written),
            "counts": tally.counts,
            "notes": notes,
            "seconds": round(time.monotonic() - self._settings.started, 3),
            "complete": True,
        }
