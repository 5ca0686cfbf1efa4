"""The command as a process: its start, its signals, its errors and its exit status."""

import atexit
import os
import signal
import sys
import time
from collections.abc import Sequence
from contextlib import suppress
from threading import Thread, get_ident
from typing import NoReturn

from flowbatch.api.address_space import why_out_of_space
from flowbatch.cli.tuning import tune_process
from flowbatch.errors import FlowbatchError

INTERRUPTED = 130

STOP_SECONDS = 5.0
"""How long the process may take to tidy up after a signal."""

_STOPPED = "interrupted. To go on, run the same command again."
_signalled = False
"""Not an `Event`, whose lock one handler may hold when a second signal interrupts it."""


def main() -> NoReturn:
    """The entry point."""
    tune_process("".join(sys.argv[1:2]))
    _stop_on_signals()
    _leave(run(sys.argv[1:]))


def run(arguments: Sequence[str]) -> int:
    """Run a command line in this process, and give its exit status."""
    try:
        status = _run_app(arguments)
    except BaseException as error:
        # Inside an import or a library, the interrupt may have become any other error.
        if isinstance(error, KeyboardInterrupt) or _signalled:
            return _fail(_STOPPED, INTERRUPTED)
        if isinstance(error, FlowbatchError):
            return _fail(str(error), error.exit_status)
        if cause := why_out_of_space(error):
            return _fail(cause, 1)
        if isinstance(error, MemoryError):
            return _fail("ran out of memory. Use fewer --workers.", 1)
        if isinstance(error, OSError):
            place = f"{error.filename}: " if error.filename else ""
            return _fail(f"{place}{error.strerror or error}.", 1)
        raise
    return _fail(_STOPPED, status) if status == INTERRUPTED else status


def _run_app(arguments: Sequence[str]) -> int:
    from flowbatch.cli.app import build_app

    try:
        app = build_app(_connect_polars_to_numpy, asked=arguments[0] if arguments else "")
        app(list(arguments), prog_name="flowbatch")
    except SystemExit as ending:
        return ending.code if isinstance(ending.code, int) else 0
    return 0


def _connect_polars_to_numpy() -> None:
    """Polars does this on first use, and panics if interrupted, which only the main thread is."""
    import numpy  # noqa: F401  Here, where an error in the import is reported as any other.
    import polars as pl

    def connect() -> None:
        for values in ([True], [1]):
            pl.Series(pl.Series(values).to_numpy())

    thread = Thread(target=connect, daemon=True)
    thread.start()
    thread.join()


def _stop_on_signals() -> None:
    """Have Ctrl-C, SIGTERM and SIGHUP unwind the main thread, and end the process if it is stuck.

    Python runs a handler only between two instructions, so not while that thread is in a kernel.
    """
    numbers = [signal.SIGINT, signal.SIGTERM]
    if os.name == "posix" and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # Not under nohup.
        numbers.append(signal.SIGHUP)

    main_thread = get_ident()

    def interrupt(*_: object) -> None:
        global _signalled
        if not _signalled:
            _signalled = True
            raise KeyboardInterrupt

    def watch(arrivals: int) -> None:
        while os.read(arrivals, 1)[0] not in numbers:
            pass
        deadline = time.monotonic() + STOP_SECONDS
        while time.monotonic() < deadline:
            time.sleep(0.05)
            # Once Polars is imported, the system resumes a wait that Ctrl-C broke. This ends it.
            if not _signalled:
                signal.pthread_kill(main_thread, signal.SIGTERM)
        _leave(_fail(_STOPPED, INTERRUPTED))

    for number in numbers:
        signal.signal(number, interrupt)
    if os.name == "posix":
        arrivals, wakeup = os.pipe()
        os.set_blocking(wakeup, False)
        signal.set_wakeup_fd(wakeup, warn_on_full_buffer=False)
        Thread(target=watch, args=[arrivals], daemon=True).start()


def _fail(message: str, status: int) -> int:
    line = "".join(letter if letter.isprintable() else " " for letter in message)
    with suppress(OSError):
        print(f"flowbatch: {line}", file=sys.stderr)
    return status


def _leave(status: int) -> NoReturn:
    """End without waiting for threads inside kernels, or freeing what the system frees anyway."""
    global _signalled
    _signalled = True
    atexit._run_exitfuncs()
    for stream in (sys.stdout, sys.stderr):
        with suppress(OSError, ValueError, AttributeError):
            stream.flush()
    os._exit(status)
