"""Strand tags from an annotation, for a peer that drops spliced reads without one."""

from pathlib import Path

import pysam

from bench.aligned import read_transcripts


def add_strand_tags(bam: Path, annotation: Path, tagged: Path) -> None:
    """Give `XS` to each spliced read that overlaps transcripts of one strand only."""
    chrom, transcripts = read_transcripts(annotation)
    spans = [(each.exons[0][0], each.exons[-1][1], each.strand) for each in transcripts]
    with (
        pysam.AlignmentFile(str(bam)) as reads,
        pysam.AlignmentFile(str(tagged), "wb", template=reads) as out,
    ):
        for read in reads:
            if read.reference_name == chrom and "N" in (read.cigarstring or ""):
                strands = {
                    strand
                    for start, end, strand in spans
                    if start < read.reference_end and read.reference_start < end
                }
                if len(strands) == 1:
                    read.set_tag("XS", strands.pop(), "A")
            out.write(read)
