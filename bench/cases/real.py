"""`assemble` on real reads beside its peers, all with default options.

flowbatch runs with weights that were fitted without the set's species.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl

import flowbatch as fb
from bench import real
from bench.cases.assemble import Score, merged_bam, stringtie, with_floor
from bench.cases.cells import indexed, unpacked_genome
from bench.harness import Bench, case
from bench.real import SETS, Chain
from bench.runs import Outcome, Run

_LEAST_IN_A_FIFTH = 20


class Reads:
    """One of `SETS`, as one file."""

    def __init__(self, bench: Bench, name: str) -> None:
        self.bench, self.name, self.kind = bench, name, SETS[name]
        self.folder = bench.file(f"reads/{self.kind.folder}")
        bams = sorted(self.folder.glob(self.kind.pattern))
        self.bam = bams[0] if len(bams) == 1 else merged_bam(bench, name, bams)
        self.annotation = self.folder / "annot.gtf.gz"
        self.true = real.chains_in(self.annotation)

    @property
    def genome(self) -> Path:
        """Unpacked and indexed."""
        return unpacked_genome(self.bench, self.folder)

    def assemble(self, *options: object) -> Run:
        """flowbatch's run."""
        words = "assemble", self.bam, *options, "--workers", 2
        return self.bench.flowbatch(*words, environment=real.held_out(self.kind.species))

    def stringtie(self, *options: object) -> Run:
        """Drop-seq reads have no strand tags, so StringTie is told that they are sense."""
        options += ("--fr",) * (self.name == "dropseq")
        return stringtie(self.bench, self.bam, self.kind.is_long, *options)

    def other_peer(self) -> Run | None:
        """Scallop2 or IsoQuant, if it is at hand, with its GTF as `out`."""
        if not self.kind.is_long:
            words = "-i", self.bam, "-o", "out", "--verbose", 0
            run = self.bench.peer("scallop2", *words, label="Scallop2")
            return run if run.done and run.output.exists() else None  # It may refuse with status 0.
        bam = indexed(self.bench, self.bam, self.name)
        words = "-r", self.genome, "--bam", bam, "-d", self.kind.platform, "-t", 2, "-o", "all"
        if not (run := self.bench.peer("isoquant", *words, label="IsoQuant")).done:
            return None
        run.output.write_bytes(next(run.folder.glob("all/*/*.transcript_models.gtf")).read_bytes())
        return run


def _found(run: Run) -> set[Chain]:
    return real.chains_in(run.output / "transcripts.gtf" if run.output.is_dir() else run.output)


def _score(found: set[Chain], true: set[Chain]) -> Score:
    return Score(len(found & true), len(found), None, None)


def _beside_peers(bench: Bench, name: str) -> Outcome:
    reads, rare = Reads(bench, name), None
    runs = [reads.assemble(), reads.stringtie()]
    if reads.kind.has_genome:
        runs.append(replace(reads.assemble("--genome", reads.genome), tool=real.WITH_GENOME))
        rare = real.non_coding(reads.folder) if reads.kind.species != "spike-ins" else None
    runs += filter(None, [reads.other_peer()])
    found = list(map(_found, runs))
    scores = [_score(each, reads.true) for each in found]
    more = ["" if rare is None else f"; {len(each & rare)} non-coding" for each in found]
    runs = [
        run.saying(f"{score}{text}") for run, score, text in zip(runs, scores, more, strict=True)
    ]
    best = scores[2 * reads.kind.has_genome]
    targets = {"0.97 times StringTie's chains": best.matching >= 0.97 * scores[1].matching}
    if name == "sirv":
        targets = {"40 chains": best.matching >= 40, "80% precision": best.precision >= 0.8}
    return Outcome(runs[0], runs[1:], targets)


def _with_a_fifth_hidden(bench: Bench, name: str) -> Outcome:
    """Only the chains that the guide lacks are scored."""
    reads = Reads(bench, name)
    guide = bench.prepared(
        f"{reads.folder.name}-guide.gtf", partial(real.write_guide, reads.annotation)
    )
    runs = [reads.assemble("--guide", guide), reads.stringtie("-G", guide)]
    runs.append(
        replace(reads.assemble("--guide", guide, "--genome", reads.genome), tool=real.WITH_GENOME)
    )
    scores = [_score(_found(run) - real.chains_in(guide), reads.true) for run in runs]
    expected = [
        f"; {1 - fb.open_result(run.output).run['notes']['false_share']:.0%} expected"
        if run.output.is_dir()
        else ""
        for run in runs
    ]
    runs = [
        run.saying(f"{each}{text}") for run, each, text in zip(runs, scores, expected, strict=True)
    ]
    return Outcome(runs[0], runs[1:], {"1.15 times its chains": scores[0].beats(scores[1], 1.15)})


