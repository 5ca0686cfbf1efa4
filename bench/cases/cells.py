"""Cells, molecules and assignments, beside featureCounts with UMI-tools, and IsoQuant."""

import gzip
import shutil
import subprocess
from dataclasses import replace
from pathlib import Path

import polars as pl
import pysam

import flowbatch as fb
from bench.cases.quantify import made, plain, required
from bench.cases.reads import ALIGNMENTS, simulated
from bench.harness import Bench, Unavailable, case
from bench.runs import GIB, Outcome, Run

N_CELLS = 10_000

# Each pair becomes two single reads of one molecule. One second read in 16 has an error in its UMI.
_TAGGING = r"""
BEGIN {
    FS = OFS = "\t"
    for (n = 0; n < 256; n++)
        for (m = 1; m < 256; m *= 4) word[n] = word[n] substr("ACGT", int(n / m) % 4 + 1, 1)
}
/^@/ { print; next }
{
    n = substr($1, 5); second = int($2 / 128) % 2; cell = n % cells; umi = int(n / cells)
    error = second && umi % 16 == 5
    $1 = $1 "_" second; $2 = (int($2 / 16) % 2 != second) * 16 + int($2 / 256) * 256
    $7 = "*"; $8 = $9 = 0
    print $0, "CB:Z:GATTACAG" word[int(cell / 256)] word[cell % 256] "-1",
        "UB:Z:" word[umi % 256 + error] word[int(umi / 256) % 256] word[int(n / 97) % 256]
}
"""


def _quantify(bench: Bench, bam: Path, annotation: Path, *options: object) -> Run:
    run = bench.flowbatch("quantify", bam, "--transcripts", annotation, *options, "--workers", 2)
    assert fb.check(run.output).ok
    return run


def indexed(bench: Bench, bam: Path, name: str = "") -> Path:
    """A copy with an index."""

    def copy(folder: Path) -> None:
        folder.mkdir()
        pysam.sort("-o", str(folder / "reads.bam"), str(bam))
        pysam.index(str(folder / "reads.bam"))

    return bench.prepared(f"indexed-{name or bam.parent.name}", copy) / "reads.bam"


def _agreement(ours: Run, theirs: pl.DataFrame) -> tuple[float, float, str]:
    """Over the pairs of a cell and a gene that either tool has: the ratio of sums, and r."""
    own = ours.table("cells").group_by("cell", gene="gene_id").agg(own=pl.sum("count"))
    both = own.join(theirs, ["cell", "gene"], "full").fill_null(0)
    ratio, likeness = both["own"].sum() / both["count"].sum(), both.select(pl.corr("own", "count"))
    text = f"{both['own'].sum():,.0f}, {ratio:.3f} of the peer's; r = {likeness.item():.4f}"
    return ratio, likeness.item(), text


@case
def cells_dropseq(bench: Bench) -> Outcome:
    """Molecules by gene and cell in `mouse_dropseq`"""
    bam = bench.file("reads/mouse_dropseq/dropseq.bam")
    annotation = plain(bench, bam.with_name("annot.gtf.gz"))
    ours = _quantify(bench, bam, annotation, "--cell-tag", "XC", "--umi-tag", "XM")
    words = "-s", 1, "-R", "BAM", "-a", annotation, "-o", "out", bam
    assigned = required(bench, "featureCounts", *words, label="featureCounts")
    words = "count", "--per-gene", "--gene-tag=XT", "--assigned-status-tag=XS", "--per-cell"
    words += "--extract-umi-method=tag", "--umi-tag=XM", "--cell-tag=XC", "-S", "out", "-I"
    tagged = indexed(bench, assigned.folder / f"{bam.name}.featureCounts.bam")
    peer = required(bench, "umi_tools", *words, tagged, label="featureCounts, UMI-tools")
    theirs = pl.read_csv(peer.output, separator="\t")
    ratio, likeness, text = _agreement(ours, theirs)
    peer = replace(peer, seconds=peer.seconds + assigned.seconds)
    targets = {"within 5% in sum": abs(ratio - 1) <= 0.05, "r of 0.98": likeness >= 0.98}
    return Outcome(ours.saying(text), [peer.saying(f"{theirs['count'].sum():,}")], targets)


def unpacked_genome(bench: Bench, folder: Path) -> Path:
    """That of a set of reads, with an index."""
    packed, name = folder / "genome.fa.gz", f"{folder.name}.fa"
    file = bench.prepared(name, lambda to: to.write_bytes(gzip.decompress(packed.read_bytes())))
    if not file.with_name(f"{name}.fai").exists():
        pysam.faidx(str(file))
    return file


def _isoquant(bench: Bench, bam: Path, annotation: Path, kind: str, *options: object) -> Run:
    genome = unpacked_genome(bench, bam.parent)
    words = "-r", genome, "-g", annotation, "--bam", indexed(bench, bam), "-d", kind, "-o", "out"
    words += "--analysis", "quant", "--large_output", "read_assignments", "--threads", 2
    return required(bench, "isoquant", *words, *options, label="IsoQuant")


