"""The last result of each case that the manual shows: a line of results.jsonl for a run."""

import json
import os
import platform
import re
from dataclasses import asdict, dataclass
from pathlib import Path

from bench.runs import GIB, Outcome, State

FILE = Path(__file__).with_name("results.jsonl")


@dataclass(frozen=True)
class Row:
    """What is kept of a run."""

    tool: str
    state: State
    seconds: float
    mib: int
    answer: str
    sampling: str
    machine: str
    floor: float = 0.0

    @property
    def is_timed(self) -> bool:
        """Whether `seconds` is its time, or for an overdue run the least that it needs."""
        return self.state in ("done", "overdue")

    @property
    def chains(self) -> tuple[int, int]:
        """The matching and the predicted intron chains, with which an assembly's answer starts."""
        found = re.match(r"(\d+) of (\d+) \(", self.answer.replace(",", ""))
        if found is None:
            raise ValueError(f"{self.tool}'s answer counts no chains: {self.answer!r}")
        return int(found[1]), int(found[2])


Results = dict[str, list[Row]]
"""For each case flowbatch's row, then the peers'."""


def rows_of(outcome: Outcome) -> list[Row]:
    """The rows of a case that has just run on this machine."""
    return [
        Row(
            run.tool,
            run.state,
            round(run.seconds, 2),
            run.memory >> 20,
            run.answer,
            run.sampling,
            _machine(),
            round(run.floor, 2),
        )
        for run in (outcome.ours, *outcome.peers)
    ]


def load(file: Path = FILE) -> Results:
    """The results in a file."""
    results: Results = {}
    for fields in map(json.loads, file.read_text("utf-8").splitlines()):
        name = fields.pop("case")
        results.setdefault(name, []).append(Row(**fields))
    return results


def save(results: Results, file: Path = FILE) -> None:
    """Replace the file's results."""
    rows = ({"case": name, **asdict(row)} for name in sorted(results) for row in results[name])
    kept = ({key: value for key, value in row.items() if key != "floor" or value} for row in rows)
    file.write_text("".join(f"{json.dumps(row)}\n" for row in kept), "utf-8")


def _machine() -> str:
    import psutil

    details = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", details.read_text() if details.exists() else "")
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return (
        f"{cores} cores of {model[1] if model else platform.machine()} with "
        f"{psutil.virtual_memory().total / GIB:.0f} GiB, {platform.system()}, "
        f"Python {platform.python_version()}"
    )
