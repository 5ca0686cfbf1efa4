"""Under `ulimit -v`, a small job runs, or one line says why not."""

import subprocess
import sys

import polars as pl
import pytest

import flowbatch as fb
from flowbatch.api.address_space import FLOOR

EDGES = pl.DataFrame(
    {
        "gene": sorted("abcdefgh" * 3),
        "src": [0, 0, 1] * 8,
        "dst": [1, 2, 2] * 8,
        "flow": [5, 3, 5] * 8,
    }
)


def python_under(kib, *words):
    command = ["sh", "-c", f'ulimit -v {kib} && exec "$@"', "sh", sys.executable, *map(str, words)]
    return subprocess.run(command, capture_output=True, text=True, check=False)


@pytest.fixture
def source(tmp_path):
    fb.decompose(EDGES)  # Fills the kernel cache.
    EDGES.write_parquet(tmp_path / "edges.parquet")
    return tmp_path / "edges.parquet"


@pytest.mark.parametrize("kib", [FLOOR >> 10, 2_000_000])
def test_the_command_runs_from_the_floor_up(source, tmp_path, kib):
    ran = python_under(kib, "-m", "flowbatch", "decompose", source, "-o", tmp_path / "out", "-q")
    assert (ran.returncode, ran.stderr) == (0, "")
    assert fb.open_result(tmp_path / "out").counts == {"optimal": 8}


def test_the_library_runs_too(source):
    program = "import sys, flowbatch; print(flowbatch.decompose(sys.argv[1]).counts)"
    assert python_under(2_000_000, "-c", program, source).stdout == "{'optimal': 8}\n"


def test_below_the_floor_one_line_names_the_limit(source, tmp_path):
    ran = python_under(400_000, "-m", "flowbatch", "decompose", source, "-o", tmp_path / "out")
    assert (ran.returncode, ran.stderr.count("\n")) == (1, 1)
    assert "(ulimit -v) is 400,000 KiB, and at least 1,000,000" in ran.stderr
    assert not (tmp_path / "out").exists()
