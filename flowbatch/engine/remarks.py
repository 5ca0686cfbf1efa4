"""A run's notes in words, for the summary and for Python's warnings."""

from collections.abc import Iterator, Mapping
from typing import Any


def omissions(notes: Mapping[str, Any]) -> Iterator[str]:
    """One line for each kind of thing that was left out of a run, or assumed."""
    yield from notes["notices"]
    for name, count in notes["stray_rows"].items():
        if count:
            yield f"Ignored {counted(count, 'rows')} of {name} for unknown genes."
    if missing := notes.get("missing_genes"):
        shown = ", ".join(missing[:3]) + ", ..." * (len(missing) > 3)
        yield f"The input lacks {counted(len(missing), 'ids')} of --genes: {shown}"


def failures(notes: Mapping[str, Any]) -> Iterator[str]:
    """A line if any hard gene's job raised an error."""
    if count := notes["failed_jobs"]:
        yield (
            f"Work on {counted(count, 'hard genes')} failed, so the answers found earlier stand: "
            + "; ".join(notes["examples"]["failed_jobs"])
        )


def counted(number: int, plural: str) -> str:
    """A number and its noun, as in 1 gene or 2,000 genes."""
    return f"{number:,} {plural.removesuffix('s') if number == 1 else plural}"
