"""Run one command and write down its wall time and the peak memory of its process tree.

This is a small process of its own, because a child starts with its parent's memory high-water mark.

    python stopwatch.py REPORT SECONDS BYTES COMMAND...      (0 stands for no limit)
"""

import json
import os
import resource
import signal
import subprocess
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path

import psutil

_SAMPLE_EVERY = 0.1


class Watcher(threading.Thread):
    """Adds up the memory of a process and its descendants, and ends them at the time limit."""

    def __init__(self, pid: int, limit: float) -> None:
        super().__init__()
        self.root, self.deadline = psutil.Process(pid), time.monotonic() + (limit or float("inf"))
        self.done, self.peak, self.overdue = threading.Event(), 0, False

    def run(self) -> None:
        while not self.done.wait(_SAMPLE_EVERY):
            with suppress(psutil.Error):
                tree = [self.root, *self.root.children(recursive=True)]
                self.peak = max(self.peak, sum(each.memory_info().rss for each in tree))
            if time.monotonic() > self.deadline:
                self.overdue = True
                self.end_tree()

    def end_tree(self) -> None:
        """The command leads a process group of its own, which this ends."""
        with suppress(ProcessLookupError):
            os.killpg(self.root.pid, signal.SIGKILL)


def measure(command: list[str], seconds: float, memory: int) -> dict[str, float]:
    """Run the command to its end or to the limit."""

    def limit_memory() -> None:
        if memory:
            resource.setrlimit(resource.RLIMIT_AS, (memory, memory))

    started = time.perf_counter()
    process = subprocess.Popen(command, preexec_fn=limit_memory, start_new_session=True)
    watcher = Watcher(process.pid, seconds)
    watcher.start()
    try:
        _, status, usage = os.wait4(process.pid, 0)
        elapsed = time.perf_counter() - started
    except KeyboardInterrupt:
        watcher.end_tree()
        raise
    finally:
        watcher.done.set()
        watcher.join()
    largest = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return {
        "seconds": seconds if watcher.overdue else elapsed,
        "memory": max(watcher.peak, largest),
        "status": os.waitstatus_to_exitcode(status),
        "overdue": watcher.overdue,
    }


if __name__ == "__main__":
    report, seconds, memory, *command = sys.argv[1:]
    Path(report).write_text(json.dumps(measure(command, float(seconds), int(memory))))
