import errno
import os
import signal
import threading
import time
from dataclasses import dataclass
from functools import partial

import polars as pl
import pytest

import flowbatch as fb
from flowbatch.api.running import run_task
from flowbatch.engine.progress import Progress
from flowbatch.tables.batch import Work
from flowbatch.tables.folder import hold_folder
from tests.engine.processes import wait_until
from tests.engine.toy import Toy, assert_same_tables, chains, constraints_of, listing, shuffled

EDGES = chains(150)
TABLES = {"edges": EDGES, "constraints": constraints_of(EDGES)}


class StopAfter(Progress):
    def __init__(self, n_partitions, then=KeyboardInterrupt):
        self.left, self.then = n_partitions, then

    def advance(self, n_rows, n_genes):
        self.left -= 1
        if self.left == 0 and (error := self.then()):
            raise error


def stopped_run(task, source, output, **options):
    with pytest.raises(KeyboardInterrupt):
        run_task(task, source, output, batch_rows=50, progress=StopAfter(4), **options)


def with_jobs(make_jobs):
    """The toy task, with these jobs for each batch."""

    @dataclass(frozen=True)
    class WithJobs(Toy):
        def run(self, batch, stop):
            return Work(partial(self.tables, batch), make_jobs(batch.keys["gene"].to_list()))

    return WithJobs()


@pytest.mark.parametrize("order", [pl.DataFrame.clone, shuffled])
@pytest.mark.parametrize(("batch_rows", "workers"), [(None, 1), (200, 2), (30, 3)])
def test_the_same_tables_whatever_the_order_batches_and_workers(
    order, batch_rows, workers, tmp_path
):
    source = {name: order(rows).lazy() for name, rows in TABLES.items()}
    result = run_task(Toy(), source, tmp_path, batch_rows=batch_rows, workers=workers)
    assert_same_tables(result, run_task(Toy(), TABLES))
    assert result.genes["n_edges"].sum() == len(EDGES)
    assert result.genes["n_paths"].sum() == len(TABLES["constraints"])
    assert sorted(os.listdir(tmp_path)) == ["genes", "paths", "run.json"]


def test_an_empty_table_gives_one_typed_part(tmp_path):
    result = run_task(Toy(), EDGES[:0], tmp_path)
    part = pl.read_parquet(tmp_path / "paths/part-00000.parquet")
    assert part.is_empty() and part.schema == run_task(Toy(), EDGES).paths.schema
    assert result.counts == {}


@pytest.mark.parametrize("batch_rows", [None, 30])
def test_what_is_left_out_is_counted(batch_rows):
    edges = EDGES.filter(pl.col("gene") >= "g00002").with_columns(pl.col("src").replace(0, None))
    strays = TABLES["constraints"].filter(pl.col("gene") < "g00002").height
    with pytest.warns(UserWarning, match=f"Ignored {strays} rows of constraints"):
        notes = run_task(Toy(), TABLES | {"edges": edges}, batch_rows=batch_rows).run["notes"]
    assert notes["stray_rows"] == {"constraints": strays}
    assert notes["null_ended_rows"] == 148


@pytest.mark.parametrize("n_genes", [2, 100])
def test_chosen_genes(n_genes):
    chosen = EDGES["gene"].unique().sort().tail(n_genes).to_list()
    result = run_task(Toy(), TABLES, genes=[*chosen, "other"], batch_rows=20, quiet=True)
    assert result.genes.equals(run_task(Toy(), TABLES).genes.tail(n_genes))
    assert result.run["notes"]["missing_genes"] == ["other"]
    assert result.run["notes"]["stray_rows"] == {"constraints": 0}
    with pytest.raises(fb.UsageError, match="matches no gene"):
        run_task(Toy(), TABLES, genes="other")


def test_jobs_of_one_batch_run_at_once():
    meeting = threading.Barrier(3, timeout=30)
    result = run_task(with_jobs(lambda genes: [meeting.wait] * 3), chains(5), workers=3)
    assert result.run["notes"]["failed_jobs"] == 0


