"""The summary of a finished run, on standard error."""

import sys
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from typing import TYPE_CHECKING

from flowbatch.api.reporting import counted, omissions
from flowbatch.display.progress import clock

if TYPE_CHECKING:
    from flowbatch.api.reporting import Result

Line = tuple[str, str]
"""Text, and its style on a terminal."""

_SHOWN_SAMPLES, _SHOWN_FATES = 12, 3
_STYLES = {"optimal": "green", "complete": "green", "invalid": "red", "infeasible": "red"}


def show_summary(result: "Result", seconds: float | None = None) -> None:
    """Show the genes by status, the tables' sizes, the time, and whatever needs attention."""
    lines = [
        ("".join(letter if letter.isprintable() else " " for letter in text), style)
        for text, style in _lines(result, result.run["seconds"] if seconds is None else seconds)
    ]
    with suppress(OSError):
        if not sys.stderr.isatty():
            print(*(text for text, _ in lines), sep="\n", file=sys.stderr)
            return
        from rich.console import Console
        from rich.text import Text

        console = Console(stderr=True)
        for text, style in lines:
            console.print(Text(text, style))


def _lines(result: "Result", seconds: float) -> Iterator[Line]:
    if result.task == "assemble" and "transcripts" in result.run["notes"]:
        yield from _assembly(result, seconds)
        return
    if result.task == "quantify":
        yield from _quantification(result, seconds)
        return
    sizes = dict(result.run["tables"])
    n_genes = sizes.pop("genes")
    made = "".join(f", {counted(size, name)}" for name, size in sizes.items())
    place = f" -> {result.path}" if result.path else ""
    yield f"{result.task}: {counted(n_genes, 'genes')}{made} in {clock(seconds)}{place}", "bold"
    width = len(f"{n_genes:,}")
    for status, count in result.counts.items():
        # Rounding must not show 100% beside genes of another status.
        share = count / n_genes if count == n_genes else min(max(count / n_genes, 1e-4), 0.9999)
        yield f"  {status:<10} {count:>{width},}  {share:>7.2%}", _STYLES.get(status, "yellow")
    if count := result.run["notes"]["null_ended_rows"]:
        yield f"{counted(count, 'null-ended rows')} read as starts and ends of paths.", ""
    yield from _notes(result, "yellow")


def _assembly(result: "Result", seconds: float) -> Iterator[Line]:
    """Every assembled locus is `feasible`, so only the others are counted."""
    notes, n_loci = result.run["notes"], result.run["tables"]["genes"]
    found = counted(notes["transcripts"], "transcripts")
    found += f" in {len(notes['samples']):,} samples" * (len(notes["samples"]) > 1)
    place = f" -> {result.path / 'transcripts.gtf'}" if result.path else ""
    yield f"assemble: {found}, in {clock(seconds)}{place}", "bold"
    if n_known := notes["guide_transcripts"]:
        yield f"  {n_known:,} are the guide's, and {notes['transcripts'] - n_known:,} are new", ""
        if (share := notes.get("false_share")) is not None:
            yield f"  {share:.0%} of the new spliced ones are expected to be false", ""
    for status, count in result.counts.items():
        if status != "feasible":
            yield f"  {count:,} of {n_loci:,} loci are {status}", _STYLES.get(status, "yellow")
    yield from _fates(result, {})
    yield from ((text, "yellow") for text in notes["unplaced"])
    yield from _notes(result, "")


def _quantification(result: "Result", seconds: float) -> Iterator[Line]:
    samples = result.run["notes"]["samples"]
    given = counted(result.run["tables"]["transcripts"], "transcripts")
    place = f" -> {result.path}" if result.path else ""
    yield (
        f"quantify: {given} in {counted(len(samples), 'samples')}, in {clock(seconds)}{place}",
        "bold",
    )
    libraries = {}
    for name, own in samples.items():
        kind = "long" if own["reads"] == "long" else "paired" if own["paired"] else "single"
        sense = "" if own["sense"] is None else f" ({own['sense']:.0%} sense)"
        libraries[name] = f" Library: {kind} reads, {own['library']}{sense}"
    yield from _fates(result, libraries)
    yield from ((text, "yellow") for text in result.run["notes"]["notices"])


def _fates(result: "Result", more: dict[str, str]) -> Iterator[Line]:
    """Each sample's share that was counted, and its largest other fates. Of many, the worst."""
    samples: dict[str, Counter[str]] = {}
    for sample, fate, size in result.read("fates").rows() if result.has("fates") else ():
        samples.setdefault(sample, Counter())[fate] = size
    shares = {name: own["counted"] / (own.total() or 1) for name, own in samples.items()}
    shown = sorted(shares, key=shares.__getitem__)[:_SHOWN_SAMPLES]
    for name, own in ((name, own) for name, own in samples.items() if name in shown):
        total, _ = own.total(), own.pop("counted", 0)
        share = min(shares[name], 0.999) if own else shares[name]
        line = f"  {name}: {share:.1%} of {counted(round(total), 'fragments')} counted"
        others = ", ".join(f"{fate} {n / total:.1%}" for fate, n in own.most_common(_SHOWN_FATES))
        yield line + f" ({others})" * bool(others) + "." + more.get(name, ""), ""
    if n_left := len(samples) - len(shown):
        yield f"  The other {n_left:,} have a larger share counted: see the table fates.", ""


def _notes(result: "Result", style: str) -> Iterator[Line]:
    notes = result.run["notes"]
    yield from ((text, style) for text in omissions(notes))
    for status, count in result.counts.items():
        if messages := notes["examples"].get(status):
            heading = status.capitalize() + ", for example" * (count > len(messages))
            yield f"{heading}:", _STYLES.get(status, "yellow")
            yield from ((f"  {message}", "") for message in messages)
