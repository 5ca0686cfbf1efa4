"""The one set of argument types that each kernel is built for, read from its annotations.

| Annotation | Type |
|---|---|
| `int`, `float`, `bool`, or a NumPy scalar type | `int64`, `float64`, `boolean`, or that type |
| `NDArray[np.uint8]`, `Ints`, ... | A contiguous, writable array of one dimension |
| `Annotated[Ints, "2d"]`, `Annotated[Ints, "read-only"]` | The same, with that difference |
| A `NamedTuple`, or `tuple[...]` | Its members' types |
"""

from functools import cache
from typing import Annotated, Any, get_args, get_origin, get_type_hints

import numba
import numpy as np
from numba import types
from numpy.typing import NDArray

Signature = tuple[Any, ...]

UNDECLARED_CALLS: set[str] = set()
"""Calls from Python that did not fit, and so were built apart. The tests allow none."""


@cache
def declared_signature(function: Any) -> Signature | None:
    """The types of a function's parameters, or None if some annotation does not name one."""
    hints, code = get_type_hints(function, include_extras=True), function.__code__
    try:
        return tuple(_numba_type(hints.get(name)) for name in code.co_varnames[: code.co_argcount])
    except TypeError:
        return None


def signature_for(function: Any, given: Signature) -> Signature:
    """What to build for a call from Python: the declared types, wherever the arguments fit them."""
    declared = declared_signature(function)
    if declared is not None and _all_fit(given, declared):
        return declared
    faults = [
        f"{name} is {actual}" + (f", not {wanted}" if wanted else "")
        for name, actual, wanted in zip(
            function.__code__.co_varnames, given, declared or [None] * len(given), strict=False
        )
        if not (wanted and _fits(actual, wanted))
    ]
    UNDECLARED_CALLS.add(f"{function.__module__}.{function.__name__}: {'; '.join(faults)}")
    return given


@cache
def _numba_type(hint: Any) -> Any:
    hint, *marks = get_args(hint) if get_origin(hint) is Annotated else [hint]
    if hint in (int, float, bool) or (isinstance(hint, type) and issubclass(hint, np.generic)):
        return numba.from_dtype(np.dtype(hint))
    if hasattr(hint, "_fields"):
        members = get_type_hints(hint, include_extras=True)
        return types.BaseTuple.from_types([_numba_type(members[f]) for f in hint._fields], hint)
    origin, arguments = get_origin(hint), get_args(hint)
    if origin is tuple:
        return types.BaseTuple.from_types([_numba_type(member) for member in arguments])
    if origin in (np.ndarray, NDArray):  # The latter from Python 3.12's `type` statement.
        element = get_args(arguments[1])[0] if origin is np.ndarray else arguments[0]
        dimensions = 2 if "2d" in marks else 1
        return types.Array(_numba_type(element), dimensions, "C", readonly="read-only" in marks)
    raise TypeError(f"no kernel takes {hint}")


def _all_fit(given: Any, declared: Any) -> bool:
    return len(given) == len(declared) and all(map(_fits, given, declared))


def _fits(given: Any, declared: Any) -> bool:
    if given == declared:
        return True
    if isinstance(given, types.Array):
        return given.copy(readonly=True) == declared
    if isinstance(given, types.BaseTuple) and isinstance(declared, types.BaseTuple):
        classes = {getattr(each, "instance_class", tuple) for each in (given, declared)}
        return len(classes) == 1 and _all_fit(given, declared)
    if all(isinstance(each, types.Number | types.Boolean) for each in (given, declared)):
        return np.can_cast(given.name, declared.name)
    return False
