"""Starting real processes in tests, and making sure that they end."""

import json
import os
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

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
    while not condition():
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.005)


def n_parts(output):
    return len(list(output.glob("genes/*.parquet")))
