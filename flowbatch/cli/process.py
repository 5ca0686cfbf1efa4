"""The command as a process: its start, its signals, its errors and its exit status."""

import atexit
import gc
import os
import signal
import sys
from collections.abc import Sequence
from contextlib import suppress
from typing import NoReturn

from flowbatch.errors import FlowbatchError

INTERRUPTED = 130

_STOP_SIGNALS = ("SIGINT", "SIGTERM", "SIGHUP")


def main() -> NoReturn:
    """The entry point."""
    # Imports make a million objects that stay, and every collection would go through them all.
    gc.set_threshold(200_000, 10, 10)
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    for name in _STOP_SIGNALS:
        number = getattr(signal, name, None)
        if number and (name == "SIGINT" or signal.getsignal(number) != signal.SIG_IGN):
            signal.signal(number, _interrupt)
    _leave(run(sys.argv[1:]))


def run(arguments: Sequence[str]) -> int:
    """Run a command line in this process, and give its exit status."""
    try:
        from flowbatch.cli.app import build_app

        build_app()(list(arguments), prog_name="flowbatch")
    except SystemExit as ending:
        status = ending.code if isinstance(ending.code, int) else 0
    except KeyboardInterrupt:
        status = INTERRUPTED
    except FlowbatchError as error:
        return _fail(str(error), error.exit_status)
    except MemoryError:
        return _fail("ran out of memory.", 1)
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        return _fail(f"{place}{error.strerror or error}.", 1)
    if status == INTERRUPTED:
        return _fail("interrupted. To go on, run the same command again.", status)
    return status


def _interrupt(*_: object) -> NoReturn:
    raise KeyboardInterrupt


def _fail(message: str, status: int) -> int:
    line = "".join(letter if letter.isprintable() else " " for letter in message)
    with suppress(OSError):
        print(f"flowbatch: {line}", file=sys.stderr)
    return status


def _leave(status: int) -> NoReturn:
    """End without waiting for threads inside kernels, or freeing what the system frees anyway."""
    for name in _STOP_SIGNALS:
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), signal.SIG_IGN)
    atexit._run_exitfuncs()
    for stream in (sys.stdout, sys.stderr):
        with suppress(OSError, ValueError, AttributeError):
            stream.flush()
    os._exit(status)
