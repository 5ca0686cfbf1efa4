"""The tasks' options: their choices, their defaults and their checks.

Commands and functions both take them from here. It imports nothing heavy, so `--help` stays fast.
"""

import math
from collections.abc import Container, Iterable, Mapping, Sequence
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
FlowOn = Literal["edges", "nodes", "both"]
ShareOf = Literal["edges", "nodes", "length"]

TIME_LIMIT = 10.0
EFFORT = 1.0
MAX_SOLUTIONS = 100
"""What `max_solutions` is unless given."""
MIN_CONFIDENCE = {"short": 0.17, "first": 0.09, "long": 0.3, "lone": 0.5}
"""What `min_confidence` is unless given: for short reads, and there for a locus's first choice; for
long reads, and there for a chain that at most one read shows whole."""
MAX_SOLUTIONS_FOR_SHARES = 1000
"""What it is for `shares` alone, whose list is not written."""
COVERED: Covered = "nodes"

HEURISTICS = ("catfish", "greedy-width", "greedy-length")
MAX_PATHS = 10_000
"""The largest `paths`."""
ERROR_MODELS = ("least-absolute", "least-squares", "path-error")
TRUST_RANGE = (1e-4, 1e6)
"""Of a trust that is not 0."""
FACTOR_RANGE = (0.01, 100.0)
MAX_LENGTH = 10**9
MAX_SET = 1000
"""The most weights in `weight_set`."""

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


def flags_given(options: Any, *names: str) -> list[str]:
    """The flags of those of these fields that do not have their defaults."""
    changed = [each.name for each in fields(options) if getattr(options, each.name) != each.default]
    return [flag(name) for name in changed if name in names]


def check_switch(option: str, value: object) -> None:
    """Refuse anything but true or false, such as a column's name."""
    if not isinstance(value, bool):
        raise UsageError(f"{flag(option)} is on or off, and takes no value such as {value!r}.")


def check_number(option: str, value: Any, least: float, *, whole: bool = False) -> None:
    """Refuse anything but a finite number of at least `least`. None passes."""
    if value is None:
        return
    is_number = isinstance(value, Integral if whole else Real) and not isinstance(value, bool)
    if not is_number or not least <= value < math.inf:
        kind = "whole number" if whole else "number"
        raise UsageError(f"{flag(option)} must be a {kind} of at least {least}, not {value!r}.")


def _listed(option: str, given: Any, example: str) -> list[Any]:
    """The items of a list or a mapping, or of its text on the command line."""
    items = given.items() if isinstance(given, Mapping) else given
    try:
        if isinstance(given, str):
            parts = [[float(word) for word in item.split(":")] for item in given.split(",")]
            items = [part if len(part) > 1 else part[0] for part in parts]
        items = list(items) if isinstance(items, Iterable) else []
    except ValueError:
        items = []
    if not 0 < len(items) <= MAX_SET:
        raise UsageError(
            f"{flag(option)} takes 1 to {MAX_SET:,} items such as {example}, not {given!r}."
        )
    return items


@dataclass(frozen=True, kw_only=True)
class MeasureOptions:
    """Which flows are to be explained, and how far each is trusted."""

    flow_on: FlowOn = "edges"
    trust: bool = False
    by_length: bool = False

    def __post_init__(self) -> None:
        check_choice("flow_on", self.flow_on or "", FlowOn)
        check_switch("trust", self.trust)
        check_switch("by_length", self.by_length)

    @property
    def reads_measures(self) -> bool:
        """Whether a flow may be unknown, and a flow of 0 is a measurement."""
        return self.flow_on != "edges" or self.trust or self.by_length

    @property
    def measure_columns(self) -> tuple[str, ...]:
        """The columns that these options ask for."""
        asked = ("flow",) * (self.flow_on != "edges") + ("trust", "penalty") * self.trust
        return asked + ("length",) * self.by_length


@dataclass(frozen=True, kw_only=True)
class ShareOptions:
    """How much of each constraint a path must hold."""

    constraint_share: float = 1.0
    share_of: ShareOf = "edges"

    def __post_init__(self) -> None:
        share = self.constraint_share
        check_choice("share_of", self.share_of or "", ShareOf)
        if isinstance(share, bool) or not isinstance(share, Real) or not 0 < float(share) <= 1:
            raise UsageError(f"--constraint-share must be above 0 and at most 1, not {share!r}.")
        if self.share_of != "edges" and share == 1:
            raise UsageError("--share-of needs a --constraint-share below 1.")


