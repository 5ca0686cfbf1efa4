"""The tables of docs/benchmarks.md. A run replaces the rows of its own cases and keeps the rest."""

import os
import platform
import re
from collections.abc import Mapping, Sequence
from pathlib import Path

import psutil

from bench.harness import Case
from bench.runs import GIB, Outcome, Run

_HEADER = [
    "| Case | Run | Time | Memory | Answer | flowbatch is | Targets |",
    "|---|---|--:|--:|---|---|---|",
]
_VERDICTS = {True: "met", False: "**missed**", None: "undecided"}


def rows_of(case: Case, outcome: Outcome) -> list[str]:
    """flowbatch's row, then one for each peer."""
    ours = outcome.ours
    targets = "<br>".join(f"{text}: {_VERDICTS[met]}" for text, met in outcome.targets.items())
    rows = [_row(f"`{case.name}`", case.title, *_figures(ours), "", targets)]
    rows += [_row("", peer.tool, *_figures(peer), _ratio(ours, peer), "") for peer in outcome.peers]
    return rows


def update_page(page: Path, cases: Mapping[str, Case], new: Mapping[str, list[str]]) -> None:
    """Write the cases' rows, area by area. Rows of cases that no longer exist go."""
    old = section(page, "results")
    rows, lines = {**_rows_by_case(old), **new}, []
    machines = dict(re.findall(r"### (\w+)\n\nMeasured on (.*)\.", "\n".join(old)))
    machines |= {cases[name].area.capitalize(): machine() for name in new}
    for area in dict.fromkeys(case.area for case in cases.values()):
        names = [name for name, case in cases.items() if case.area == area and name in rows]
        if names:
            title = area.capitalize()
            lines += ["", f"### {title}", "", f"Measured on {machines[title]}.", "", *_HEADER]
            lines += [row for name in names for row in rows[name]]
    replace_section(page, "results", lines)


def section(page: Path, name: str) -> list[str]:
    """The lines between `<!-- name -->` and `<!-- end -->`."""
    return _split(page, name)[1].splitlines()


def replace_section(page: Path, name: str, lines: Sequence[str]) -> None:
    """Put these lines between `<!-- name -->` and `<!-- end -->`."""
    before, _, after = _split(page, name)
    page.write_text(before + "".join(f"{line}\n" for line in lines) + after, encoding="utf-8")


def machine() -> str:
    """The hardware and the Python in use."""
    details = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", details.read_text() if details.exists() else "")
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return (
        f"{cores} cores of {model[1] if model else platform.machine()} with "
        f"{psutil.virtual_memory().total / GIB:.0f} GiB, {platform.system()}, "
        f"Python {platform.python_version()}"
    )


def _split(page: Path, name: str) -> tuple[str, ...]:
    pattern = rf"(.*<!-- {re.escape(name)} -->\n)(.*?)(<!-- end -->.*)"
    found = re.fullmatch(pattern, page.read_text(encoding="utf-8"), re.DOTALL)
    if found is None:
        raise ValueError(f"{page} has no lines <!-- {name} --> and <!-- end -->")
    return found.groups()


def _rows_by_case(lines: list[str]) -> dict[str, list[str]]:
    rows: dict[str, list[str]] = {}
    current: list[str] = []
    for line in lines:
        if named := re.match(r"\| `([\w-]+)` \|", line):
            current = rows[named[1]] = [line]
        elif line.startswith("|  |"):
            current.append(line)
    return rows


def _row(*cells: str) -> str:
    return "| " + " | ".join(cell.replace("|", "\\|") for cell in cells) + " |"


def _figures(run: Run) -> tuple[str, str, str]:
    if run.state in ("missing", "failed"):
        return "not at hand" if run.state == "missing" else "failed", "", ""
    time = f"{'' if run.done else 'over '}{_rounded(run.seconds)} s"
    if run.sampling:
        time += f" (scaled up from {run.sampling})"
    return time, f"{run.memory >> 20:,} MiB", run.answer


def _ratio(ours: Run, peer: Run) -> str:
    ratio = peer.seconds / ours.seconds
    if peer.state == "overdue" and ratio >= 1:
        return f"over {_rounded(ratio)} times as fast"
    if not peer.done:
        return ""
    if ratio >= 1:
        return f"{_rounded(ratio)} times as fast"
    return f"**{_rounded(1 / ratio)} times as slow**"


def _rounded(number: float) -> str:
    return f"{number:,.{0 if number >= 20 else 1 if number >= 2 else 2}f}"
