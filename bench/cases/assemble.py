"""`assemble` beside StringTie on the same reads, both with default options and no guide.

The trees were fitted on neither these annotations nor these reads. Human chromosome 1 serves only
for timing. `real.py` has the real reads, but for pools.
"""

import shutil
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import polars as pl

import flowbatch as fb
from bench import aligned
from bench.cases.reads import ALIGNMENTS, chr17, cohort, simulated
from bench.harness import Bench, Unavailable, case
from bench.real import held_out
from bench.runs import GIB, Outcome, Run
from bench.strands import add_strand_tags

_PROFILES = "annotations/human_chr17.tpm.tsv.gz"
_LEAST_IN_A_FIFTH = 30


class Score(NamedTuple):
    """Of a GTF's intron chains."""

    matching: int
    predicted: int
    spearman: float | None
    miscalibration: float | None
    """The widest gap between confidence and truth, in any fifth of the scale."""

    @property
    def precision(self) -> float:
        """The share that match."""
        return self.matching / max(self.predicted, 1)

    def beats(self, peer: "Score", factor: float) -> bool:
        """Whether it has so many times the peer's matches, at no lower precision."""
        return self.matching >= factor * peer.matching and self.precision >= peer.precision

    def __str__(self) -> str:
        text = f"{self.matching:,} of {self.predicted:,} ({self.precision:.0%})"
        return text + (f"; TPM {self.spearman:.2f}" if self.spearman else "")


def score(gtfs: Sequence[Path], truth: Path) -> Score:
    """Several GTFs count together, with each chain once."""
    scores = fb.evaluate(list(gtfs), truth)
    values = dict(scores.summary.filter(unit="chains", group="all")["metric", "value"].rows())
    fifths = scores.calibration.filter(
        pl.col("count") >= _LEAST_IN_A_FIFTH, unit="chains", group="all"
    )
    gap = fifths.select((pl.col("confidence") - pl.col("share_true")).abs().max()).item()
    return Score(int(values["matching"]), int(values["predicted"]), values.get("spearman"), gap)


def stringtie(bench: Bench, bam: Path, long: bool, *options: object) -> Run:
    """Its run, without which a case is skipped."""
    words = "-p", 2, *["-L"] * long, *options, bam, "-o", "out"
    peer = bench.peer("stringtie", *words, label="StringTie")
    if not peer.done:
        raise Unavailable("needs stringtie: put it on PATH, or use --peer stringtie=PROGRAM")
    return peer


def with_floor(bench: Bench, ours: Run, bam: Path) -> Run:
    """The run with the time that it takes only to inflate its input and write its output."""
    return bench.with_floor(ours, "alignments", bam, ours.output, 2)


def _gtf(ours: Run) -> list[Path]:
    return [ours.output / "transcripts.gtf"]


def _compared(ours: Run, peers: Sequence[Run], truth: Path, factor: float) -> Outcome:
    own, theirs = score(_gtf(ours), truth), [score([peer.output], truth) for peer in peers]
    targets = {f"{factor:g} times its chains": all(own.beats(peer, factor) for peer in theirs)}
    if own.spearman and theirs[0].spearman:
        targets["TPM as near the truth"] = own.spearman >= theirs[0].spearman
    peers = [peer.saying(str(each)) for peer, each in zip(peers, theirs, strict=True)]
    return Outcome(ours.saying(str(own)), peers, targets)


def _on_simulated(bench: Bench, bam: Path, truth: Path, long: bool = False) -> Outcome:
    ours = bench.flowbatch("assemble", bam, "--workers", 2)
    outcome = _compared(ours, [stringtie(bench, bam, long)], truth, 1.15)
    every = ours.folder / "every"
    fb.assemble(ours.output / "dataset", every, min_confidence=0, quiet=True)
    gap = score([every / "transcripts.gtf"], truth).miscalibration or 0.0
    answer = f"{outcome.ours.answer}; confidence within {gap:.2f}"
    return replace(outcome, ours=ours.saying(answer))


@case
def simulated_short(bench: Bench) -> Outcome:
    """Human chromosome 17, 2 million short reads from `simulate`"""
    truth = chr17(bench, "short", 2_000_000)
    return _on_simulated(bench, truth / "reads.bam", truth)


@case
def simulated_profile(bench: Bench) -> Outcome:
    """The same with a real sample's abundances"""
    truth = chr17(bench, "real", 2_000_000, "--abundance", bench.file(_PROFILES), "--samples", 1)
    return _on_simulated(bench, truth / "reads.bam", truth)


@case
def simulated_nanopore(bench: Bench) -> Outcome:
    """Chromosome 17, 150,000 nanopore reads from `simulate`"""
    truth = chr17(bench, "nanopore", 150_000, "--reads", "long")
    return _on_simulated(bench, truth / "reads.bam", truth, long=True)


@case
def simulated_pacbio(bench: Bench) -> Outcome:
    """The same with PacBio reads"""
    truth = chr17(bench, "pacbio", 150_000, "--reads", "long", "--platform", "pacbio")
    return _on_simulated(bench, truth / "reads.bam", truth, long=True)


