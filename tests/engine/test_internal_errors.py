"""Bugs of ours cost no gene its answer, and are never hidden."""

import json

import polars as pl
import pytest

import flowbatch as fb
from flowbatch.api.running import RunOptions, run_task
from flowbatch.engine.progress import Progress
from tests.engine.test_run import stopped_run
from tests.engine.toy import Toy, assert_both_errors_once, chains

EDGES = chains(150)
BROKEN = Toy(broken="g00001")


@pytest.fixture
def command(cli, tmp_path, monkeypatch):
    """`flowbatch decompose`, running a toy task on genes of which one is invalid."""
    flow = pl.when(pl.col("gene") == "g00009").then(-1).otherwise("flow")
    EDGES.with_columns(flow=flow).write_parquet(tmp_path / "edges.parquet")

    def call(task, *flags):
        def decompose(source, output, **options):
            shared = {name: options[name] for name in RunOptions.__annotations__}
            return run_task(task, source, output, **shared)

        monkeypatch.setitem(vars(fb), "decompose", decompose)
        return cli("decompose", tmp_path / "edges.parquet", "-o", tmp_path / "out", *flags)

    return call


def test_the_command_writes_everything_and_then_fails(command, tmp_path):
    ran, log = command(BROKEN), tmp_path / "out/internal-errors.log"
    assert ran.status == 1 and "Traceback" not in ran.err
    assert ran.err.splitlines()[-1].startswith("flowbatch: 2 internal errors (ZeroDivisionError")
    assert str(log) in ran.err
    assert fb.open_result(log.parent).counts == {"optimal": 149, "invalid": 1}
    assert_both_errors_once(log.read_text())
    assert "which holds g00000, g00001" in log.read_text()


def test_running_it_again_is_no_success_until_the_bug_is_gone(command, tmp_path):
    command(BROKEN)
    again = command(BROKEN, "--quiet", "--skip-invalid")
    assert (again.status, again.err.count("\n")) == (1, 1)
    assert command(Toy(), "--overwrite", "--skip-invalid").status == 0
    assert not (tmp_path / "out/internal-errors.log").exists()


def test_the_log_goes_with_the_result_that_it_belongs_to(tmp_path):
    run_task(BROKEN, EDGES, tmp_path, quiet=True)
    fb.simulate(output=tmp_path, genes=1, overwrite=True)
    assert not (tmp_path / "internal-errors.log").exists()


@pytest.mark.parametrize("flags", [(), ("--quiet",)])
def test_verbose_prints_the_tracebacks(command, flags):
    for _ in ("the run", "the complete folder"):
        ran = command(BROKEN, "--verbose", *flags)
        assert ran.status == 1 and "\x1b" not in ran.err
        assert_both_errors_once(ran.err)


@pytest.mark.parametrize("is_redone", [False, True])
def test_errors_from_before_a_resume_are_logged_once(is_redone, tmp_path):
    stopped_run(BROKEN, EDGES, tmp_path, workers=1)
    assert_both_errors_once((tmp_path / "internal-errors.log").read_text())
    if is_redone:
        (tmp_path / "paths/part-00000.parquet").unlink()
    with pytest.warns(RuntimeWarning, match="2 internal errors"):
        run_task(BROKEN, EDGES, tmp_path)
    assert_both_errors_once((tmp_path / "internal-errors.log").read_text())
    assert json.loads((tmp_path / "run.json").read_text())["notes"]["failed_jobs"] == 2


def test_python_gets_its_result_and_a_warning(capsys):
    with pytest.warns(RuntimeWarning, match="an answer was withheld.*verbose"):
        assert run_task(BROKEN, EDGES).counts == {"optimal": 150}
    assert capsys.readouterr().err == ""
    assert run_task(BROKEN, EDGES, verbose=True, quiet=True).run["notes"]["failed_jobs"] == 2
    assert_both_errors_once(capsys.readouterr().err)


def test_a_progress_gets_a_notice_in_place_of_the_warning(tmp_path):
    for _ in ("the run", "the complete folder"):
        notices, progress = [], Progress()
        progress.notice = notices.append
        run_task(BROKEN, EDGES, tmp_path, progress=progress)
        assert notices[-1] == "Internal error: ZeroDivisionError: division by zero"
