"""The checks that tasks apply to their options and to their input's columns."""

from collections.abc import Mapping

import polars as pl

from flowbatch.errors import InputError, UsageError
from flowbatch.options import check_choice, check_number, flag

__all__ = ["check_choice", "check_number", "flag", "require_flow", "require_measured"]


def require_flow(schemas: Mapping[str, pl.Schema]) -> None:
    """Refuse an edge table without a `flow` column."""
    if "flow" not in schemas["edges"]:
        raise InputError(
            "the edge table has no column 'flow'. If it has another name, use --column flow=NAME."
        )


def require_measured(schemas: Mapping[str, pl.Schema], asker: str) -> None:
    """Refuse an edge table that has anything but one measured flow for each edge."""
    if "flow_min" in schemas["edges"]:
        raise UsageError(
            f"{asker} takes one measured flow for each edge, and cannot honour flow_min and "
            "flow_max. Drop those columns, or run decompose without --noise."
        )
    require_flow(schemas)
