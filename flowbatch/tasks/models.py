"""What the tasks share of the wider models: the columns that they need."""

from collections.abc import Mapping

import polars as pl

from flowbatch.errors import InputError, UsageError
from flowbatch.options import MeasureOptions

Schemas = Mapping[str, pl.Schema]


def require_lengths(schemas: Schemas, asker: str) -> None:
    """Refuse an input that gives the length of no edge and no node."""
    nodes = {*schemas.get("nodes", ())}
    if "length" not in {*schemas["edges"], *nodes} and not {"start", "end"} <= nodes:
        raise InputError(
            f"{asker} needs lengths: a column 'length' in the edges or the nodes table, or the "
            "nodes' start and end. If it has another name, use --column length=NAME."
        )


def require_constraints(share: float, has_constraints: bool) -> None:
    """Refuse a share of constraints where there are none."""
    if share != 1 and not has_constraints:
        raise UsageError(
            "--constraint-share needs constraints, and this run has none. "
            "Give a dataset with a constraints table, or leave it out."
        )


def accept_measures(
    options: MeasureOptions, schemas: Schemas, *, has_errors: bool, walks: bool = False
) -> None:
    """Refuse an input that lacks what these options read, or has a penalty that none would pay."""
    if options.flow_on != "edges" and "flow" not in schemas.get("nodes", ()):
        raise InputError(
            f"--flow-on {options.flow_on} needs a nodes table with a column 'flow'. "
            "If it has another name, use --column flow=NAME."
        )
    if options.by_length:
        require_lengths(schemas, "--by-length")
    tables = ["edges", *["nodes"] * (options.flow_on != "edges")]
    has_penalty = options.trust and any("penalty" in schemas[name] for name in tables)
    if has_penalty and walks:
        raise UsageError("--walks cannot honour a 'penalty' column. Drop one of the two.")
    if has_penalty and not has_errors:
        raise UsageError(
            "a 'penalty' column needs an error to be added to: --noise least-absolute, "
            "least-squares or path-error. Choose one of those, or drop the column."
        )
