"""What a case works with: shared inputs, flowbatch and its peers.

@case
def human_greedy(bench: Bench) -> Outcome:
    \"\"\"`human`, `--method greedy-width`\"\"\"
    ours = bench.flowbatch("decompose", bench.dataset("human"), "--method", "greedy-width")
    peer = bench.peer("catfish", "-i", bench.text("human"), "-o", "out", "-a", "greedy")
    return Outcome(ours, [peer], {"no slower than Catfish": ours.within(1, peer)})
"""

import gzip
import hashlib
import importlib.util
import re
import shutil
import statistics
import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

from bench.runs import GIB, Command, Outcome, Run

FLOWBATCH = (sys.executable, "-c", "import sys, flowbatch.cli; sys.exit(flowbatch.cli.main())")
_REPEAT_WITHIN = 6.0
"""A run is repeated only while its repeats fit into this many seconds."""


class Unavailable(Exception):
    """A case lacks its data."""


def data_file(data: Path | None, name: str) -> Path:
    """A file in the folder of public data sets."""
    if data is None or not (data / name).exists():
        raise Unavailable(f"needs {name}: name its folder with --data or FLOWBATCH_DATA")
    return data / name


@dataclass(frozen=True)
class Case:
    """A benchmark: its function's name with hyphens, its module's, and its docstring."""

    name: str
    area: str
    title: str
    measure: Callable[["Bench"], Outcome]


CASES: dict[str, Case] = {}


def case(measure: Callable[["Bench"], Outcome]) -> Callable[["Bench"], Outcome]:
    """Register a benchmark."""
    name, area = measure.__name__.replace("_", "-"), measure.__module__.rpartition(".")[2]
    title = " ".join((measure.__doc__ or "").split()).removesuffix(".")
    if name in CASES and CASES[name].area != area:
        raise ValueError(f"the case {name} is in both {area} and {CASES[name].area}")
    CASES[name] = Case(name, area, title, measure)
    return measure


