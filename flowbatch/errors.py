"""The errors that a user can cause. Each is one line: what is wrong, where, and what to do."""

from importlib import import_module
from types import ModuleType


class FlowbatchError(Exception):
    """A run failed for a reason outside the program, such as a full disk."""

    exit_status = 1


class UsageError(FlowbatchError, ValueError):
    """The options are wrong, or do not fit the input or the output folder."""

    exit_status = 2


class InputError(FlowbatchError, ValueError):
    """A file or table cannot be read."""

    exit_status = 2


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say which extra brings it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise UsageError(
            f"this needs {module.partition('.')[0]}, which is not installed. "
            f"In the flowbatch folder, run: pip install '.[{extra}]'"
        ) from error
