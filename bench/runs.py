"""One timed run of a tool, and what a case makes of its runs."""

import json
import os
import shutil
import subprocess
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Literal, Self

import polars as pl

State = Literal["done", "overdue", "failed", "missing"]
GIB = 1 << 30


@dataclass(frozen=True)
class Run:
    """A whole process, from its start to its exit. It ran in `folder`."""

    tool: str
    folder: Path
    state: State = "missing"
    seconds: float = 0.0
    """For an overdue run, the limit at which it was ended."""
    memory: int = 0
    answer: str = ""
    sampling: str = ""
    floor: float = 0.0
    """The seconds to start, read and write and do nothing else, if those were measured."""

    @property
    def done(self) -> bool:
        """Whether it ended by itself, and well."""
        return self.state == "done"

    @property
    def output(self) -> Path:
        """What the command calls `out`."""
        return self.folder / "out"

    def printed(self, stream: Literal["stdout", "stderr"] = "stdout") -> str:
        """What it wrote to a stream."""
        return (self.folder / stream).read_text(errors="replace")

    def table(self, name: str) -> pl.DataFrame:
        """A table of flowbatch's result."""
        return pl.read_parquet(self.output / name / "*.parquet")

    def count(self, status: str) -> int:
        """The number of genes with this status in flowbatch's result."""
        return int((self.table("genes")["status"] == status).sum())

    @property
    def n_paths(self) -> int:
        """The number of paths in flowbatch's result."""
        return int(self.table("genes")["n_paths"].sum())

    def saying(self, answer: str) -> Self:
        """The run with this text in the table's answer column."""
        return replace(self, answer=answer)

    def scaled(self, factor: float, sampling: str) -> Self:
        """A run on a sample, with its time scaled up to the whole. The row says `sampling`."""
        return replace(self, seconds=self.seconds * factor, sampling=sampling)

    def within(self, share: float, peer: "Run") -> bool | None:
        """Whether it took at most this share of the peer's time; None if the runs cannot tell."""
        fast_enough = self.seconds <= share * peer.seconds
        if peer.done or (peer.state == "overdue" and fast_enough):
            return fast_enough
        return None


@dataclass(frozen=True)
class Outcome:
    """What a case returns. A target is met, missed, or None where nothing decides it."""

    ours: Run
    peers: Sequence[Run] = ()
    targets: Mapping[str, bool | None] = field(default_factory=dict)


@dataclass(frozen=True)
class Command:
    """What to run, and under which limits; 0 stands for none."""

    tool: str
    words: Sequence[object]
    seconds: float = 0
    memory: int = 0
    environment: Mapping[str, str] = field(default_factory=dict)
    good_statuses: Sequence[int] = (0,)

    def run(self, folder: Path) -> Run:
        """Run it once, in a folder that is emptied first."""
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir(parents=True)
        stopwatch = [sys.executable, Path(__file__).with_name("stopwatch.py"), "report.json"]
        with (folder / "stdout").open("wb") as stdout, (folder / "stderr").open("wb") as stderr:
            subprocess.run(
                [str(word) for word in (*stopwatch, self.seconds, self.memory, *self.words)],
                cwd=folder,
                # An installed package has bytecode, so a checkout may keep its own.
                env={**os.environ, "PYTHONDONTWRITEBYTECODE": "", **self.environment},
                stdin=subprocess.DEVNULL,
                stdout=stdout,
                stderr=stderr,
                check=False,
            )
        return self.recall(folder) or Run(self.tool, folder, "failed")

    def recall(self, folder: Path) -> Run | None:
        """The run that this folder holds, if any."""
        if not (folder / "report.json").exists():
            return None
        report = json.loads((folder / "report.json").read_text())
        ended: State = "done" if report["status"] in self.good_statuses else "failed"
        state: State = "overdue" if report["overdue"] else ended
        return Run(self.tool, folder, state, report["seconds"], report["memory"])
