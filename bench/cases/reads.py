"""Importing alignments: time and memory beside StringTie, and what the graphs hold."""

from itertools import cycle
from pathlib import Path

from bench.chains import junction_reads, shares, supported_chains
from bench.harness import Bench, case
from bench.runs import GIB, Outcome

ALIGNMENTS = 10_000_000


def simulated(bench: Bench, n_alignments: int) -> Path:
    """Alignments to human chromosome 1."""
    options = "--alignments", n_alignments // bench.every, "--seed", 7
    annotation = bench.file("annotations/human_chr1.gtf.gz")
    return bench.made(f"chr1-short-{n_alignments}", "simulate", annotation, *options)


def chr17(bench: Bench, name: str, size: int, *options: object) -> Path:
    """Alignments to human chromosome 17, on which nothing was fitted or tuned."""
    words = (
        "simulate",
        bench.file("annotations/human_chr17.gtf.gz"),
        "--alignments",
        size // bench.every,
        "--seed",
        7,
    )
    return bench.made(f"chr17-{name}", *words, *options)


@case
def import_bam(bench: Bench) -> Outcome:
    """`import` of 10 million simulated short alignments, beside all of `stringtie -p 2`"""
    bam = simulated(bench, ALIGNMENTS) / "reads.bam"
    ours = bench.flowbatch("import", bam, "--workers", 2)
    peer = bench.peer("stringtie", "-p", 2, bam, "-o", "out", label="StringTie")
    targets = {"a third of its time": ours.within(1 / 3, peer), "1 GiB": ours.memory <= GIB}
    return Outcome(ours, [peer], targets)


@case
def import_bam_scaling(bench: Bench) -> Outcome:
    """The same import, beside one of a tenth of the reads"""
    small, large = (
        bench.flowbatch("import", simulated(bench, size) / "reads.bam", "--workers", 2)
        for size in (ALIGNMENTS // 10, ALIGNMENTS)
    )
    targets = {
        "at most 11 times the time": large.within(11, small),
        "at most 1.3 times the memory": large.memory <= 1.3 * small.memory,
    }
    return Outcome(large, [small.saying("1 million alignments")], targets)


def cohort(bench: Bench, n_samples: int) -> list[Path]:
    """Ten simulated samples of 500,000 alignments, under as many names as it takes."""
    options = "--alignments", 500_000 // bench.every, "--samples", 10, "--seed", 7
    made = bench.made(
        "chr1-cohort", "simulate", bench.file("annotations/human_chr1.gtf.gz"), *options
    )

    def link(folder: Path) -> None:
        folder.mkdir()
        for number, bam in zip(range(n_samples), cycle(sorted(made.glob("*.bam")))):
            (folder / f"{number:03}.bam").hardlink_to(bam)

    return sorted(bench.prepared(f"chr1-cohort-{n_samples}", link).iterdir())


def _chains(bench: Bench, truth: Path) -> Outcome:
    ours = bench.flowbatch("import", truth / "reads.bam")
    chains = supported_chains(truth, junction_reads(truth / "reads.bam"))
    inside, whole = shares(ours.output, chains)
    answer = (
        f"of {len(chains):,} chains, {inside:.1%} in a graph; {whole:.1%} from start to end, "
        f"{shares(ours.output, chains, hints=False)[1]:.1%} without hints"
    )
    targets = {"97% in a graph": inside >= 0.97, "80% from start to end": whole >= 0.8}
    return Outcome(ours.saying(answer), [], targets)


@case
def graphs_short(bench: Bench) -> Outcome:
    """True chains with 3 reads on every junction, in the graphs of chromosome 17"""
    return _chains(bench, chr17(bench, "short", 2_000_000))


@case
def graphs_long(bench: Bench) -> Outcome:
    """The same, for 150,000 nanopore reads"""
    return _chains(bench, chr17(bench, "nanopore", 150_000, "--reads", "long"))
