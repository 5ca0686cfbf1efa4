import re
import signal
import subprocess
import threading
import zipfile

import polars as pl
import pytest

import flowbatch as fb
from flowbatch.cli.app import COMMANDS
from tests.engine.hard import hard_gene
from tests.engine.processes import (
    PATIENCE,
    ROOT,
    Terminal,
    children,
    python,
    toy_command,
    wait_until,
)
from tests.engine.toy import Toy, chains

QUICK = ("--method", "greedy-width")


@pytest.fixture
def source(tmp_path):
    """Five genes, of which one is invalid, and a constraint for a sixth."""
    edges = chains(5).with_columns(pl.col("gene").replace("g00003", "[red]\x1b[2Jx"))
    flow = pl.when(pl.col("gene").str.starts_with("g")).then("flow").otherwise(-1)
    (tmp_path / "in").mkdir()
    edges.with_columns(flow=flow).write_parquet(tmp_path / "in/edges.parquet")
    stray = pl.DataFrame({"gene": ["other"], "constraint": [0], "nodes": [[0, 1]]})
    stray.write_parquet(tmp_path / "in/constraints.parquet")
    return tmp_path / "in"


def test_version(cli):
    assert cli("--version").out == f"flowbatch {fb.__version__}\n"


@pytest.mark.parametrize("command", [(), *((name,) for name in COMMANDS)])
def test_every_help_has_an_example(cli, command):
    ran = cli(*command, "--help")
    assert ran.status == 0
    assert re.search(r"Examples?:\n +flowbatch ", ran.out)


def test_help_imports_nothing_heavy():
    script = (
        "import sys; from flowbatch.cli.process import run; run(['decompose', '--help']); "
        "print({'numpy', 'polars', 'numba', 'pyarrow', 'pydantic'} & set(sys.modules))"
    )
    with python("-c", script, stdout=subprocess.PIPE) as process:
        assert process.communicate(timeout=PATIENCE)[0].endswith("set()\n")


def test_invalid_genes_give_status_3_and_a_summary(cli, source, tmp_path):
    ran = cli("decompose", source, "-o", tmp_path / "out", *QUICK)
    assert (ran.status, ran.out) == (3, "")
    assert re.search(r"5 genes, 4 paths in .*\n  optimal +4 +80.00%\n  invalid +1 +20", ran.err)
    assert "Ignored 1 row of constraints for unknown genes" in ran.err
    assert "[red] [2Jx: edge" in ran.err
    again = cli("decompose", source, "-o", tmp_path / "out", *QUICK, "--skip-invalid", "--quiet")
    assert (again.status, again.err) == (0, "")


@pytest.mark.parametrize(
    "words",
    [("--column", "flow=depth"), ("--genes", "nothing"), ("--column", "flow"), ("--workers", 9999)],
)
def test_a_mistake_is_one_line_and_writes_nothing(cli, source, tmp_path, words):
    ran = cli("decompose", source, "-o", tmp_path / "out", *QUICK, *words)
    assert (ran.status, ran.out, ran.err.count("\n")) == (2, "", 1)
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("words", [(), ("nonsense",), ("decompose",), ("decompose", "x", "--y")])
def test_a_wrong_call_gives_status_2(cli, words):
    ran = cli(*words)
    assert (ran.status, ran.out) == (2, "")
    assert "Usage: flowbatch" in ran.err


def test_a_terminal_gets_a_bar_and_users_text_as_it_is(source, tmp_path):
    words = source, "-o", tmp_path / "out"
    with Terminal() as terminal, toy_command(Toy(), *words, stderr=terminal.end) as process:
        assert terminal.wait(process) == 3
    assert re.search(r"Running.*100%.*5 genes", terminal.shown)
    assert "[red] [2Jx: a [bold]negative[/bold] flow" in terminal.shown


def test_the_bar_moves_during_highs_and_ctrl_c_restores_the_terminal(tmp_path):
    """With the patience for a stuck process raised, only a real unwinding can end it."""
    hard_gene().write_parquet(source := tmp_path / "edges.parquet")
    script = "from flowbatch.cli import process; process.STOP_SECONDS = 1e6; process.main()"
    words = "decompose", source, "-o", tmp_path / "out", "--method", "ilp", "--time-limit", 1e6
    with Terminal() as terminal, python("-c", script, *words, stderr=terminal.end) as process:
        wait_until(lambda: terminal.read() and children(process, "worker.py"))
        wait_until(lambda: len(set(re.findall(r"1 hard gene open, (\S+)", terminal.read()))) > 2)
        process.send_signal(signal.SIGINT)
        assert terminal.wait(process) == 130
    assert terminal.has_cursor


@pytest.mark.parametrize(
    ("patience", "stuck"),
    [(1e6, "threading.Event().wait()"), (0.1, "hashlib.pbkdf2_hmac('sha1', b'', b'', 2**31 - 1)")],
    ids=["waiting", "inside a library"],
)
def test_ctrl_c_ends_any_command_and_restores_the_terminal(patience, stuck):
    script = (
        "import hashlib, threading, flowbatch; from flowbatch.cli import process; "
        f"process.STOP_SECONDS = {patience}; flowbatch.compile = lambda **_: {stuck}; "
        "process.main()"
    )
    with Terminal() as terminal, python("-c", script, "compile", stderr=terminal.end) as process:
        wait_until(lambda: terminal.read().count("so far") > 4)
        process.send_signal(signal.SIGINT)
        assert terminal.wait(process) == 130
    assert terminal.has_cursor and "flowbatch: interrupted" in terminal.shown


def test_every_command_first_connects_polars_to_numpy_on_another_thread(cli, monkeypatch):
    threads, to_numpy = [], pl.Series.to_numpy
    monkeypatch.setattr(
        pl.Series, "to_numpy", lambda it: threads.append(threading.get_ident()) or to_numpy(it)
    )
    assert cli("check", "--help").status == 0 and not threads
    assert cli("check", "no such input").status == 2
    assert threads and threading.get_ident() not in threads


def test_the_wheel_holds_its_schemas(tmp_path, monkeypatch):
    monkeypatch.chdir(ROOT)
    name = pytest.importorskip("hatchling.build").build_wheel(str(tmp_path))
    with zipfile.ZipFile(tmp_path / name) as wheel:
        wheel.extractall(site := tmp_path / "site")
    script = "from flowbatch.tables import schema; print(schema.__file__, *schema.definitions())"
    options = {"cwd": site, "environment": {"PYTHONPATH": str(site)}, "stdout": subprocess.PIPE}
    with python("-c", script, **options) as process:
        file, *names = process.communicate(timeout=PATIENCE)[0].split()
    assert file.startswith(str(site))
    assert names == sorted(file.stem for file in ROOT.glob("schemas/*.toml"))
