"""The processes that the real `decompose` starts: HiGHS, and the one that compiles."""

import signal
from subprocess import PIPE

import polars as pl
import pytest

import flowbatch as fb
from flowbatch.milp.pool import Worker
from flowbatch.tables.threads import count_workers
from tests.engine.hard import assert_only_the_hard_gene_lacks_a_proof, easy_genes, hard_gene
from tests.engine.processes import PATIENCE, children, have_ended, python, wait_until


@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGSTOP], ids=["crash", "overrun"])
def test_a_lost_highs_worker_costs_only_that_genes_proof(number, monkeypatch):
    ask, struck = Worker.ask, []

    def ask_and_strike(worker, request, seconds, stop):
        if isinstance(request, dict) and len(request["columns"][0]) > 500:
            worker.process.send_signal(number)
            struck.append(worker.process)
        return ask(worker, request, seconds, stop)

    monkeypatch.setattr(Worker, "ask", ask_and_strike)
    edges = pl.concat([hard_gene(), easy_genes(3)])
    result = fb.decompose(edges, method="ilp", time_limit=2, workers=1)
    assert struck and all(process.poll() == -signal.SIGKILL for process in struck)
    assert_only_the_hard_gene_lacks_a_proof(edges, result)


@pytest.mark.parametrize(
    ("child", "number"), [("worker.py", signal.SIGINT), ("ahead", signal.SIGTERM)]
)
def test_a_signal_leaves_no_process_behind(child, number, tmp_path):
    hard_gene().write_parquet(source := tmp_path / "edges.parquet")
    words = ["-m", "flowbatch", "decompose", source, "-o", tmp_path / "out", "--quiet"]
    if child == "ahead":
        if count_workers(None) == 1:
            pytest.skip("on one core, nothing compiles ahead")
        environment = {"NUMBA_CACHE_DIR": str(tmp_path / "empty")}
    else:
        fb.decompose(source, method="ilp", time_limit=0.1)  # Compiles its kernels.
        words, environment = [*words, "--method", "ilp", "--time-limit", 100 * PATIENCE], {}
    with python(*words, environment=environment, stderr=PIPE) as process:
        started = wait_until(lambda: children(process, child))
        process.send_signal(number)
        _, said = process.communicate(timeout=PATIENCE)
    assert (process.returncode, said.count("\n")) == (130, 1)
    wait_until(lambda: have_ended(started))
    entries = tmp_path.glob("empty/*/*.search_genes-" + "?" * 32)
    assert not list(entries), "it ended only when its work was done"
