"""Minimum flow decomposition with proofs, for whole transcriptomes.

The public names load on first use, so that importing the package costs nothing.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

if TYPE_CHECKING:
    from flowbatch.errors import FlowbatchError, InputError, UsageError

_HOMES = {
    "FlowbatchError": "errors",
    "InputError": "errors",
    "UsageError": "errors",
    "Result": "tables.result",
    "open_result": "tables.result",
    "decompose": "api.decomposition",
    "correct": "api.correction",
    "safe_paths": "api.safety",
    "unitigs": "api.safety",
    "path_cover": "api.safety",
    "expand": "api.safety",
    "excess_flow": "api.safety",
    "check": "api.checking",
    "import_files": "api.files",
    "export": "api.files",
    "simulate": "api.study",
    "evaluate": "api.study",
    "sql": "api.query",
    "plot": "display.plot",
}

__all__ = ["FlowbatchError", "InputError", "UsageError"]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'flowbatch' has no attribute {name!r}")
    return getattr(import_module(f"flowbatch.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted([*_HOMES, "__version__"])
