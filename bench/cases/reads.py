"""Importing alignments: time and memory beside StringTie, and what the graphs hold."""

from itertools import cycle
from pathlib import Path

from bench.chains import junction_reads, shares, supported_chains
from bench.harness import Bench, case
from bench.runs import GIB, Outcome

ALIGNMENTS = 10_000_000


def simulated(bench: Bench, n_alignments: int, reads: str = "short") -> Path:
    """Alignments to human chromosome 1, on which no rule of the import was tuned."""
    options = "--alignments", n_alignments // bench.every, "--reads", reads, "--seed", 7
    annotation = bench.file("annotations/human_chr1.gtf.gz")
    return bench.made(f"chr1-{reads}-{n_alignments}", "simulate", annotation, *options)


@case
def import_bam(bench: Bench) -> Outcome:
    """`import` of 10 million simulated short alignments, beside all of `stringtie -p 2`"""
    bam = simulated(bench, ALIGNMENTS) / "reads.bam"
    ours = bench.flowbatch("import", bam, "--workers", 2)
    peer = bench.peer("stringtie", "-p", 2, bam, "-o", "out")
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


def _cohort(bench: Bench, n_samples: int) -> list[Path]:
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


@case
def import_pool(bench: Bench) -> Outcome:
    """`import --pool` of 100 BAMs with 50 million alignments in all, beside 10 of them"""
    small, large = (
        bench.flowbatch("import", *_cohort(bench, size), "--pool", "--workers", 2)
        for size in (10, 100)
    )
    targets = {
        "at most 12 times the time": large.within(12, small),
        "2 GiB": large.memory <= 2 * GIB,
    }
    return Outcome(large, [small.saying("10 BAMs")], targets)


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
    """True chains with 3 reads on every junction, in the graphs of 10 million short alignments"""
    return _chains(bench, simulated(bench, ALIGNMENTS))


@case
def graphs_long(bench: Bench) -> Outcome:
    """The same, for 150,000 nanopore reads"""
    return _chains(bench, simulated(bench, 150_000, "long"))
