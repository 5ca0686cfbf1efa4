"""Fixtures for all tests."""

import os
import signal
import sys
from dataclasses import dataclass
from pathlib import Path

import pytest

from flowbatch.cli.process import run


@dataclass(frozen=True)
class Ran:
    status: int
    out: str
    err: str


@pytest.fixture(scope="session")
def data():
    """The folder of public data sets. The test is skipped where there is none."""
    if not os.environ.get("FLOWBATCH_DATA"):
        pytest.skip("FLOWBATCH_DATA is not set")
    return Path(os.environ["FLOWBATCH_DATA"])


@pytest.fixture(scope="session", autouse=True)
def kernels_get_their_declared_types():
    """`flowbatch compile` builds each kernel for its annotations, so no call may need more."""
    yield
    calls = getattr(sys.modules.get("flowbatch.kernels.signatures"), "UNDECLARED_CALLS", ())
    ours = sorted(call for call in calls if call.startswith("flowbatch."))
    assert not ours, "Mend the argument or its annotation (docs/kernels.md):\n" + "\n".join(ours)


@pytest.fixture(scope="session", autouse=True)
def ctrl_c_is_heard():
    """A script's background job starts with SIGINT ignored, and so would all that it starts."""
    if signal.getsignal(signal.SIGINT) is signal.SIG_IGN:
        signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture
def cli(capsys):
    """Runs a command line in this process: `cli("decompose", source, "-o", out).status`."""

    def call(*arguments):
        capsys.readouterr()
        status = run([str(argument) for argument in arguments])
        return Ran(status, *capsys.readouterr())

    return call
