"""A real scheduler and two worker processes, on loopback."""

import json
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from functools import partial
from subprocess import DEVNULL

import polars as pl
import psutil
import pytest

import flowbatch as fb
from flowbatch.api.running import run_task
from flowbatch.engine.progress import Progress
from tests.assemble.cohort import assert_same, simulate_cohort
from tests.engine.hard import assert_only_the_hard_gene_lacks_a_proof, easy_genes, hard_gene
from tests.engine.processes import (
    PATIENCE,
    children,
    have_ended,
    n_parts,
    python,
    toy_command,
    wait_until,
)
from tests.engine.toy import (
    PooledToy,
    Toy,
    assert_both_errors_once,
    assert_same_tables,
    chains,
    constraints_of,
    samples_of,
    shuffled,
)

distributed = pytest.importorskip("distributed")

EDGES = chains(200)
LOCAL = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")


@dataclass
class Cluster:
    address: str
    client: object
    scheduler: object
    workers: list


@pytest.fixture
def cluster(tmp_path):
    file = tmp_path / "scheduler.json"
    with ExitStack() as stack:

        def dask(*words):
            command = python("-m", "dask", *words, *LOCAL, cwd=tmp_path, stderr=DEVNULL)
            return stack.enter_context(command)

        scheduler = dask("scheduler", "--port", 0, "--scheduler-file", file)
        wait_until(lambda: file.exists() and file.read_text().endswith("}"))
        address = json.loads(file.read_text())["address"]
        options = ("--nthreads", 1, "--no-nanny", "--local-directory", tmp_path)
        workers = [dask("worker", address, *options) for _ in range(2)]
        client = distributed.Client(address, timeout=PATIENCE, set_as_default=False)
        stack.callback(client.close, timeout=2)
        client.wait_for_workers(2, timeout=PATIENCE)
        yield Cluster(address, client, scheduler, workers)


def test_a_cluster_that_falls_apart(cluster, tmp_path):
    """One test, because starting a cluster costs more than any of its steps."""
    whole = stored_rows, scattered_rows, pooled_samples, internal_errors, hard_genes_are_counted
    for step in (*whole, assembled_pool, a_killed_worker, an_overdue_highs, a_lost_scheduler):
        (tmp_path / step.__name__).mkdir()
        step(cluster, tmp_path / step.__name__)


def stored_rows(cluster, tmp_path):
    """The client reads no row of files that are grouped by gene, and the workers find faults."""
    tables = {"edges": tmp_path / "edges.parquet", "constraints": tmp_path / "constraints.parquet"}
    EDGES.write_parquet(tables["edges"])
    constraints_of(EDGES).write_parquet(tables["constraints"])
    expected = run_task(Toy(), tables)
    run = partial(run_task, Toy(), tables, scheduler=cluster.client, batch_rows=100, overwrite=True)
    with pytest.MonkeyPatch.context() as patch:
        for reader in (
            "tables.table.Table.runs",
            "tables.table.Table.read",
            "engine.resume._file_digest",
        ):
            patch.delattr(f"flowbatch.{reader}")
        result = run(tmp_path / "out")
    assert_same_tables(result, expected)
    pl.concat([EDGES[1:], EDGES[:1]]).write_parquet(tables["edges"])
    assert_same_tables(run(tmp_path / "out"), expected)
    pl.concat([EDGES, EDGES.clear(1)]).write_parquet(tables["edges"])
    with pytest.raises(fb.InputError, match="gene is null"):
        run(tmp_path / "out")


def scattered_rows(cluster, tmp_path):
    tables = {"edges": shuffled(EDGES), "constraints": constraints_of(EDGES)}
    for output in (None, tmp_path):
        result = run_task(Toy(), tables, output, scheduler=cluster.client, batch_rows=100)
        assert_same_tables(result, run_task(Toy(), tables))


