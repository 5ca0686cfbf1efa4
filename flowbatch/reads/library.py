"""What kind of reads a file has, and which strand they come from."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain, islice

import numpy as np

from flowbatch.kernels.jit import Ints
from flowbatch.kernels.reads import fragments as tallied
from flowbatch.kernels.reads.layout import (
    ALTERNATIVE,
    END,
    FLAGS,
    FORWARD,
    HITS,
    LENGTH,
    LONG,
    MATE,
    MINUS,
    NAME,
    PAIRED,
    PLUS,
    SECOND,
    SHARES,
    SIZE,
    START,
    Alignments,
)
from flowbatch.reads import splicing
from flowbatch.reads.axis import distinct
from flowbatch.reads.bundles import joined, split
from flowbatch.reads.genome import Genome
from flowbatch.reads.guide import Guide
from flowbatch.reads.options import ReadOptions

SPLICED_SAMPLE = 20_000
MAX_SAMPLE = 1_000_000
"""The library is judged by the alignments up to so many spliced ones, or at most so many."""
ENOUGH_JUNCTIONS = 500
"""If those have fewer, as when the first gene is deep, splice sites are learned from more."""
LONGEST_SHORT = 310
MIN_VOTES = 10
STRANDED = 0.85
"""The least share of spliced reads that agree, in a stranded library."""
UNSTRANDED = 0.7
"""With no more than this share, and ten times `MIN_VOTES`, a library is surely unstranded."""


@dataclass(frozen=True)
class Library:
    """How a sample's reads are taken."""

    is_long: bool = False
    is_paired: bool = False
    strandedness: str = "unstranded"
    read_length: int = 100
    reason: str = "by default"
    """Where `strandedness` comes from, for the summary."""
    n_reads: int = 0
    """The alignments that it was judged by, and their bases."""
    n_bases: int = 0
    has_one_mate: bool = False
    """Whether the first or the second mates were filtered out."""
    has_primaries: bool = False
    """Whether a read with several alignments may be primary at each."""
    sense: float | None = None
    """The share of first reads across junctions that lie on the gene's strand."""
    doubts: Sequence[str] = ()
    """What in the reads speaks against the options or the aligner's tags."""
    site_letters: Sequence[int] = ()
    """With a genome, this and the next two are what `splicing.py` makes of its first reads."""
    mate_gap: Sequence[int] = ()
    shortest_intron: int = 0

    @property
    def forward(self) -> int:
        """The strand of a fragment whose first read lies on the plus strand, or 0 if not known."""
        return {"forward": PLUS, "reverse": MINUS}.get(self.strandedness, 0)

    @property
    def flags(self) -> int:
        """What the blocks of its alignments carry."""
        return self.forward << FORWARD | LONG * self.is_long | SHARES * self.has_primaries


