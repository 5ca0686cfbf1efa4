"""What an import or export did, and everything that it left out."""

from collections.abc import Callable
from dataclasses import dataclass, field


@dataclass
class Skipped:
    """The things left out for one reason."""

    count: int
    example: str


@dataclass
class Report:
    """What an import or export wrote, and what it left out."""

    counts: dict[str, int] = field(default_factory=dict)
    """How many of each thing were written: "genes", "edges", "transcripts" and so on."""
    skipped: dict[str, Skipped] = field(default_factory=dict)
    """What was left out, by reason."""
    remarks: list[str] = field(default_factory=list)
    """Choices that were made for the user."""
    spell: Callable[[str], str] = field(default=str, repr=False, compare=False)

    @property
    def summary(self) -> str:
        """The counts in words."""
        sizes = self.counts.items()
        return ", ".join(f"{n:,} {things[:-1] if n == 1 else things}" for things, n in sizes)

    @property
    def notices(self) -> list[str]:
        """The remarks and the reasons for skipping, one line each."""
        lines = self.remarks + [
            f"Skipped {reason}: {skipped.count:,} (first: {skipped.example})."
            for reason, skipped in self.skipped.items()
        ]
        return list(map(self.spell, lines))

    def count(self, thing: str, number: int) -> None:
        """Add to a count."""
        self.counts[thing] = self.counts.get(thing, 0) + number

    def skip(self, reason: str, number: int, example: str) -> None:
        """Record things that were left out. The reason is a plural: "graphs without edges"."""
        if number:
            self.skipped.setdefault(reason, Skipped(0, example)).count += number

    def notice(self, remark: str) -> None:
        """Record a remark, once."""
        if remark not in self.remarks:
            self.remarks.append(remark)