def pooled_samples(cluster, tmp_path):
    edges = samples_of(80)
    for rows, output in ((edges, tmp_path), (edges.sort("gene"), None)):
        result = run_task(PooledToy(), rows, output, scheduler=cluster.client, batch_rows=100)
        assert_same_tables(result, run_task(PooledToy(), edges))


def assembled_pool(cluster, folder):
    reads = simulate_cohort(folder)
    options = {"guide": reads.guide, "pool": True, "quiet": True, "batch_rows": 300}
    here = fb.assemble(reads.bams, folder / "here", **options)
    assert_same(
        fb.assemble(reads.bams, folder / "there", scheduler=cluster.client, **options), here
    )


def internal_errors(cluster, tmp_path):
    with pytest.warns(RuntimeWarning, match="2 internal errors"):
        run_task(Toy(broken="g00007"), EDGES, tmp_path, scheduler=cluster.client, batch_rows=100)
    assert_both_errors_once((tmp_path / "internal-errors.log").read_text())


def hard_genes_are_counted(cluster, tmp_path):
    """The one job waits for a file that is only made once the job has been heard of."""
    counts, progress = [], Progress()
    progress.hard_genes_left = lambda n_left: (counts.append(n_left), (tmp_path / "gate").touch())
    task, gene = Toy(gate=str(tmp_path / "gate")), EDGES.filter(pl.col("gene") == "g00150")
    run_task(task, gene, scheduler=cluster.client, progress=progress)
    assert counts == [1, 0]


def a_killed_worker(cluster, tmp_path):
    edges = pl.concat([easy_genes(30), hard_gene()])
    edges.write_parquet(source := tmp_path / "edges.parquet")
    expected = fb.decompose(easy_genes(30), method="ilp")
    doomed = cluster.workers[0]
    with ThreadPoolExecutor() as pool:
        options = {"scheduler": cluster.address, "batch_rows": 12, "method": "ilp", "time_limit": 2}
        running = pool.submit(fb.decompose, source, tmp_path / "out", **options)
        orphans = wait_until(lambda: children(doomed, "worker.py"))
        doomed.kill()
        assert not running.done()
        result = running.result(PATIENCE)
    assert_only_the_hard_gene_lacks_a_proof(edges, result)
    assert result.paths.filter(pl.col("gene") != "hard").equals(expected.paths)
    wait_until(lambda: have_ended(orphans))


def an_overdue_highs(cluster, _):
    """A HiGHS that is frozen cannot heed its own time limit."""
    fb.decompose(easy_genes(1), method="ilp", scheduler=cluster.client)
    (frozen,) = children(cluster.workers[1], "worker.py")
    frozen.suspend()
    try:
        result = fb.decompose(hard_gene(), method="ilp", time_limit=1, scheduler=cluster.client)
        assert have_ended([frozen])
    finally:
        with suppress(psutil.NoSuchProcess):
            frozen.kill()
    assert_only_the_hard_gene_lacks_a_proof(hard_gene(), result)


def a_lost_scheduler(cluster, tmp_path):
    EDGES.write_parquet(source := tmp_path / "edges.parquet")
    task, out = Toy(gate=str(tmp_path / "gate")), tmp_path / "out"
    options = ("--scheduler", cluster.address, "--batch-rows", 50, "--quiet")
    with toy_command(task, source, "-o", out, *options) as process:
        wait_until(lambda: n_parts(out) >= 3)
        cluster.client.close()
        cluster.scheduler.kill()
        _, said = process.communicate(timeout=PATIENCE)
    assert process.returncode == 1
    assert said.startswith("flowbatch: lost the Dask scheduler") and said.count("\n") == 1
    (tmp_path / "gate").touch()
    assert_same_tables(run_task(task, source, out), run_task(Toy(), EDGES))


def test_an_address_that_is_none():
    with pytest.raises(fb.UsageError, match="cannot reach a Dask scheduler"):
        run_task(Toy(), EDGES, scheduler="nonsense://127.0.0.1:1")
