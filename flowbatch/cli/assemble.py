"""The `assemble` command."""

from typing import Annotated, Any

import typer

import flowbatch
from flowbatch.cli.files import (
    Assignments,
    Barcodes,
    CellTag,
    Duplicates,
    Genome,
    Guide,
    Junctions,
    Library,
    Reads,
    Region,
    UmiTag,
    option,
)
from flowbatch.cli.shared import Output, passed_on, task_command
from flowbatch.options import MIN_CONFIDENCE

_MIN_CONFIDENCE = (
    "Report transcripts with at least this confidence.  "
    "[default: {short} for short reads, {first} for a locus's best; "
    "{long} for long reads, {lone} for a single one]"
).format_map(MIN_CONFIDENCE)


@task_command
def assemble(
    source: Annotated[
        list[str],
        typer.Argument(
            metavar="IN...", help="Sorted alignments, one file a sample; or their imported dataset."
        ),
    ],
    output: Output,
    guide: Guide = None,
    pool: Annotated[
        bool, typer.Option("--pool", help="One set of transcripts from all samples' reads.")
    ] = False,
    min_confidence: Annotated[
        float | None, option("--min-confidence", "P", _MIN_CONFIDENCE)
    ] = None,
    id_prefix: Annotated[
        str | None, option("--id-prefix", "TEXT", "Name new transcripts TEXT plus their stable_id.")
    ] = None,
    reads: Reads = "auto",
    library: Library = "auto",
    genome: Genome = None,
    region: Region = None,
    duplicates: Duplicates = "count",
    junctions: Junctions = "auto",
    cell_tag: CellTag = None,
    umi_tag: UmiTag = None,
    barcodes: Barcodes = None,
    assignments: Assignments = False,
    **run: Any,
) -> "flowbatch.Result":
    """Assemble transcripts from RNA-seq alignments.

    OUT gets transcripts.gtf, and tables with each transcript's count, TPM and confidence.

    Examples:
      flowbatch assemble sample.bam -o out
      flowbatch assemble bams/*.bam --guide genes.gtf --pool -o out
    """
    return flowbatch.assemble(**passed_on(locals()))
