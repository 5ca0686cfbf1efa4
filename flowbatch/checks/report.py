"""What a check has found."""

from collections import Counter
from dataclasses import dataclass, field

import polars as pl

KEPT_FAULTS = 1000


@dataclass(frozen=True)
class CheckReport:
    """The verdict on an input, or on a result beside its input."""

    n_genes: int
    """The genes in the input."""
    n_invalid: int
    """Those that are invalid. That is no fault of a result which calls them so."""
    n_faulty: int
    """The genes with a fault."""
    faults: pl.DataFrame
    """The key and the first `fault` of up to 1,000 of those genes."""
    run_faults: tuple[str, ...] = ()
    """Where `run.json` disagrees with the tables."""
    stray_constraints: int = 0
    """The rows of constraints for genes that the input does not have."""
    statuses: Counter[str] = field(default_factory=Counter)
    """The number of genes with each status in the result."""
    n_rows: Counter[str] = field(default_factory=Counter)
    """The number of rows in each of the result's tables."""

    @property
    def ok(self) -> bool:
        """Whether no fault was found."""
        return not self.n_faulty and not self.run_faults

    def __bool__(self) -> bool:
        return self.ok

    def __add__(self, other: "CheckReport") -> "CheckReport":
        return CheckReport(
            self.n_genes + other.n_genes,
            self.n_invalid + other.n_invalid,
            self.n_faulty + other.n_faulty,
            pl.concat([self.faults, other.faults]).head(KEPT_FAULTS).rechunk(),
            self.run_faults + other.run_faults,
            self.stray_constraints + other.stray_constraints,
            self.statuses + other.statuses,
            self.n_rows + other.n_rows,
        )

    def __repr__(self) -> str:
        found = [f"{self.n_faulty:,} genes have a fault"] * bool(self.n_faulty)
        verdict = "; ".join([*found, *self.run_faults]) or "no fault"
        return f"<flowbatch check of {self.n_genes:,} genes, {self.n_invalid:,} invalid: {verdict}>"