@dataclass
class Bench:
    """Inputs are prepared once and kept in `work`. A peer's run is shared by all cases."""

    work: Path
    data: Path | None = None
    programs: Mapping[str, str] = field(default_factory=dict)
    peer_limit: float = 90
    peer_memory: int = 8 * GIB
    repeats: int = 3
    every: int = 1
    """Above 1, this is a trial run on every n-th gene."""
    reuse_peers: bool = False
    earlier: str | None = None
    """A Python that has another version of flowbatch, to time in turns with this one."""

    def file(self, name: str) -> Path:
        """A file of the public data sets."""
        return data_file(self.data, name)

    def prepared(self, name: str, build: Callable[[Path], object]) -> Path:
        """The file or folder that `build` writes to the path it is given, built only once."""
        path = self.work / f"inputs-{self.every}" / name
        if not path.exists():
            unfinished = path.parent / "unfinished" / name
            shutil.rmtree(unfinished, ignore_errors=True)
            unfinished.parent.mkdir(parents=True, exist_ok=True)
            build(unfinished)
            unfinished.rename(path)
        return path

    def text(self, name: str, every: int = 1) -> Path:
        """`NAME.graph.gz` unpacked: all of it, or every n-th graph."""

        def unpack(path: Path) -> None:
            content = gzip.decompress(self.file(f"{name}.graph.gz").read_bytes())
            graphs = re.split(rb"(?m)^(?=#)", content)[1:]
            path.write_bytes(b"".join(graphs[:: every * self.every]))

        return self.prepared(f"{name}-{every}.graph", unpack)

    def dataset(self, name: str, every: int = 1) -> Path:
        """`text(name, every)`, imported."""
        return self.made(f"{name}-{every}", "import", self.text(name, every))

    def made(self, name: str, *words: object) -> Path:
        """The output of a flowbatch command that is not timed, such as `import` or `simulate`."""

        def make(path: Path) -> None:
            command = Command("flowbatch", [*FLOWBATCH, *words, "-o", path])
            _succeeded(command.run(self.work / "preparing"))

        return self.prepared(name, make)

    def flowbatch(
        self,
        *words: object,
        output: str | None = "out",
        cold: bool = False,
        environment: Mapping[str, str] | None = None,
    ) -> Run:
        """Time a command, with `-o output` added. Unless `cold`, its kernels are in the cache."""
        command = Command(
            "flowbatch",
            [*FLOWBATCH, *words, *(("-o", output) if output else ())],
            good_statuses=(0, 3),
            environment=environment or {},
        )
        folder = self._folder(command)
        if cold:
            empty_cache = {"NUMBA_CACHE_DIR": str(folder.with_suffix(".cold") / "kernels")}
            cold_command = replace(command, environment=empty_cache)
            return _succeeded(cold_command.run(folder.with_suffix(".cold")))
        run = _succeeded(self._repeated(command, _succeeded(_warm_run(command, folder))))
        if self.earlier:
            self._compare(command, run)
        return run.saying(_counts(run)) if (run.output / "genes").is_dir() else run

    def with_floor(self, run: Run, name: str, *words: object) -> Run:
        """The run with its floor: the time of `bench/floors/NAME.py`, which may write to `out`."""
        script = Path(__file__).with_name("floors") / f"{name}.py"
        command = Command("floor", [sys.executable, script, *words])
        first = _succeeded(_warm_run(command, self._folder(command)))
        return replace(run, floor=_succeeded(self._repeated(command, first)).seconds)

    def peer(self, name: str, *words: object, label: str | None = None) -> Run:
        """Time another program under the limits. `flowpaths` is a Python that can import it."""
        program = self._program(name)
        if program is None:
            return Run(label or name, self.work)
        command = Command(label or name, [program, *words], self.peer_limit, self.peer_memory)
        folder = self._folder(command)
        # Cases share no run: the machine's speed drifts, so both sides are timed together.
        earlier = command.recall(folder) if self.reuse_peers else None
        return earlier or self._repeated(command, command.run(folder))

    def _compare(self, command: Command, run: Run) -> None:
        """Print the command's least time as a share of the earlier version's."""
        words = [self.earlier, "-E", *command.words[1:]]
        earlier, folder = replace(command, words=words), run.folder.with_suffix(".earlier")
        ours, theirs = [run], [_warm_run(earlier, folder)]
        if not theirs[0].done:
            return
        while len(ours) <= self.repeats and len(ours) * run.seconds <= 2 * _REPEAT_WITHIN:
            ours.append(command.run(run.folder))
            theirs.append(earlier.run(folder))
        new, old = (min(each.seconds for each in runs) for runs in (ours, theirs))
        shown = " ".join(Path(str(word)).name for word in command.words[len(FLOWBATCH) :])
        print(f"{new / old:.2f} of the earlier {old:.2f} s: {shown}", file=sys.stderr)

    def _program(self, name: str) -> str | None:
        if name == "flowpaths" and name not in self.programs:
            return sys.executable if importlib.util.find_spec(name) else None
        found = shutil.which(self.programs.get(name, name))
        return found and str(Path(found).absolute())

    def _folder(self, command: Command) -> Path:
        digest = hashlib.sha256(repr(list(map(str, command.words))).encode()).hexdigest()
        return self.work / "runs" / digest[:12]

    def _repeated(self, command: Command, first: Run) -> Run:
        """The last of a few runs, with their median time and their largest memory."""
        runs = [first]
        while (
            runs[-1].done
            and len(runs) < self.repeats
            and len(runs) * first.seconds <= _REPEAT_WITHIN
        ):
            runs.append(command.run(first.folder))
        if not runs[-1].done:
            return runs[-1]
        seconds = statistics.median(run.seconds for run in runs)
        return replace(runs[-1], seconds=seconds, memory=max(run.memory for run in runs))


def _warm_run(command: Command, folder: Path) -> Run:
    """A run that did not have to compile."""
    run = command.run(folder)
    return command.run(folder) if "compiling" in run.printed("stderr").lower() else run


def _succeeded(run: Run) -> Run:
    if not run.done:
        raise RuntimeError(f"{run.tool} failed in {run.folder}:\n{run.printed('stderr')[-2000:]}")
    return run


def _counts(run: Run) -> str:
    statuses = run.table("genes")["status"].value_counts(sort=True)
    counts = ", ".join(f"{count:,} {status}" for status, count in statuses.iter_rows())
    return f"{run.n_paths:,} paths; {counts}"
