"""The tasks' options: their choices, their defaults and their checks.

Commands and functions both take them from here. It imports nothing heavy, so `--help` stays fast.
"""

import math
from dataclasses import dataclass, fields
from numbers import Integral, Real
from typing import Any, Literal, get_args

from flowbatch.errors import UsageError

Method = Literal["exact", "catfish", "greedy-width", "greedy-length", "fpt", "ilp"]
Weights = Literal["integer", "real"]
Noise = Literal["correct", "bounded", "least-absolute", "least-squares", "path-error"]
SafeModel = Literal["flow", "cover", "minimum"]
Form = Literal["raw", "concise", "optimal"]
Matrix = Literal["count", "tpm", "weight"]
MatrixRows = Literal["transcript", "gene"]
Covered = Literal["nodes", "edges"]

TIME_LIMIT = 10.0
EFFORT = 1.0
MAX_SOLUTIONS = 100
"""What `max_solutions` is unless given."""
MIN_CONFIDENCE = {"short": 0.2, "long": 0.3}
"""What `min_confidence` is unless given, by the kind of reads."""
MAX_SOLUTIONS_FOR_SHARES = 1000
"""What it is for `shares` alone, whose list is not written."""
COVERED: Covered = "nodes"

HEURISTICS = ("catfish", "greedy-width", "greedy-length")
MAX_PATHS = 10_000
"""The largest `paths`."""

_SAFE_MODELS_OF = {
    "min_weight": ("flow",),
    "form": ("flow",),
    "max_paths": ("cover",),
    "time_limit": ("minimum",),
    "effort": ("cover", "minimum"),
}


def flag(option: str) -> str:
    """An option's name on the command line."""
    return "--" + option.replace("_", "-")


def check_choice(option: str, value: object, choices: Any) -> None:
    """Refuse a value that is not one of a `Literal` type's. None passes."""
    if value is not None and value not in get_args(choices):
        names = ", ".join(get_args(choices))
        raise UsageError(f"{flag(option)} must be one of {names}, not {value!r}.")


def check_number(option: str, value: Any, least: float, *, whole: bool = False) -> None:
    """Refuse anything but a finite number of at least `least`. None passes."""
    if value is None:
        return
    is_number = isinstance(value, Integral if whole else Real) and not isinstance(value, bool)
    if not is_number or not least <= value < math.inf:
        kind = "whole number" if whole else "number"
        raise UsageError(f"{flag(option)} must be a {kind} of at least {least}, not {value!r}.")


@dataclass(frozen=True)
class DecomposeOptions:
    """See `flowbatch.decompose`."""

    method: Method = "exact"
    time_limit: float = TIME_LIMIT
    effort: float = EFFORT
    weights: Weights | None = None
    paths: int | None = None
    max_paths: int | None = None
    all_optima: bool = False
    max_solutions: int | None = None
    noise: Noise | None = None
    max_error: float | None = None
    pool: bool = False
    shares: bool = False
    walks: bool = False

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
        if self.max_solutions is not None and not (self.all_optima or self.shares):
            raise UsageError("--max-solutions needs --all-optima or --shares.")
        if (self.noise == "bounded") != (self.max_error is not None):
            raise UsageError("--noise bounded and --max-error go together: give both or neither.")
        if self.method in ("fpt", "ilp") and self.time_limit == 0:
            raise UsageError(f"--method {self.method} needs a --time-limit above 0.")
        for option in ("paths", "all_optima", "shares"):
            if getattr(self, option) and self.method in HEURISTICS:
                raise UsageError(
                    f"--method {self.method} is a heuristic and cannot honour {flag(option)}. "
                    "Use --method exact."
                )
        if self.all_optima and self.paths is not None:
            raise UsageError(
                "--all-optima lists decompositions with the fewest paths: drop --paths."
            )
        if self.shares and self.paths is not None:
            raise UsageError(
                "--shares is about decompositions with the fewest paths: drop --paths."
            )
        if self.pool:
            self._check_pooling()
        if self.walks:
            self._check_walks()

    def _check_pooling(self) -> None:
        if self.method not in ("exact", "ilp"):
            raise UsageError(f"--method {self.method} cannot honour --pool. Use --method exact.")
        for option in ("paths", "max_paths", "all_optima", "shares"):
            if getattr(self, option):
                raise UsageError(f"--pool does not go with {flag(option)}: drop one of them.")
        if self.noise not in (None, "correct", "bounded"):
            raise UsageError(f"--pool does not go with --noise {self.noise}. Use --noise bounded.")

    def _check_walks(self) -> None:
        unsupported = {
            f"--method {self.method}": self.method not in ("exact", "ilp"),
            f"--noise {self.noise}": self.noise in ("bounded", "least-squares"),
            "--all-optima": self.all_optima,
            "--shares": self.shares,
            "--pool": self.pool,
        }
        for name, is_given in unsupported.items():
            if is_given:
                raise UsageError(f"--walks cannot honour {name}. Drop one of the two.")


@dataclass(frozen=True)
class SafeOptions:
    """See `flowbatch.safe_paths`."""

    model: SafeModel = "flow"
    min_weight: float = 0.0
    form: Form = "raw"
    max_paths: str = "k+1"
    time_limit: float = TIME_LIMIT
    effort: float = EFFORT
    ignore_constraints: bool = False

    def __post_init__(self) -> None:
        check_choice("model", self.model or "", SafeModel)
        check_choice("form", self.form or "", Form)
        for name in ("min_weight", "time_limit", "effort"):
            value = getattr(self, name)
            check_number(name, "None" if value is None else value, 0)
        for option in fields(self):
            models = _SAFE_MODELS_OF.get(option.name, (self.model,))
            if self.model not in models and getattr(self, option.name) != option.default:
                raise UsageError(
                    f"{flag(option.name)} goes with --model {' or '.join(models)}, "
                    f"not with --model {self.model}."
                )
