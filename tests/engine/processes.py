"""Starting real processes in tests, and making sure that they end."""

import json
import os
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

ROOT = Path(__file__).parents[2]
PATIENCE = 120


@contextmanager
def python(*arguments, environment=None, **options):
    environment = os.environ | {"PYTHONPATH": str(ROOT)} | (environment or {})
    command = [sys.executable, *map(str, arguments)]
    with subprocess.Popen(command, env=environment, text=True, **options) as process:
        try:
            yield process
        finally:
            process.kill()


def toy_command(task, *arguments, **options):
    """`flowbatch decompose ARGUMENTS`, running the toy task."""
    return python(
        *("-m", "tests.engine.toy_command", "decompose", *arguments),
        environment={"TOY": json.dumps(task.options)},
        **{"stderr": subprocess.PIPE} | options,
    )


def wait_until(condition):
    deadline = time.monotonic() + PATIENCE
    while not (found := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.01)
    return found


def children(process, word):
    """Those of a process's children that have this word in their command line."""
    found = []
    for child in psutil.Process(process.pid).children():
        with suppress(psutil.NoSuchProcess):
            found += [child] * (word in " ".join(child.cmdline()))
    return found


def have_ended(processes):
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            if process.status() != psutil.STATUS_ZOMBIE:
                return False
    return True


def n_parts(output):
    return len(list(output.glob("genes/*.parquet")))
