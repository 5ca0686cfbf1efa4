"""A real scheduler and two worker processes, on loopback."""

import json
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass
from subprocess import DEVNULL

import polars as pl
import pytest

import flowbatch as fb
from flowbatch.api.running import run_task
from tests.engine.processes import PATIENCE, n_parts, python, toy_command, wait_until
from tests.engine.toy import Toy, assert_same_tables, chains, constraints_of, shuffled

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
        client = distributed.Client(address, timeout=5, set_as_default=False)
        stack.callback(client.close, timeout=2)
        client.wait_for_workers(2, timeout=PATIENCE)
        yield Cluster(address, client, scheduler, workers)


def test_the_same_tables_even_if_a_worker_is_killed(cluster, tmp_path):
    tables = {"edges": EDGES, "constraints": constraints_of(EDGES)}
    expected = run_task(Toy(), tables)
    scattered = tables | {"edges": shuffled(EDGES)}
    for output in (None, tmp_path / "spilled"):
        result = run_task(Toy(), scattered, output, scheduler=cluster.client, batch_rows=100)
        assert_same_tables(result, expected)

    # The solver, which has processes of its own, must run inside a worker too.
    ends = {"src": [0, 1, 2, 2], "dst": [2, 2, 3, 4], "flow": [2, 5, 3, 4]}
    crossing = pl.DataFrame(ends).with_columns(gene=pl.lit("x"))
    solved = fb.decompose(crossing, method="ilp", scheduler=cluster.client)
    assert solved.genes.select("status", "n_paths").rows() == [("optimal", 3)]

    (tmp_path / "in").mkdir()
    for name, rows in tables.items():
        rows.write_parquet(tmp_path / f"in/{name}.parquet")
    task, out = Toy(gate=str(tmp_path / "gate")), tmp_path / "out"
    with ThreadPoolExecutor() as pool:
        options = {"scheduler": cluster.address, "batch_rows": 50}
        running = pool.submit(run_task, task, tmp_path / "in", out, **options)
        try:
            wait_until(lambda: n_parts(out) >= 3 or running.done())
            wait_until(lambda: all(cluster.client.processing().values()))
            cluster.workers[0].kill()
        finally:
            (tmp_path / "gate").touch()
        assert_same_tables(running.result(PATIENCE), expected)


def test_a_lost_scheduler_is_one_line_and_the_run_resumes_without_it(cluster, tmp_path):
    EDGES.write_parquet(source := tmp_path / "edges.parquet")
    task, out = Toy(gate=str(tmp_path / "gate")), tmp_path / "out"
    options = ("--scheduler", cluster.address, "--batch-rows", 50)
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
