"""Real processes, ended by signals and by a full disk."""

import os
import random
import resource
import signal
import time

import pytest

import flowbatch as fb
from flowbatch.api.running import run_task
from tests.engine.processes import PATIENCE, n_parts, toy_command, wait_until
from tests.engine.toy import Toy, assert_same_tables, chains, listing, shuffled

EDGES = chains(200)


@pytest.fixture
def source(tmp_path):
    EDGES.write_parquet(tmp_path / "edges.parquet")
    return tmp_path / "edges.parquet"


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGKILL])
def test_a_signal_leaves_a_run_that_resumes(number, source, tmp_path):
    task, out = Toy(gate=str(tmp_path / "gate")), tmp_path / "out"
    with toy_command(task, source, "-o", out, "--batch-rows", 50, "--workers", 1, "-q") as process:
        wait_until(lambda: n_parts(out) >= 5)
        with pytest.raises(fb.UsageError, match="another run"):
            run_task(task, source, out)
        process.send_signal(number)
        _, said = process.communicate(timeout=PATIENCE)
    if number != signal.SIGKILL:
        assert process.returncode == 130
        assert said == "flowbatch: interrupted. To go on, run the same command again.\n"
        assert os.listdir(out / ".flowbatch") == ["receipts"]
    with pytest.raises(fb.InputError, match="incomplete"):
        fb.open_result(out)
    first = listing(out)["paths/part-00003.parquet"]
    (tmp_path / "gate").touch()
    assert_same_tables(run_task(task, source, out), run_task(Toy(), EDGES))
    assert listing(out)["paths/part-00003.parquet"] == first
    assert sorted(os.listdir(out)) == ["genes", "paths", "run.json"]


def test_a_job_that_cannot_be_stopped_does_not_hold_the_process(source, tmp_path):
    with toy_command(Toy(pause=100 * PATIENCE), source, "-o", tmp_path / "out") as process:
        wait_until((tmp_path / "out/run.json").exists)
        time.sleep(0.3)
        process.terminate()
        assert process.wait(PATIENCE) == 130


def test_kills_at_random_moments_lose_and_double_nothing(source, tmp_path):
    shuffled(EDGES).write_parquet(source)
    task, out, rng = Toy(pause=0.02), tmp_path / "out", random.Random(0)
    for target in (1, 9, 20):
        with toy_command(task, source, "-o", out, "--batch-rows", 20):
            wait_until(lambda target=target: n_parts(out) >= target)
            time.sleep(rng.random() / 30)
    assert_same_tables(run_task(task, source, out), run_task(Toy(), EDGES))
    assert sorted(os.listdir(out)) == ["genes", "paths", "run.json"]


def test_a_write_that_the_system_refuses(source, tmp_path):
    def limit_files():
        resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000))

    out = tmp_path / "out"
    with toy_command(Toy(), source, "-o", out, "-q", preexec_fn=limit_files) as process:
        _, said = process.communicate(timeout=PATIENCE)
    assert process.returncode == 1
    assert said.count("\n") == 1 and "run the same command again" in said
    assert_same_tables(run_task(Toy(), source, out), run_task(Toy(), EDGES))
