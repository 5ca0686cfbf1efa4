"""The HiGHS worker processes of this process: started on demand, killed when overdue.

There are never more of them than threads that have waited for one at the same time.
"""

import atexit
import os
import pickle
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path
from threading import Event, Lock, Thread
from typing import Any

GRACE = 0.5
"""The seconds that HiGHS gets after its time limit to hand in what it has."""

_START_LIMIT = 60.0
_POLL = 0.02
_COMMAND = [sys.executable, "-P", str(Path(__file__).with_name("worker.py"))]


class SolverError(RuntimeError):
    """A Python exception in a worker. Unlike a crash or an overrun, it is a bug of ours."""


class Worker:
    """One subprocess, used by one thread at a time."""

    def __init__(self) -> None:
        self.process = subprocess.Popen(
            _COMMAND,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env={**os.environ, "OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"},
            start_new_session=True,  # Ctrl-C is the parent's to handle.
        )

    def ask(self, request: object, seconds: float, stop: Event) -> Any:
        """The reply; or None, and the worker is ended, if none comes in time or before `stop`."""
        replies: list[Any] = []
        message = pickle.dumps(request, pickle.HIGHEST_PROTOCOL)
        exchange = Thread(target=self._exchange, args=(message, replies), daemon=True)
        deadline = time.monotonic() + seconds
        exchange.start()
        try:
            while exchange.is_alive() and not stop.is_set() and time.monotonic() < deadline:
                exchange.join(_POLL)
        finally:
            reply = replies[0] if replies else None
            if reply is None:
                self.process.kill()
                exchange.join()
                self.end()
        if isinstance(reply, dict) and "exception" in reply:
            self.end()
            error = SolverError(f"in the HiGHS process: {reply['exception']}")
            error.add_note("".join(reply["traceback"]))
            raise error
        return reply

    def _exchange(self, message: bytes, replies: list[Any]) -> None:
        assert self.process.stdin and self.process.stdout
        with suppress(OSError):  # A worker that stopped reading may have said why.
            self.process.stdin.write(message)
            self.process.stdin.flush()
        with suppress(OSError, EOFError, pickle.UnpicklingError):
            replies.append(pickle.load(self.process.stdout))

    def end(self) -> None:
        """Kill the process and release its pipes."""
        self.process.kill()
        self.process.wait()
        for pipe in (self.process.stdin, self.process.stdout):
            with suppress(OSError):
                assert pipe
                pipe.close()


class Pool:
    """The workers that are waiting for a model."""

    def __init__(self) -> None:
        self.forget()

    def forget(self) -> None:
        """Start afresh, as a forked process must: the workers belong to its parent."""
        self._idle: list[Worker] = []
        self._lock = Lock()

    def run(self, request: dict[str, Any], seconds: float, stop: Event) -> dict[str, Any] | None:
        """A worker's reply; None if it crashed, overran `seconds` or was stopped."""
        worker = self._take(stop)
        reply = worker.ask(request, seconds + GRACE, stop) if worker else None
        if worker and reply is not None:
            with self._lock:
                self._idle.append(worker)
        return reply

    def warm_up(self, stop: Event) -> None:
        """Have a worker ready, so that its start does not count against a gene's time."""
        if worker := self._take(stop):
            with self._lock:
                self._idle.append(worker)

    def close(self) -> None:
        """End the idle workers. The pool starts new ones when it is used again."""
        with self._lock:
            idle, self._idle = self._idle, []
        for worker in idle:
            worker.end()

    def _take(self, stop: Event) -> Worker | None:
        if stop.is_set():
            return None
        with self._lock:
            while self._idle:
                worker = self._idle.pop()
                if worker.process.poll() is None:
                    return worker
                worker.end()
        try:
            worker = Worker()
        except OSError:
            return None
        return worker if worker.ask(sys.path, _START_LIMIT, stop) else None


POOL = Pool()
atexit.register(POOL.close)
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=POOL.forget)
