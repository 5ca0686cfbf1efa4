"""The program that runs HiGHS: it reads models from standard input and answers each in turn.

It runs as a script and imports nothing of the package, so that it starts fast and never runs the
user's main module. It ends as soon as its parent does, even in the middle of a model.
"""

import os
import pickle
import sys
import threading
import time
import traceback
from contextlib import suppress
from queue import SimpleQueue
from typing import Any, BinaryIO

MEMORY_LIMIT = 3 << 30
"""Bytes. A model that needs more ends its worker and nothing else."""


def run_highs(request: dict[str, Any]) -> dict[str, Any]:
    """Solve one model with a fresh solver object."""
    import highspy
    import numpy as np

    highs = highspy.Highs()
    for name, value in {"output_flag": False, "threads": 1, **request["options"]}.items():
        highs.setOptionValue(name, value)  # An older HiGHS passes over tuning that it lacks.
    cost, lower, upper, integer = request["columns"]
    row_lower, row_upper = request["rows"]
    start, index, value = request["matrix"]
    sizes = len(cost), len(row_lower), len(index)
    form = int(highspy.MatrixFormat.kRowwise), int(highspy.ObjSense.kMinimize), 0.0
    bounds = lower, upper, row_lower, row_upper
    passed = highs.passModel(*sizes, *form, cost, *bounds, start, index, value, integer)
    if passed == highspy.HighsStatus.kError:
        return {"status": "kModelError", "values": None, "objective": np.inf, "bound": -np.inf}
    if request["start"] is not None:
        highs.setSolution(len(request["start"][0]), *request["start"])
    highs.run()
    info, status = highs.getInfo(), highs.getModelStatus().name
    found = info.primal_solution_status == int(highspy.SolutionStatus.kSolutionStatusFeasible)
    objective = info.objective_function_value if found else np.inf
    linear_bound = objective if status == "kOptimal" else -np.inf
    return {
        "status": status,
        "values": np.array(highs.getSolution().col_value) if found else None,
        "objective": objective,
        "bound": info.mip_dual_bound if integer.any() else linear_bound,
    }


def _listen(requests: SimpleQueue, replies: BinaryIO) -> None:
    try:
        while True:
            requests.put(pickle.load(sys.stdin.buffer))
    except Exception as error:  # If the parent has gone, nobody reads this.
        _report(error, replies)
    finally:
        os._exit(0)


def _watch(parent: int) -> None:
    """Notice the parent's end even where a forked copy of it holds the pipe open."""
    while os.getppid() == parent:
        time.sleep(0.5)
    os._exit(0)


def _limit_memory() -> None:
    with suppress(ImportError, ValueError, OSError):
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_DATA)
        if soft == resource.RLIM_INFINITY or soft > MEMORY_LIMIT:
            resource.setrlimit(resource.RLIMIT_DATA, (MEMORY_LIMIT, hard))


def _serve(replies: BinaryIO) -> None:
    sys.path[:] = pickle.load(sys.stdin.buffer)
    import highspy

    _limit_memory()
    requests: SimpleQueue = SimpleQueue()
    threading.Thread(target=_listen, args=(requests, replies), daemon=True).start()
    threading.Thread(target=_watch, args=(os.getppid(),), daemon=True).start()
    _send(highspy.Highs().version(), replies)
    while True:
        _send(run_highs(requests.get()), replies)


def _send(reply: object, replies: BinaryIO) -> None:
    replies.write(pickle.dumps(reply))
    replies.flush()


def _report(error: Exception, replies: BinaryIO) -> None:
    """Hand a Python exception to the parent. Running out of memory or threads is just an end."""
    if not isinstance(error, MemoryError) and "can't start new thread" not in str(error):
        summary = traceback.format_exception_only(error)[0].partition("\n")[0]
        _send({"exception": summary, "traceback": traceback.format_exception(error)}, replies)


if __name__ == "__main__":
    channel = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # Whatever HiGHS prints must not mix with the replies.
    try:
        _serve(channel)
    except Exception as error:
        _report(error, channel)
    finally:
        os._exit(1)
