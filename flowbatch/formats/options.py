"""The options of an import."""

import codecs
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Integral
from pathlib import Path

from flowbatch.errors import UsageError


@dataclass(frozen=True)
class ImportOptions:
    """The keywords of `flowbatch.import_files`, which describes them."""

    abundance: Sequence[Path] = ()
    truth: Sequence[Path] = ()
    constraints: Sequence[Path] = ()
    min_nodes: int = 0
    min_transcripts: int = 0
    measure: str | None = None
    columns: Mapping[str, str] = field(default_factory=dict)
    decimal: str | None = None
    encoding: str | None = None
    parallel_edges: bool = False
    skip_invalid: bool = False
    id_column: str | None = None

    def __post_init__(self) -> None:
        limits = {"--min-nodes": self.min_nodes, "--min-transcripts": self.min_transcripts}
        for flag, value in limits.items():
            if not isinstance(value, Integral) or not 0 <= value < 1 << 31:
                raise UsageError(f"{flag} must be a whole number of at least 0, not {value!r}.")
        if self.decimal not in (None, ".", ","):
            raise UsageError(f"--decimal must be '.' or ',', not {self.decimal!r}.")
        try:
            "".encode(self.encoding or "utf-8")
            codecs.getincrementaldecoder(self.encoding or "utf-8")
        except LookupError:
            raise UsageError(
                f"--encoding must name one such as cp1250 or shift_jis, not {self.encoding!r}."
            ) from None

    @property
    def size_reason(self) -> str:
        """Why the two minimums leave genes out."""
        limits = {"nodes": self.min_nodes, "transcripts": self.min_transcripts}
        return "genes with fewer than " + " or ".join(f"{n} {x}" for x, n in limits.items() if n)