def _isoquant_table(run: Run, name: str) -> pl.DataFrame:
    file = next((run.output / "OUT").glob(f"OUT.{name}*"))
    content = gzip.decompress(file.read_bytes()) if file.suffix == ".gz" else file.read_bytes()
    rows = pl.read_csv(content, separator="\t", comment_prefix="# ", quote_char=None)
    return rows.rename(lambda column: column.lstrip("#"))


@case
def cells_kinnex(bench: Bench) -> Outcome:
    """Molecules by gene and cell in `pbmc_kinnex`, beside IsoQuant's reads"""
    bam = bench.file("reads/pbmc_kinnex/pbmc.bam")
    annotation = plain(bench, bam.with_name("annot.gtf.gz"))
    ours = _quantify(bench, bam, annotation, "--cell-tag", "CB", "--umi-tag", "XM")
    peer = _isoquant(bench, bam, annotation, "pacbio", "--read_group", "tag:CB")
    rows = _isoquant_table(peer, "gene_grouped*linear")
    theirs = rows.select(gene=pl.nth(0), cell=pl.nth(1), count=pl.nth(2))
    gap = abs(ours.table("cells")["count"].sum() - ours.table("abundances")["count"].sum())
    peers = [peer.saying(f"{theirs['count'].sum():,.0f}")]
    return Outcome(ours.saying(_agreement(ours, theirs)[2]), peers, {"cells add up": gap < 1e-3})


def _on_known(bench: Bench, bam: Path, annotation: Path, kind: str, truth: pl.DataFrame) -> Outcome:
    """A read's score is its share of its true isoform. IsoQuant's candidates share it evenly."""
    ours = _quantify(bench, bam, annotation, "--assignments")
    peer = _isoquant(bench, bam, annotation, kind)
    theirs = _isoquant_table(peer, "read_assignments").select(
        read="read_id", transcript="isoform_id"
    )
    theirs = theirs.unique().with_columns(share=1 / pl.len().over("read"))
    scores = [
        rows.join(truth, ["read", "transcript"])["share"].sum() / truth.height
        for rows in (ours.table("assignments"), theirs)
    ]
    runs = [run.saying(f"{own:.1%}") for run, own in zip((ours, peer), scores, strict=True)]
    return Outcome(runs[0], runs[1:], {"at least IsoQuant's share": scores[0] >= scores[1]})


def _names(bam: Path) -> pl.DataFrame:
    with pysam.AlignmentFile(str(bam)) as file:
        return pl.DataFrame({"read": [each.query_name for each in file]}).unique()


@case
def assigned_lraa(bench: Bench) -> Outcome:
    """The share of the simulated reads of `lraa_quant_sim` that goes to their true isoform"""
    bam = bench.file("reads/lraa_quant_sim/simulated.bam")
    truth = _names(bam).with_columns(transcript=pl.col("read").str.extract("-(.*)"))
    return _on_known(bench, bam, plain(bench, bam.with_name("annot.gtf.gz")), "pacbio", truth)


@case
def assigned_nanopore(bench: Bench) -> Outcome:
    """The same for 30,000 nanopore reads spelled from human chromosome 1"""
    folder = made(bench, "nanopore")[0]
    origins = pl.read_csv(folder / "origins.tsv", separator="\t")
    truth = _names(folder / "reads.bam").with_columns(
        index=pl.col("read").str.extract(r"^(\d+)\.").cast(pl.Int64)
    )
    truth = truth.join(origins, "index")
    return _on_known(bench, folder / "reads.bam", folder / "annot.gtf", "nanopore", truth)


@case
def cells_bam(bench: Bench) -> Outcome:
    """10 million simulated single reads in 10,000 cells, with and without reading their tags"""
    if not all(map(shutil.which, ["samtools", "awk"])):
        raise Unavailable("needs samtools and awk on PATH")

    def tag(path: Path) -> None:
        line = 'samtools view -h "$1" | awk -v cells="$2" "$3" | samtools view -1 -o "$4"'
        words = simulated(bench, ALIGNMENTS) / "reads.bam", str(N_CELLS), _TAGGING, path
        subprocess.run(["bash", "-o", "pipefail", "-c", line, "-", *words], check=True)

    words = "quantify", bench.prepared("cells.bam", tag), "--workers", 2, "--transcripts"
    words += (plain(bench, bench.file("annotations/human_chr1.gtf.gz")),)
    bulk = replace(bench.flowbatch(*words), tool="flowbatch, without tags")
    ours = bench.flowbatch(*words, "--cell-tag", "CB", "--umi-tag", "UB")
    rows = ours.table("cells")
    text = f"{rows['count'].sum():,.0f} molecules in {rows['cell'].n_unique():,} cells"
    targets = {"at most twice the time": ours.within(2, bulk), "2 GiB": ours.memory <= 2 * GIB}
    return Outcome(ours.saying(text), [bulk], targets)