def _aligned(bench: Bench, size: int, long: bool) -> Outcome:
    if not all(map(shutil.which, ["samtools", "minimap2" if long else "hisat2"])):
        raise Unavailable("needs samtools, hisat2 and minimap2 on PATH")
    files = (bench.file(f"reads/airway_chr1/{name}") for name in ("annot.gtf.gz", "genome.fa.gz"))
    make = partial(aligned.simulate, *files, size=size // bench.every, long=long)
    folder = bench.prepared(f"aligned-{size}", make)
    return _on_simulated(bench, folder / "reads.bam", folder / "truth.gtf", long)


@case
def hisat2_short(bench: Bench) -> Outcome:
    """A second simulator on chromosome 1's first 10 Mb: 600,000 short reads, aligned by HISAT2"""
    return _aligned(bench, 600_000, long=False)


@case
def minimap2_long(bench: Bench) -> Outcome:
    """The same with 20,000 nanopore reads, aligned by minimap2"""
    return _aligned(bench, 20_000, long=True)


def _bams(bench: Bench, name: str) -> list[Path]:
    return sorted(bench.file(f"reads/{name}").glob("*.bam"))


def merged_bam(bench: Bench, name: str, bams: Sequence[Path]) -> Path:
    """The files as one."""
    import pysam

    return bench.prepared(f"{name}.bam", lambda path: pysam.merge("-f", *map(str, [path, *bams])))


def _pooled(
    bench: Bench, name: str, bams: Sequence[Path], truth: Path, factor: float, tag: bool = False
) -> Outcome:
    """With `tag`, StringTie alone gets the reads with the strands of the truth."""
    weights = held_out("human") if truth.is_file() else None
    ours = bench.flowbatch("assemble", *bams, "--pool", "--workers", 2, environment=weights)
    if tag:
        bams = [
            bench.prepared(f"{name}-{bam.name}", partial(add_strand_tags, bam, truth))
            for bam in bams
        ]
    at_once = replace(
        stringtie(bench, merged_bam(bench, name, bams), False), tool="StringTie, reads merged"
    )
    apart = [stringtie(bench, bam, False) for bam in bams]
    words = "--merge", "-o", "out", *(run.output for run in apart)
    merged = bench.peer("stringtie", *words, label="StringTie, then `--merge`")
    merged = replace(merged, seconds=merged.seconds + sum(run.seconds for run in apart))
    return _compared(ours, [at_once, merged], truth, factor)


@case
def pool_simulated(bench: Bench) -> Outcome:
    """`--pool`: 8 samples of chromosome 17 with real abundances and 250,000 short reads each"""
    truth = chr17(bench, "eight", 250_000, "--abundance", bench.file(_PROFILES), "--samples", 8)
    return _pooled(bench, "eight", sorted(truth.glob("*.bam")), truth, 1.15)


@case
def pool_airway(bench: Bench) -> Outcome:
    """`--pool`: the three real samples of `airway_chr1`"""
    bams = _bams(bench, "airway_chr1")
    return _pooled(bench, "airway", bams, bams[0].with_name("annot.gtf.gz"), 1)


@case
def pool_airway_8(bench: Bench) -> Outcome:
    """`--pool`: the eight real samples of `airway_8`, whose reads have no strand tags"""
    bams = _bams(bench, "airway_8")
    return _pooled(bench, "airway-8-tagged", bams, bams[0].with_name("annot.gtf.gz"), 1, tag=True)


@case
def assemble_bam(bench: Bench) -> Outcome:
    """`assemble` of 10 million simulated short alignments"""
    bam = simulated(bench, ALIGNMENTS) / "reads.bam"
    ours, peer = bench.flowbatch("assemble", bam, "--workers", 2), stringtie(bench, bam, False)
    targets = {
        "a third of its time": ours.within(1 / 3, peer),
        "a fifth of its time": ours.within(1 / 5, peer),
        "512 MiB": ours.memory <= GIB / 2,
    }
    return Outcome(with_floor(bench, ours.saying(""), bam), [peer], targets)


def _beside_one_worker(bench: Bench, *words: object) -> tuple[Run, Run]:
    one, two = (bench.flowbatch(*words, "--workers", workers) for workers in (1, 2))
    return two.saying(""), one.saying("1 worker")


@case
def assemble_workers(bench: Bench) -> Outcome:
    """`assemble` of the 10 million alignments on two workers, beside one"""
    two, one = _beside_one_worker(bench, "assemble", simulated(bench, ALIGNMENTS) / "reads.bam")
    return Outcome(two, [one], {"1.75 times as fast": two.within(1 / 1.75, one)})


@case
def assemble_cram(bench: Bench) -> Outcome:
    """`assemble` of 2 million alignments in a CRAM without an index, on two workers beside one"""
    import pysam

    bam = chr17(bench, "short", 2_000_000) / "reads.bam"
    words = "-O", "cram,version=3.0,no_ref=1", str(bam), "-o"
    cram = bench.prepared("chr17.cram", lambda to: pysam.view(*words, str(to), catch_stdout=False))
    two, one = _beside_one_worker(bench, "assemble", cram)  # One has htslib's process beside it.
    return Outcome(two, [one], {})


@case
def assemble_pool(bench: Bench) -> Outcome:
    """`assemble --pool` of 100 BAMs with 50 million alignments in all, beside 10 of them"""
    small, large = (
        bench.flowbatch("assemble", *cohort(bench, size), "--pool", "--workers", 2)
        for size in (10, 100)
    )
    targets = {
        "at most 10 times the time": large.within(10, small),
        "at most 1.3 times the memory": large.memory <= 1.3 * small.memory,
    }
    return Outcome(large.saying(""), [small.saying("10 BAMs")], targets)
