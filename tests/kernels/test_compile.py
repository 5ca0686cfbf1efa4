"""`flowbatch compile` builds each kernel for its annotations.

That no task calls one with other types is checked over all the tests, in `conftest.py`.
"""

import re
from typing import Annotated, NamedTuple

import numba
import numpy as np
import pytest
from numpy.typing import NDArray

import flowbatch as fb
from flowbatch.kernels import ahead, jit
from flowbatch.kernels.jit import Floats, Ints
from flowbatch.kernels.signatures import declared_signature
from tests.engine.processes import ROOT

pytestmark = pytest.mark.skipif(numba.config.DISABLE_JIT, reason="nothing is compiled")


def test_every_kernel_is_found_and_declares_its_types():
    sources = [file.read_text(encoding="utf-8") for file in ROOT.glob("flowbatch/**/*.py")]
    kernels = ahead.every_kernel()
    assert len(kernels) == sum(len(re.findall(r"(?m)^ *@(?:jit\.)?kernel\b", s)) for s in sources)
    assert [each for each in kernels if declared_signature(each.py_func) is None] == []
    assert [each for each in kernels if each.py_func.__defaults__] == []


class Mixed(NamedTuple):
    size: int
    values: Floats


def test_annotations_give_the_types_that_numba_sees():
    def function(
        flag: bool,
        small: np.uint8,
        nested: tuple[Mixed, tuple[Ints, Ints]],
        table: Annotated[Ints, "2d"],
        text: Annotated[NDArray[np.uint8], "read-only"],
    ):
        pass

    nested = Mixed(1, np.zeros(1)), (np.arange(2), np.arange(2))
    arguments = True, np.uint8(1), nested, np.eye(2, dtype=np.int64), np.frombuffer(b"a", np.uint8)
    assert declared_signature(function) == tuple(map(numba.typeof, arguments))


def test_no_task_compiles_after_the_command(cli):
    ran = cli("compile")
    assert (ran.status, ran.out) == (0, "") and "every kernel is ready" in ran.err
    if jit.USES_INTERNALS:
        for each in ahead.every_kernel():
            assert each.entry(declared_signature(each.py_func)).read(), each


def test_compiling_without_a_cache_is_refused(monkeypatch):
    monkeypatch.setattr("flowbatch.kernels.cache._folders", lambda: ([], None))
    with pytest.raises(fb.UsageError, match="NUMBA_CACHE_DIR"):
        fb.compile()