def detect_library(
    chunks: Iterator[Alignments], options: ReadOptions, genome: Genome | None, guide: Guide | None
) -> tuple[Library, Iterator[Alignments]]:
    """The library by the first alignments, and all alignments again."""
    seen: list[Alignments] = list(islice(chunks, 1))
    if not seen:
        return Library(options.reads == "long"), chunks
    sample, tallies = _first_alignments(seen, chunks, SPLICED_SAMPLE)
    lengths = np.sort(sample.rows[:, LENGTH])
    is_paired = bool((sample.blocks[:, FLAGS] & PAIRED).any())
    is_long = not is_paired and bool(lengths[len(lengths) * 9 // 10] > LONGEST_SHORT)
    is_long = is_long if options.reads == "auto" else options.reads == "long"
    sense, n_votes = _sense(tallies, genome, guide)
    strandedness, reason = _strandedness(tallies, sense, is_long)
    doubts = _doubts_of_tags(tallies, genome, guide)
    if options.library != "auto":
        is_sure = sense is not None and (
            strandedness != "unstranded"
            or (n_votes >= 10 * MIN_VOTES and max(sense, 1 - sense) <= UNSTRANDED)
        )
        if is_sure and strandedness != options.library:
            doubts.append(
                f"--library {options.library} was obeyed, but the reads look {strandedness}, "
                f"{reason}."
            )
        strandedness, reason = options.library, "as given"
    has_one_mate, has_primaries = _kinds_of_records(sample)
    library = Library(
        is_long,
        is_paired and not has_one_mate,
        strandedness,
        int(lengths.mean()),
        reason,
        len(lengths),
        int(lengths.sum()),
        has_one_mate,
        has_primaries,
        sense,
        doubts,
    )
    if genome:
        if len(tallies) < ENOUGH_JUNCTIONS:
            sample, tallies = _first_alignments(seen, chunks, 10 * SPLICED_SAMPLE)
        library = replace(
            library,
            site_letters=splicing.count_letters(tallies, genome),
            mate_gap=splicing.mate_gap(sample.rows, tallies),
            shortest_intron=splicing.shortest_intron(tallies),
        )
    return library, chain(_taken(seen), chunks)


def _first_alignments(
    seen: list[Alignments], chunks: Iterator[Alignments], most_spliced: int
) -> tuple[Alignments, Ints]:
    """Those up to so many spliced ones, and their junctions. `seen` gets the chunks read."""
    n_spliced = n_rows = 0
    for number, chunk in enumerate(chain(seen[:], chunks)):
        seen[number : number + 1] = [chunk]
        n_spliced += int(np.count_nonzero(chunk.rows[:, SIZE] > 1))
        n_rows += len(chunk.rows)
        if n_spliced >= most_spliced or n_rows >= MAX_SAMPLE:
            break
    first = joined(seen)
    size = np.searchsorted(np.cumsum(first.rows[:, SIZE] > 1), most_spliced) + 1
    sample, _ = split(first, min(int(size), MAX_SAMPLE))
    tallies = tallied.tally_junctions(sample.blocks)
    return sample, tallies[np.lexsort((tallies[:, END], tallies[:, START]))]


def stated_strands(
    tallies: Ints, genome: Genome | None, guide: Guide | None
) -> tuple[Ints, Ints, Ints]:
    """The strands by the guide, else the tags, else the motif; `canonical`; and `in_guide`."""
    start, end = tallies[:, START], tallies[:, END]
    strand = majority(tallies[:, tallied.TAGGED_PLUS], tallies[:, tallied.TAGGED_MINUS])
    canonical, in_guide = np.full(len(start), -1), np.zeros(len(start), bool)
    if genome:
        by_motif, canonical = genome.motifs(start, end)
        strand = np.where(strand > 0, strand, by_motif)
    if guide:
        in_guide, by_guide = guide.strands_of(start, end)
        strand = np.where(by_guide > 0, by_guide, strand)
    return strand, canonical, in_guide


def majority(plus: Ints, minus: Ints) -> Ints:
    """The strand with more votes, or 0 at a tie."""
    return np.where(plus == minus, 0, np.where(plus > minus, PLUS, MINUS))


def _kinds_of_records(sample: Alignments) -> tuple[bool, bool]:
    """`has_one_mate` and `has_primaries`."""
    rows = sample.rows
    flags = sample.blocks[np.cumsum(rows[:, SIZE]) - 1, FLAGS]
    is_second, has_mate = flags & SECOND > 0, rows[:, MATE] >= 0
    reads = (rows[:, NAME] ^ is_second)[(rows[:, HITS] > 1) & (flags & ALTERNATIVE == 0)]
    n_distinct, n_seconds = len(distinct(reads)), np.count_nonzero(is_second & has_mate)
    has_one_mate = has_mate.any() and n_seconds in (0, np.count_nonzero(has_mate))
    return bool(has_one_mate), are_many_repeats(len(reads) - n_distinct, n_distinct)


def are_many_repeats(n_repeats: int, n_names: int) -> bool:
    """Whether so many further primary alignments of so many names are more than accidents."""
    return n_repeats > 2 + n_names // 100


def _taken(chunks: list[Alignments]) -> Iterator[Alignments]:
    while chunks:
        yield chunks.pop(0)


def _doubts_of_tags(tallies: Ints, genome: Genome | None, guide: Guide | None) -> list[str]:
    """A warning if the tags give a third of the junctions the wrong strand."""
    start, end = tallies[:, START], tallies[:, END]
    votes = tallies[:, [tallied.TAGGED_PLUS, tallied.TAGGED_MINUS]]
    if genome:
        witness, known = "the splice motifs of --genome", genome.motifs(start, end)[0]
    elif guide:
        witness, known = "the annotation", guide.strands_of(start, end)[1]
    else:
        return []
    tagged = majority(*votes.T)
    is_judged = (tagged > 0) & (known > 0)
    is_wrong = is_judged & (tagged != known)
    if votes[is_wrong].sum() < MIN_VOTES or 3 * is_wrong.sum() < is_judged.sum():
        return []
    return [
        f"the strand tags (XS or ts) contradict {witness} at {is_wrong.sum():,} of "
        f"{is_judged.sum():,} junctions, so genes may be on the wrong strand. Check the library "
        "type that the aligner was given, as by HISAT2's option rna-strandness."
    ]


def _sense(tallies: Ints, genome: Genome | None, guide: Guide | None) -> tuple[float | None, int]:
    """`Library.sense` if enough reads tell, and their number."""
    strand = stated_strands(tallies, genome, guide)[0]
    reads, on_minus = tallies[:, tallied.READS], tallies[:, tallied.REVERSEDS]
    n_votes = int(reads[strand > 0].sum())
    n_sense = int(np.where(strand == MINUS, on_minus, reads - on_minus)[strand > 0].sum())
    return n_sense / n_votes if n_votes >= MIN_VOTES else None, n_votes


def _strandedness(tallies: Ints, sense: float | None, is_long: bool) -> tuple[str, str]:
    if sense is not None:
        reason = f"as {sense:.0%} of first reads across junctions lie on the gene's strand"
        if max(sense, 1 - sense) < STRANDED:
            return "unstranded", reason
        return "forward" if sense > 0.5 else "reverse", reason
    reads, on_minus = tallies[:, tallied.READS], tallies[:, tallied.REVERSEDS]
    # The chance that two reads across one junction lie the same way round.
    n_pairs = (reads * (reads - 1.0)).sum()
    agreement = 1 - (2.0 * on_minus * (reads - on_minus)).sum() / max(n_pairs, 1)
    if n_pairs and agreement >= STRANDED and is_long:
        return "forward", "as the reads across a junction lie the same way round"
    if n_pairs >= 10 * MIN_VOTES and agreement >= STRANDED:
        return "unstranded", (
            "although they look stranded: which way round takes --library, --genome or --guide"
        )
    return "unstranded", "as too few spliced reads have a known strand to tell"
