"""The command `import`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer.core import TyperCommand

import flowbatch
from flowbatch.cli.shared import Column, Overwrite, Quiet, Scheduler, as_given, passed_on

if TYPE_CHECKING:
    from flowbatch.api.reporting import Report


def option(flag: str, metavar: str, text: str) -> Any:
    """An option whose help states its default, if it has one."""
    return typer.Option(flag, metavar=metavar, help=text, show_default=False)


class ImportCommand(TyperCommand):
    """Lets an option that takes files be followed by all that the shell makes of a glob."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        """Parse the arguments, with such an option repeated before each of its files."""
        options = [each for each in self.params if each.param_type_name == "option"]
        valued = {flag for each in options for flag in each.opts if not vars(each)["is_flag"]}
        return super().parse_args(ctx, _with_repeated_flags(args, valued))


def _with_repeated_flags(args: list[str], valued: set[str]) -> list[str]:
    """`--abundance A B` as `--abundance A --abundance B`, wherever B cannot be a FILE."""
    flags = [word.partition("=")[0] for word in args]
    followers: dict[int, str] = {}
    flag, is_value, has_file = "", False, False
    for at, word in enumerate(args):
        if is_value:
            is_value = False
        elif word == "--":
            has_file = True
            break
        elif word.startswith("-"):
            flag, is_value = flags[at], word in valued
        elif flag == "--abundance":
            followers[at] = flag
        # Graphs may alternate with their side files, and a quoted glob names one for each.
        elif flag in ("--truth", "--constraints") and has_file and flags.count(flag) == 1:
            if not set("*?[") & set("".join(args[flags.index(flag) : at])):
                followers[at] = flag
        else:
            has_file = True
    if followers and not has_file:
        followers.popitem()
    return [
        part
        for at, word in enumerate(args)
        for part in ([followers[at], word] if at in followers else [word])
    ]


Reads = Annotated[
    str,
    option("--reads", "auto|short|long", "For alignments: the kind of reads.  [default: auto]"),
]
Library = Annotated[
    str,
    option(
        "--library",
        "KIND",
        "unstranded, forward, or reverse as with dUTP.  [default: auto]",
    ),
]
Genome = Annotated[
    str | None,
    option("--genome", "FASTA", "Gives junctions their motifs, and CRAM its reference."),
]
Guide = Annotated[
    str | None, option("--guide", "ANNOTATION", "Known transcripts, as GTF, GFF3 or BED12.")
]
Region = Annotated[
    str | None, option("--region", "CHROM[:A-B]", "Only the alignments that overlap this.")
]
Duplicates = Annotated[
    str, option("--duplicates", "count|skip", "Records marked as duplicates.  [default: count]")
]
Junctions = Annotated[
    str,
    option(
        "--junctions",
        "auto|aligned",
        "With --genome, auto also infers junctions that no read crosses.  [default: auto]",
    ),
]
CellTag = Annotated[
    str | None, option("--cell-tag", "TAG", "The tag with the cell barcode. Gives the table cells.")
]
UmiTag = Annotated[
    str | None, option("--umi-tag", "TAG", "The tag with the UMI. Counts molecules, not reads.")
]
Barcodes = Annotated[
    str | None, option("--barcodes", "FILE", "Only these cells. A second column groups them.")
]
Assignments = Annotated[
    bool, typer.Option("--assignments", help="Write every read's fate and transcripts.")
]


def import_(
    files: Annotated[
        list[str],
        typer.Argument(metavar="FILE...", help="What to import. Several make several samples."),
    ],
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="DATASET", help="The folder to write.")
    ],
    abundance: Annotated[
        list[str] | None,
        option(
            "--abundance",
            "FILE",
            "For an annotation: Salmon, kallisto or RSEM output, a two-column table, a matrix of "
            "samples or a GTF. Several files make a cohort.",
        ),
    ] = None,
    measure: Annotated[
        str | None,
        option(
            "--measure",
            "NAME",
            "The column or attribute with the abundance; none gives each transcript 1.  "
            "[default: TPM, in a GTF also FPKM or cov]",
        ),
    ] = None,
    id_column: Annotated[
        str | None,
        option("--id-column", "NAME", "The column of --abundance with the transcripts' ids."),
    ] = None,
    truth: Annotated[
        list[str] | None, option("--truth", "FILE", "For each text graph file: its true paths.")
    ] = None,
    constraints: Annotated[
        list[str] | None,
        option("--constraints", "FILE", "For each text graph file: its subpaths."),
    ] = None,
    min_nodes: Annotated[int, option("--min-nodes", "N", "Leave out genes with fewer nodes.")] = 0,
    min_transcripts: Annotated[
        int, option("--min-transcripts", "N", "Leave out genes with fewer transcripts.")
    ] = 0,
    column: Column = None,
    decimal: Annotated[
        str | None, option("--decimal", ".|,", "The decimal mark, where a table leaves it open.")
    ] = None,
    encoding: Annotated[
        str | None,
        option("--encoding", "NAME", "The code page, if not Unicode.  [default: cp1252]"),
    ] = None,
    parallel_edges: Annotated[
        bool, typer.Option("--parallel-edges", help="Let a text graph repeat a pair of nodes.")
    ] = False,
    skip_invalid: Annotated[
        bool,
        typer.Option("--skip-invalid", help="Skip and count broken lines and invalid abundances."),
    ] = False,
    reads: Reads = "auto",
    library: Library = "auto",
    genome: Genome = None,
    guide: Guide = None,
    region: Region = None,
    duplicates: Duplicates = "count",
    junctions: Junctions = "auto",
    pool: Annotated[
        bool, typer.Option("--pool", help="Build graphs from all samples' alignments together.")
    ] = False,
    workers: Annotated[
        int | None, option("--workers", "N", "Threads for alignments.  [default: all cores]")
    ] = None,
    scheduler: Scheduler = None,
    overwrite: Overwrite = False,
    quiet: Quiet = False,
) -> None:
    """Turn alignments, text graphs, edge tables or an annotation into a dataset.

    It reads sorted BAM, SAM and CRAM, junctions with a bedGraph, the text graphs of Catfish,
    Toboggan, Coaster, MFD-ILP and flowpaths, edge tables as CSV or TSV, and GTF, GFF3 and BED12,
    plain or compressed. The content decides the format.

    Examples:
      flowbatch import sample.bam --guide genes.gtf -o sample
      flowbatch import bams/*.bam --pool -o cohort
      flowbatch import sample.graph.gz -o sample
      flowbatch import edges.csv --column flow=coverage -o sample
      flowbatch import genes.gtf --abundance salmon/*/quant.sf -o cohort
    """
    options = passed_on(locals())
    from flowbatch.display.progress import show_progress

    with show_progress(quiet) as progress:
        report = flowbatch.import_files(**options, progress=progress)
    show_report(report, output, quiet)


def show_report(report: "Report", output: object, quiet: bool) -> None:
    """Say what was written, and what was left out."""
    if not quiet:
        typer.echo(
            "\n".join([f"Wrote {as_given(output)}: {report.summary}.", *report.notices]), err=True
        )
