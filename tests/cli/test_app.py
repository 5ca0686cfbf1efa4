import io
import os
import pty
import re
import subprocess
import zipfile
from contextlib import suppress

import polars as pl
import pytest

import flowbatch as fb
from flowbatch.cli.app import COMMANDS
from flowbatch.display import progress
from tests.engine.processes import PATIENCE, ROOT, python, toy_command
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


def test_a_log_gets_plain_lines(monkeypatch):
    monkeypatch.setattr(progress, "LINE_SECONDS", 0)
    monkeypatch.setattr("sys.stderr", log := io.StringIO())
    with progress.show_progress() as display:
        display.compiling()
        display.compiling()
        display.start(100, 50)
        display.advance(25, 1234)
    assert re.fullmatch(r"Compiling[^\n]*\n75%: 1,234 genes, [\d,]+/s, .* left\n", log.getvalue())


def test_a_terminal_gets_a_bar_and_users_text_as_it_is(source, tmp_path, monkeypatch):
    monkeypatch.setenv("TERM", "xterm")
    ours, theirs = pty.openpty()
    shown = b""
    with toy_command(Toy(), source, "-o", tmp_path / "out", stderr=theirs) as process:
        os.close(theirs)
        with suppress(OSError):
            while chunk := os.read(ours, 4096):
                shown += chunk
        assert process.wait(PATIENCE) == 3
    os.close(ours)
    assert re.search(r"Running.*100%.*5 genes", shown.decode())
    assert b"[red] [2Jx: a [bold]negative[/bold] flow" in shown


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
