"""A run's notes in words, for the summary and for Python's warnings."""

from collections.abc import Iterator, Mapping
from typing import Any

from flowbatch.engine.error_log import ERROR_LOG
from flowbatch.tables.result import Result


def omissions(notes: Mapping[str, Any]) -> Iterator[str]:
    """One line for each kind of thing that was left out of a run, or assumed."""
    yield from notes["notices"]
    for name, count in notes["stray_rows"].items():
        if count:
            yield f"Ignored {counted(count, 'rows')} of {name} for unknown genes."
    if missing := notes.get("missing_genes"):
        shown = ", ".join(missing[:3]) + ", ..." * (len(missing) > 3)
        yield f"The input lacks {counted(len(missing), 'ids')} of --genes: {shown}"


def internal_errors(result: Result, flag: str = "--verbose") -> str | None:
    """A line if the run met bugs of ours. `flag` is how the caller asks for their tracebacks."""
    notes = result.run["notes"]
    if not (count := notes.get("failed_jobs")):
        return None
    log = result.path and result.path / ERROR_LOG
    where = f"is in {log}, and {flag} prints it" if log and log.is_file() else f"needs {flag}"
    return (
        f"{counted(count, 'internal errors')} ({'; '.join(notes['examples']['failed_jobs'])}). "
        "Each gene has the best valid answer that was found. This is a bug in flowbatch: "
        f"please report it. The full text {where}."
    )


def counted(number: int, plural: str) -> str:
    """A number and its noun, as in 1 gene or 2,000 genes."""
    return f"{number:,} {plural.removesuffix('s') if number == 1 else plural}"
