"""What these tasks refuse: inputs that they cannot honour, and answers too large to write."""

from collections.abc import Mapping

import polars as pl

from flowbatch.errors import InputError, UsageError
from flowbatch.tasks.options import require_flow

MAX_NODES = 20_000_000
"""The most nodes in all paths of one gene together."""
MAX_PATHS = 10_000_000
"""The most safe paths of one gene in a compact form."""


def too_large(what: str, advice: str = "Split the gene into smaller ones.") -> str:
    """The message for a gene whose paths pass `MAX_NODES`."""
    return f"{what} have more than {MAX_NODES:,} nodes in all, the limit for one gene. {advice}"


def raw_too_large() -> str:
    """The message for a gene that only a compact form can hold."""
    return too_large("the raw safe paths", "Use --form concise or --form optimal.")


def refuse_constraints(schemas: Mapping[str, pl.Schema], command: str) -> None:
    """Refuse a dataset with a constraints table."""
    if "constraints" in schemas:
        raise UsageError(
            f"the input has subpath constraints, which `{command}` cannot honour. "
            "To go by the graph alone, add --ignore-constraints."
        )


def require_exact_flow(schemas: Mapping[str, pl.Schema]) -> None:
    """Refuse an edge table with intervals, or without flows."""
    if "flow_min" in schemas["edges"]:
        raise InputError(
            "the edge table has intervals, and a path that is safe for one flow is not safe once "
            "the flow may change. Give a single `flow` column, or use --model cover."
        )
    require_flow(schemas)