def _calibration(bench: Bench, names: Sequence[str]) -> Outcome:
    """The mean confidence and the share of matches in each fifth of the scale, over all sets."""
    runs, gaps = [], []
    for has_genome in (False, True):
        parts = []
        for reads in (Reads(bench, name) for name in names):
            options = ("--genome", reads.genome) if has_genome and reads.kind.has_genome else ()
            run = reads.assemble("--min-confidence", 0, *options)
            starts, ends = pl.col("exon_starts"), pl.col("exon_ends")
            rows = run.table("paths").filter(starts.list.len() > 1)
            sites = pl.concat_list(starts.list.slice(1), ends.list.reverse().list.slice(1))
            chains = real.chains_of(rows.with_columns(introns=sites.list.sort()))
            parts.append([rows["confidence"], [chain in reads.true for chain in chains]])
        confidence, matches = np.hstack(parts)
        fifths = [np.minimum(confidence // 0.2, 4) == number for number in range(5)]
        means = [(confidence[each].mean(), matches[each].mean(), each.sum()) for each in fifths]
        gaps += [abs(said - true) for said, true, size in means if size >= _LEAST_IN_A_FIFTH]
        answer = "; ".join(f"{said:.2f}: {true:.0%} of {size:,}" for said, true, size in means)
        runs.append(replace(run, tool=real.WITH_GENOME if has_genome else run.tool, answer=answer))
    return Outcome(runs[0], runs[1:], {"within 0.15 in each fifth": bool(max(gaps) <= 0.15)})


@case
def real_mouse(bench: Bench) -> Outcome:
    """Real short reads against the annotation: `mouse_chr17`"""
    found, bam = _beside_peers(bench, "mouse"), Reads(bench, "mouse").bam
    (peer, with_genome), ours = found.peers[:2], found.ours
    targets = {
        "half StringTie's time": ours.within(1 / 2, peer),
        "a fifth more time with the genome": with_genome.within(1.2, ours),
    }
    return Outcome(with_floor(bench, ours, bam), found.peers, {**found.targets, **targets})


@case
def real_arabidopsis(bench: Bench) -> Outcome:
    """The short reads of `ath_reat`, merged"""
    return _beside_peers(bench, "arabidopsis")


@case
def real_dropseq(bench: Bench) -> Outcome:
    """`mouse_dropseq`"""
    return _beside_peers(bench, "dropseq")


@case
def airway_08(bench: Bench) -> Outcome:
    """`airway_chr1`, SRR1039508"""
    return _beside_peers(bench, "airway-08")


@case
def airway_09(bench: Bench) -> Outcome:
    """SRR1039509"""
    return _beside_peers(bench, "airway-09")


@case
def airway_13(bench: Bench) -> Outcome:
    """SRR1039513"""
    return _beside_peers(bench, "airway-13")


@case
def real_nanopore(bench: Bench) -> Outcome:
    """Real long reads: the nanopore reads of `ath_reat`, merged"""
    return _beside_peers(bench, "arabidopsis-nanopore")


@case
def real_arabidopsis_pacbio(bench: Bench) -> Outcome:
    """Its PacBio reads"""
    return _beside_peers(bench, "arabidopsis-pacbio")


@case
def real_kinnex(bench: Bench) -> Outcome:
    """PacBio reads of single cells: `pbmc_kinnex`"""
    return _beside_peers(bench, "pbmc")


@case
def real_pacbio(bench: Bench) -> Outcome:
    """Both samples of `isotools_pacbio`, merged"""
    return _beside_peers(bench, "isotools")


@case
def real_direct_rna(bench: Bench) -> Outcome:
    """Direct RNA reads: `sgnex_ont`"""
    return _beside_peers(bench, "direct-rna")


@case
def real_sirv(bench: Bench) -> Outcome:
    """Nanopore reads of 60 spiked-in chains: `sirv_ont`"""
    return _beside_peers(bench, "sirv")


@case
def hidden_mouse(bench: Bench) -> Outcome:
    """`--guide` without a fifth of its chains: `mouse_chr17`"""
    return _with_a_fifth_hidden(bench, "mouse")


@case
def hidden_arabidopsis(bench: Bench) -> Outcome:
    """The same for the short reads of `ath_reat`"""
    return _with_a_fifth_hidden(bench, "arabidopsis")


@case
def hidden_airway(bench: Bench) -> Outcome:
    """For the three samples of `airway_chr1`, merged"""
    return _with_a_fifth_hidden(bench, "airway")


@case
def hidden_nanopore(bench: Bench) -> Outcome:
    """For the nanopore reads of `ath_reat`"""
    return _with_a_fifth_hidden(bench, "arabidopsis-nanopore")


@case
def confidence_short(bench: Bench) -> Outcome:
    """Confidence against the share of matches, on the real short reads"""
    return _calibration(
        bench, ["mouse", "arabidopsis", "dropseq", "airway-08", "airway-09", "airway-13"]
    )


@case
def confidence_long(bench: Bench) -> Outcome:
    """The same on the real long reads, but for spike-ins"""
    return _calibration(
        bench, [name for name, own in SETS.items() if own.is_long and own.species != "spike-ins"]
    )