def test_other_batches_go_on_beside_a_hard_gene():
    last_began, waits = threading.Event(), []

    def jobs(genes):
        if "g00149" in genes:
            last_began.set()
        return [lambda: waits.append(last_began.wait(30))] * ("g00000" in genes) * 2

    run_task(with_jobs(jobs), EDGES, workers=3, batch_rows=30)
    assert waits == [True, True]


def test_the_hard_genes_that_remain_are_told():
    counts, progress = [], Progress()
    progress.hard_genes_left = counts.append
    run_task(with_jobs(lambda genes: [int] * len(genes)), chains(3), workers=2, progress=progress)
    assert counts == [3, 2, 1, 0]


def test_ctrl_c_reaches_a_python_caller_that_waits_for_a_job():
    reached, waits = threading.Event(), []

    def job():
        time.sleep(0.2)
        signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        waits.append(reached.wait(30))

    with pytest.raises(KeyboardInterrupt):
        run_task(with_jobs(lambda genes: [job]), chains(1))
    reached.set()
    assert wait_until(lambda: waits) == [True]


def test_open_partitions_are_bounded():
    waiting, most = [], []

    def jobs(genes):
        waiting.append(None)
        most.append(len(waiting))
        return [lambda: threading.Event().wait(0.02) or waiting.pop()]

    run_task(with_jobs(jobs), EDGES, workers=2, batch_rows=30)
    assert len(most) > 20 and max(most) <= 5


def test_a_failed_job_costs_no_other():
    ran = []
    task = with_jobs(lambda genes: [lambda: 1 / 0, lambda: ran.append(True)])
    with pytest.warns(RuntimeWarning, match="ZeroDivisionError"):
        result = run_task(task, EDGES)
    assert ran == [True] and result.counts == {"optimal": 150}


def test_invalid_genes_are_warned_of(recwarn):
    edges = EDGES.with_columns(pl.col("flow") * -1)
    run_task(Toy(), edges, skip_invalid=True)
    assert not recwarn
    with pytest.warns(UserWarning, match=r"150 invalid genes.*g00000: "):
        run_task(Toy(), edges)


@pytest.mark.parametrize("order", [pl.DataFrame.clone, shuffled])
def test_resuming_redoes_only_what_is_unfinished(order, tmp_path):
    source, out = TABLES | {"edges": order(EDGES)}, tmp_path / "out"
    stopped_run(Toy(), source, out, workers=1)
    with pytest.raises(fb.InputError, match="incomplete"):
        fb.open_result(out)
    (out / "paths/part-00001.parquet").write_bytes(b"")
    before = listing(out)
    result = run_task(Toy(), source, out, workers=2)
    assert_same_tables(result, run_task(Toy(), TABLES))
    after = listing(out)
    for index, is_kept in enumerate([True, False, True, True]):
        part = f"genes/part-{index:05}.parquet"
        assert (after[part] == before[part]) == is_kept
    assert_same_tables(run_task(Toy(), source, out), result)
    assert listing(out) == after


@pytest.mark.parametrize(
    ("task", "tables", "options", "difference"),
    [
        (Toy(factor=2), TABLES, {}, "--factor was 1 and is now 2"),
        (Toy(), TABLES | {"edges": EDGES[1:]}, {}, "edges table has changed"),
        (Toy(), TABLES | {"edges": EDGES.reverse()}, {}, "edges table has changed"),
        (Toy(), {"edges": EDGES}, {}, "constraints table is gone"),
        (Toy(), TABLES, {"genes": "g00001"}, "--genes was not given"),
        (
            Toy(),
            {"edges": EDGES.with_columns(depth=1)},
            {"column": "flow=depth"},
            "--column was not given",
        ),
    ],
)
def test_another_run_is_refused_with_the_difference(task, tables, options, difference, tmp_path):
    stopped_run(Toy(), TABLES, tmp_path)
    before = listing(tmp_path)
    with pytest.raises(fb.UsageError, match=difference):
        run_task(task, tables, tmp_path, **options)
    assert listing(tmp_path) == before
    result = run_task(task, tables, tmp_path, overwrite=True, **options)
    assert_same_tables(result, run_task(task, tables, **options))


