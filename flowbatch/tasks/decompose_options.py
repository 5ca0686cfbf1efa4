"""The options of `decompose`."""

from dataclasses import dataclass
from typing import Literal

from flowbatch.errors import UsageError
from flowbatch.tasks.options import check_choice, check_number, flag

Method = Literal["exact", "catfish", "greedy-width", "greedy-length", "fpt", "ilp"]
Weights = Literal["integer", "real"]
Noise = Literal["correct", "bounded", "least-absolute", "least-squares", "path-error"]

HEURISTICS = ("catfish", "greedy-width", "greedy-length")
MAX_SOLUTIONS = 100
"""The default of `max_solutions`."""
MAX_PATHS = 10_000
"""The largest `paths`."""


@dataclass(frozen=True)
class DecomposeOptions:
    """See `flowbatch.decompose` for their meaning."""

    method: Method = "exact"
    time_limit: float = 10.0
    effort: float = 1.0
    weights: Weights | None = None
    paths: int | None = None
    max_paths: int | None = None
    all_optima: bool = False
    max_solutions: int | None = None
    noise: Noise | None = None
    max_error: float | None = None

    def __post_init__(self) -> None:
        check_choice("method", self.method, Method)
        check_choice("weights", self.weights, Weights)
        check_choice("noise", self.noise, Noise)
        for option in ("time_limit", "effort", "max_error"):
            check_number(option, getattr(self, option), 0)
        for option in ("paths", "max_paths", "max_solutions"):
            check_number(option, getattr(self, option), 1, whole=True)
        if (self.paths or 0) > MAX_PATHS:
            raise UsageError(f"--paths can be at most {MAX_PATHS:,}. Use --max-paths.")
        if self.paths is not None and self.max_paths is not None:
            raise UsageError("give --paths or --max-paths, not both.")
        if self.max_solutions is not None and not self.all_optima:
            raise UsageError("--max-solutions needs --all-optima.")
        if (self.noise == "bounded") != (self.max_error is not None):
            raise UsageError("--noise bounded and --max-error go together: give both or neither.")
        if self.method in ("fpt", "ilp") and self.time_limit == 0:
            raise UsageError(f"--method {self.method} needs a --time-limit above 0.")
        for option in ("paths", "all_optima"):
            if getattr(self, option) and self.method in HEURISTICS:
                raise UsageError(
                    f"--method {self.method} is a heuristic and cannot honour {flag(option)}. "
                    "Use --method exact."
                )
        if self.all_optima and self.paths is not None:
            raise UsageError(
                "--all-optima lists decompositions with the fewest paths: drop --paths."
            )