@dataclass(frozen=True, kw_only=True)
class ModelOptions(MeasureOptions, ShareOptions):
    """The options that widen the model of `decompose`."""

    weight_set: Any = None
    """Once checked, a list in rising order."""
    length_factors: Any = None
    """Once checked, a list of lengths, each in a list with its factor."""
    min_gain: float | None = None
    min_gain_share: float | None = None

    def __post_init__(self) -> None:
        MeasureOptions.__post_init__(self)
        ShareOptions.__post_init__(self)
        check_number("min_gain", self.min_gain, 0)
        check_number("min_gain_share", self.min_gain_share, 0)
        if (self.min_gain_share or 0) > 1:
            raise UsageError("--min-gain-share can be at most 1: 0.05 is 5% of the error.")
        if self.weight_set is not None:
            weights = _listed("weight_set", self.weight_set, "2,5,5")
            if not all(isinstance(each, Real) and 0 < float(each) < math.inf for each in weights):
                raise UsageError("each weight of --weight-set must be a number above 0.")
            object.__setattr__(self, "weight_set", sorted(map(float, weights)))
        if self.length_factors is not None:
            bands = _listed("length_factors", self.length_factors, "500:1.5,2000:2")
            if not all(map(_is_band, bands)) or len(dict(bands)) < len(bands):
                raise UsageError(
                    "--length-factors takes distinct whole lengths, each with a factor from "
                    "{:g} to {:g}.".format(*FACTOR_RANGE)
                )
            object.__setattr__(self, "length_factors", sorted([int(a), float(b)] for a, b in bands))

    @property
    def widening(self) -> list[str]:
        """The flags of those of these options that were given."""
        return flags_given(self, *(each.name for each in fields(ModelOptions)))

    @property
    def least_gain(self) -> tuple[float, float] | None:
        """What one more path must gain, as an amount and as a share, if that was given."""
        if self.min_gain is None and self.min_gain_share is None:
            return None
        return self.min_gain or 0.0, self.min_gain_share or 0.0


def _is_band(band: Any) -> bool:
    if not isinstance(band, Sequence) or [isinstance(each, Real) for each in band] != [True, True]:
        return False
    (length, factor), (least, most) = band, FACTOR_RANGE
    return bool(0 <= length <= 2**53 and length % 1 == 0 and least <= factor <= most)


@dataclass(frozen=True)
class DecomposeOptions(ModelOptions):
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
        for option in ("pool", "shares", "walks"):
            check_switch(option, getattr(self, option))
        if self.pool:
            self._check_pooling()
        if self.walks:
            self._check_walks()
        self._check_model()

    @property
    def needs_lengths(self) -> bool:
        """Whether the lengths of edges and nodes are read."""
        return self.share_of == "length" or bool(self.length_factors)

    def is_fitted(self, columns: Container[str]) -> bool:
        """Whether the paths are fitted to limits and targets, and not to one balanced flow."""
        is_loose = bool(self.noise or "flow_min" in columns or self.widening)
        return self.noise != "correct" and is_loose

    def _check_pooling(self) -> None:
        if self.method not in ("exact", "ilp"):
            raise UsageError(f"--method {self.method} cannot honour --pool. Use --method exact.")
        for option in ("paths", "max_paths", "all_optima", "shares"):
            if getattr(self, option):
                raise UsageError(f"--pool does not go with {flag(option)}: drop one of them.")
        if self.noise == "path-error":
            raise UsageError(
                "--pool does not go with --noise path-error, whose slacks belong to one sample's "
                "own paths. Use another model, such as --noise bounded."
            )
        for given in self.widening:
            raise UsageError(f"--pool does not go with {given}: drop one of them.")

    def _check_walks(self) -> None:
        unsupported = {
            f"--method {self.method}": self.method not in ("exact", "ilp"),
            f"--noise {self.noise}": self.noise in ("bounded", "least-squares"),
            "--all-optima": self.all_optima,
            "--shares": self.shares,
            "--pool": self.pool,
        }
        for given in self.widening:
            if given in ("--trust", "--by-length"):
                unsupported[f"{given} under --noise path-error"] = self.noise == "path-error"
            else:
                unsupported[given] = given != "--flow-on"
        for name, is_given in unsupported.items():
            if is_given:
                raise UsageError(f"--walks cannot honour {name}. Drop one of the two.")

    def _check_model(self) -> None:
        ModelOptions.__post_init__(self)
        is_fitted, has_errors = self.noise != "correct", self.noise in ERROR_MODELS
        errors = "--noise least-absolute, least-squares or path-error"
        needs = {
            "--by-length": (self.noise is not None, "--noise"),
            "--length-factors": (self.noise == "path-error", "--noise path-error"),
            "--min-gain": (has_errors, errors),
            "--min-gain-share": (has_errors, errors),
        }
        excludes: dict[str, dict[str, object]] = {
            "--weight-set": {
                "--noise correct": not is_fitted,
                "--weights": self.weights,
                "--paths": self.paths,
            },
            "--constraint-share": {"--noise correct": not is_fitted},
            "--min-gain": {"--paths": self.paths},
            "--min-gain-share": {"--paths": self.paths},
        }
        for given in self.widening:
            if given in needs and not needs[given][0]:
                raise UsageError(f"{given} needs {needs[given][1]}.")
            for other, is_given in excludes.get(given, {}).items():
                if is_given:
                    advice = "Use --max-paths." if other == "--paths" else "Drop one of them."
                    raise UsageError(f"{given} cannot be combined with {other}. {advice}")


@dataclass(frozen=True, kw_only=True)
class CoverOptions(ShareOptions):
    """The options that widen `flowbatch.path_cover`."""

    paths: int | None = None
    trust: bool = False
    time_limit: float = TIME_LIMIT
    effort: float = EFFORT

    def __post_init__(self) -> None:
        super().__post_init__()
        check_switch("trust", self.trust)
        check_number("paths", self.paths, 1, whole=True)
        for name in ("time_limit", "effort"):
            check_number(name, "None" if getattr(self, name) is None else getattr(self, name), 0)
        if (self.paths or 0) > MAX_PATHS:
            raise UsageError(f"--paths can be at most {MAX_PATHS:,}.")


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
