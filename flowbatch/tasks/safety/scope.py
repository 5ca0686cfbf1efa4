"""What these tasks refuse: inputs that they cannot honour, and answers too large to write."""

import re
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


def parse_allowance(max_paths: str) -> tuple[int, int]:
    """A factor on k and a summand: the most paths, from `k`, `k+N`, `2k`, `inf` or a number."""
    if max_paths in ("k", "2k", "inf"):
        return 1 if max_paths == "k" else 2, 0
    match = re.fullmatch(r"(k\+)?([0-9]{1,30})", max_paths)
    if match is None or (not match[1] and int(match[2]) == 0):
        raise UsageError(
            f"--max-paths must be k, k+1, 2k, inf or a whole number of at least 1, "
            f"not {max_paths!r}. k is each gene's width."
        )
    return 1 if match[1] else 0, int(match[2])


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