def test_files_are_known_by_their_content(tmp_path):
    file, out = tmp_path / "edges.arrow", tmp_path / "out"
    EDGES.write_ipc(file)
    stopped_run(Toy(), file, out)
    status = file.stat()
    EDGES.with_columns(pl.col("flow") + 1).write_ipc(file)
    os.utime(file, ns=(status.st_atime_ns, status.st_mtime_ns))
    assert file.stat().st_size == status.st_size
    with pytest.raises(fb.UsageError, match="has changed"):
        run_task(Toy(), file, out)
    EDGES.write_ipc(tmp_path / "copy.arrow")
    assert run_task(Toy(), tmp_path / "copy.arrow", out).counts == {"optimal": 150}


def test_a_text_file_is_imported_and_can_be_resumed(tmp_path):
    graphs = (f"# graph number = {i} name = g{i}\n2\n0 1 {i + 1}\n" for i in range(400))
    (tmp_path / "a.graph").write_text("".join(graphs))
    stopped_run(Toy(), tmp_path / "a.graph", tmp_path / "out", workers=1)
    first = listing(tmp_path / "out")["genes/part-00000.parquet"]
    result = run_task(Toy(), tmp_path / "a.graph", tmp_path / "out")
    assert listing(tmp_path / "out")["genes/part-00000.parquet"] == first
    assert result.paths["weight"].sort().to_list() == list(range(1, 401))
    assert result.input_source() == tmp_path / "a.graph"


def test_an_input_that_changes_during_the_run_is_noticed(tmp_path):
    file = tmp_path / "edges.parquet"
    EDGES.write_parquet(file)
    touch = StopAfter(1, partial(os.utime, file, (0, 0)))
    with pytest.raises(fb.FlowbatchError, match="changed during the run"):
        run_task(Toy(), file, tmp_path / "out", progress=touch)
    assert run_task(Toy(), file, tmp_path / "out").counts == {"optimal": 150}


@pytest.mark.parametrize("n_writes", [0, 1, 8])
def test_a_full_disk_is_one_line_and_resumable(n_writes, tmp_path, monkeypatch):
    room = iter(range(n_writes))

    def sync(_):
        if next(room, None) is None:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with monkeypatch.context() as patch, pytest.raises(fb.FlowbatchError, match="disk") as caught:
        patch.setattr(os, "fsync", sync)
        run_task(Toy(), TABLES, tmp_path, batch_rows=50)
    assert caught.value.exit_status == 1
    assert_same_tables(run_task(Toy(), TABLES, tmp_path), run_task(Toy(), TABLES))


def test_two_runs_cannot_share_a_folder(tmp_path):
    with hold_folder(tmp_path), pytest.raises(fb.UsageError, match="another run"):
        run_task(Toy(), EDGES, tmp_path, overwrite=True)


def test_others_files_and_the_input_are_safe_from_overwrite(tmp_path):
    (tmp_path / "parts").mkdir()
    EDGES.write_parquet(tmp_path / "parts/part-00000.parquet")
    (tmp_path / "run.json").write_text('{"mine": true}')
    before = listing(tmp_path)
    for output in (tmp_path, tmp_path / "parts", tmp_path / "run.json", tmp_path / "run.json/x"):
        with pytest.raises(fb.UsageError):
            run_task(Toy(), tmp_path / "parts", output, overwrite=True)
    assert listing(tmp_path) == before


def test_an_output_inside_a_folder_of_parts_is_not_read_as_input(tmp_path):
    EDGES.write_parquet(tmp_path / "a.parquet")
    stopped_run(Toy(), tmp_path, tmp_path / "out")
    assert run_task(Toy(), tmp_path, tmp_path / "out").counts == {"optimal": 150}


def test_a_refused_input_keeps_the_old_result(tmp_path):
    run_task(Toy(), EDGES, tmp_path)
    with pytest.raises(fb.InputError):
        run_task(Toy(), EDGES.with_columns(gene=None), tmp_path, overwrite=True)
    assert fb.open_result(tmp_path).counts == {"optimal": 150}


@pytest.mark.parametrize("options", [{"workers": 0}, {"workers": "2"}, {"batch_rows": 0}])
def test_wrong_options(options):
    with pytest.raises(fb.UsageError, match="whole number"):
        run_task(Toy(), EDGES, **options)
