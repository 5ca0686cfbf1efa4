"""A wheel that carries kernels needs no compiling, unless they do not fit the machine."""

import json
import os
import subprocess
import sys
import zipfile
from pathlib import Path

import numba
import pytest
from hatchling.builders.wheel import WheelBuilder

from flowbatch.kernels import jit

ROOT = Path(__file__).parents[2]
CALL = """
import numpy as np
from flowbatch.kernels import graph, listeners
compiled = []
with listeners.on_compile(lambda: compiled.append(1), lambda: None):
    found = graph.make_graph(3, np.array([0, 0, 1]), np.array([1, 2, 2]), np.ones(3, np.int64))
print(graph.__file__.startswith({site!r}), bool(compiled), found.out_start.tolist())
"""


def build(folder):
    return zipfile.ZipFile(next(WheelBuilder(str(ROOT)).build(directory=str(folder))))


@pytest.mark.skipif(not jit.USES_INTERNALS, reason="an untried Numba uses its own cache")
def test_a_wheel_s_kernels_are_used_where_they_fit(tmp_path, monkeypatch):
    monkeypatch.setenv("FLOWBATCH_KERNELS", r"kernels\.graph$")
    with build(tmp_path) as wheel:
        wheel.extractall(site := tmp_path / "site")
    assert not wheel.filename.endswith("-any.whl")
    assert f"numba=={numba.__version__}" in next(site.glob("*-info/METADATA")).read_text()

    def run(cache, first=""):
        settings = {"PYTHONPATH": str(site), "NUMBA_CACHE_DIR": str(tmp_path / cache)}
        command = [sys.executable, "-c", first + CALL.format(site=str(site))]
        return subprocess.check_output(command, cwd=site, env=os.environ | settings, text=True)

    assert run("first") == "True False [0, 2, 3, 3]\n"
    needs = json.loads((site / "flowbatch/kernels/built/processor.json").read_text())[2]
    lacking = "import llvmlite.binding as llvm; llvm.get_host_cpu_features = llvm.FeatureMap\n"
    assert run("second", lacking) == f"True {bool(needs)} [0, 2, 3, 3]\n"


def test_a_plain_wheel_fits_any_machine(tmp_path, monkeypatch):
    monkeypatch.delenv("FLOWBATCH_KERNELS", raising=False)
    with build(tmp_path) as wheel:
        assert wheel.filename.endswith("-py3-none-any.whl")
        assert not [name for name in wheel.namelist() if "/built/" in name]
