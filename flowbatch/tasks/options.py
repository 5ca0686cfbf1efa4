"""The checks that every task applies to its options and its input's columns."""

import math
from collections.abc import Mapping
from numbers import Integral, Real
from typing import Any, get_args

import polars as pl

from flowbatch.errors import InputError, UsageError


def flag(option: str) -> str:
    """An option's name on the command line."""
    return "--" + option.replace("_", "-")


def check_choice(option: str, value: object, choices: Any) -> None:
    """Refuse a value that is not one of a `Literal` type's. None passes."""
    if value is not None and value not in get_args(choices):
        names = ", ".join(get_args(choices))
        raise UsageError(f"{flag(option)} must be one of {names}, not {value!r}.")


def check_number(option: str, value: Any, least: float, *, whole: bool = False) -> None:
    """Refuse anything but a finite number of at least `least`. None passes."""
    if value is None:
        return
    is_number = isinstance(value, Integral if whole else Real) and not isinstance(value, bool)
    if not is_number or not least <= value < math.inf:
        kind = "whole number" if whole else "number"
        raise UsageError(f"{flag(option)} must be a {kind} of at least {least}, not {value!r}.")


def require_flow(schemas: Mapping[str, pl.Schema]) -> None:
    """Refuse an edge table without a `flow` column."""
    if "flow" not in schemas["edges"]:
        raise InputError(
            "the edge table has no column 'flow'. If it has another name, use --column flow=NAME."
        )
