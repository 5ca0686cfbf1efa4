"""The options for alignments. It imports nothing heavy."""

import re
from dataclasses import dataclass
from pathlib import Path

from flowbatch.errors import UsageError
from flowbatch.tables.threads import count_workers

KINDS = ("auto", "short", "long")
LIBRARIES = ("auto", "unstranded", "forward", "reverse")
DUPLICATES = ("count", "skip")
JUNCTIONS = ("auto", "aligned")


@dataclass(frozen=True)
class ReadOptions:
    """The keywords of `flowbatch.import_files` for alignments, which describes them."""

    reads: str = "auto"
    library: str = "auto"
    genome: Path | None = None
    guide: Path | None = None
    region: str | None = None
    workers: int | None = None
    pool: bool = False
    duplicates: str = "count"
    junctions: str = "auto"

    def __post_init__(self) -> None:
        choices = {"--reads": (self.reads, KINDS), "--library": (self.library, LIBRARIES)}
        choices["--duplicates"] = self.duplicates, DUPLICATES
        choices["--junctions"] = self.junctions, JUNCTIONS
        for flag, (value, known) in choices.items():
            if value not in known:
                raise UsageError(f"{flag} must be one of {', '.join(known)}, not {value!r}.")
        if self.region is not None and not (isinstance(self.region, str) and self.region):
            raise UsageError(f"--region must be CHROM or CHROM:FIRST-LAST, not {self.region!r}.")
        count_workers(self.workers)

    @property
    def choices(self) -> dict[str, object]:
        """The options that shape the tables and name no file."""
        names = ("reads", "library", "region", "pool", "duplicates", "junctions")
        return {name: getattr(self, name) for name in names}

    @property
    def given(self) -> list[str]:
        """The flags that were given, of those that only reads have a use for."""
        names = ("reads", "library", "genome", "guide", "region", "pool", "duplicates", "junctions")
        return [f"--{name}" for name in names if getattr(self, name) != getattr(ReadOptions, name)]


def split_region(region: str) -> tuple[str, int, int]:
    """The chromosome, start and end of `CHROM:FIRST-LAST`, whose bases count from 1."""
    found = re.fullmatch(r"(.+):([0-9][0-9,]{0,18})-([0-9][0-9,]{0,18})", region)
    if not found:
        return region, 0, 1 << 31
    first, last = (int(number.replace(",", "")) for number in found.groups()[1:])
    if not 1 <= first <= last:
        raise UsageError(f"--region {region}: bases count from 1, and the first comes first.")
    return found[1], min(first - 1, 1 << 31), min(last, 1 << 31)
