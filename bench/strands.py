"""Strand tags from an annotation, for a peer that drops spliced reads without one."""

from collections import defaultdict
from pathlib import Path

import polars as pl
import pysam


def add_strand_tags(bam: Path, annotation: Path, tagged: Path) -> None:
    """Give `XS` to each spliced read that overlaps transcripts of one strand only."""
    rows = pl.read_csv(
        annotation,
        separator="\t",
        has_header=False,
        comment_prefix="#",
        quote_char=None,
        infer_schema=False,
    )
    spans = defaultdict(list)
    for chrom, _, kind, start, end, _, strand, *_ in rows.iter_rows():
        if kind == "transcript":
            spans[chrom].append((int(start) - 1, int(end), strand))
    with (
        pysam.AlignmentFile(str(bam)) as reads,
        pysam.AlignmentFile(str(tagged), "wb", template=reads) as out,
    ):
        for read in reads:
            if "N" in (read.cigarstring or ""):
                strands = {
                    strand
                    for start, end, strand in spans[read.reference_name]
                    if start < read.reference_end and read.reference_start < end
                }
                if len(strands) == 1:
                    read.set_tag("XS", strands.pop(), "A")
            out.write(read)
