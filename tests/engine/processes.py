"""Starting real processes in tests, and making sure that they end."""

import json
import os
import pty
import select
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
    fixed = {"PYTHONPATH": str(ROOT), "TERM": "xterm", "COLUMNS": "100"}
    environment = os.environ | fixed | (environment or {})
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


class Terminal:
    """A pseudo-terminal. Give `end` to a process as its standard error."""

    def __enter__(self):
        self._ours, self.end = pty.openpty()
        self._bytes = b""
        return self

    def __exit__(self, *_):
        os.close(self._ours)
        os.close(self.end)

    @property
    def shown(self):
        return self._bytes.decode(errors="replace")

    @property
    def has_cursor(self):
        return self.shown.rfind("\x1b[?25h") > self.shown.rfind("\x1b[?25l") >= 0

    def read(self):
        while select.select([self._ours], [], [], 0)[0]:
            self._bytes += os.read(self._ours, 4096)
        return self.shown

    def wait(self, process):
        wait_until(lambda: self.read() and process.poll() is not None)
        self.read()
        return process.returncode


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
