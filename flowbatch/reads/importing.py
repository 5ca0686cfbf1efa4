"""Files of reads as the samples of one dataset."""

from collections.abc import Iterator, Sequence
from typing import Any

from flowbatch.errors import UsageError
from flowbatch.formats.importing import keyed, sample_names
from flowbatch.formats.options import ImportOptions
from flowbatch.formats.report import quoted
from flowbatch.kernels.reads import runs
from flowbatch.kernels.reads.layout import UNIT
from flowbatch.reads.graphs.building import Builder
from flowbatch.reads.graphs.inferred import MATE_REACH
from flowbatch.reads.graphs.noise import noise_notes
from flowbatch.reads.graphs.placing import unplaced_fates
from flowbatch.reads.options import ReadOptions
from flowbatch.reads.regions import Reading, Stream
from flowbatch.reads.sample import Sample, SampleFile
from flowbatch.reads.sources.inputs import ALIGNMENTS, Form, Input
from flowbatch.tables.batch import Tables


class ReadImport(Reading):
    """The splice graphs of each region."""

    name = "import"
    notes_names = True

    @property
    def mate_reach(self) -> int:
        return MATE_REACH if self.setting.fasta and self.setting.options.junctions == "auto" else 0

    def pieces(self, stream: Stream) -> Iterator[Tables]:
        """All rows, with `sample` if there are several."""
        for piece in Builder(stream).tables():
            stream.report.count("genes", piece["nodes"]["gene"].n_unique())
            if len(self.files) > 1 and not self.is_pool:
                piece = {name: keyed(rows, stream.samples[0].name) for name, rows in piece.items()}
            yield piece

    def describe(self, samples: dict[str, Sample], notes: Sequence[Any]) -> dict[str, Any]:
        """Report on each sample, by its regions' notes. Gives what `run.json` is to keep."""
        parts: dict[str, list[Any]] = {name: [] for name in samples}
        for name, part in (item for each in notes for item in each.items()):
            parts[name].append(part)
        described = {}
        for name, sample in samples.items():
            rows, places = zip(*parts[name], strict=True)
            totals = list(map(sum, zip(*rows, strict=True)))
            described[name] = _described(sample, totals, next(filter(None, places), ""))
        return {"pooled": self.setting.options.pool, "samples": described}


def _described(sample: Sample, totals: list[int], first_unplaced: str) -> dict[str, Any]:
    """Report what the reads were taken for, and the graphs' `totals`. Gives the sample's notes."""
    library, path, report = sample.library, sample.axis.path, sample.report
    read_length = sample.n_bases / max(sample.n_reads, 1)
    fragment_length = totals[runs.MEASURED_BASES] / max(totals[runs.N_MEASURED], 1) or read_length
    if sample.n_reads:
        kind = "long" if library.is_long else "short " + ("single", "paired")[library.is_paired]
        stranded = f"{library.strandedness}-stranded" if library.forward else "unstranded"
        report.notice(
            f"{path}: {sample.n_fragments:,} fragments in {kind} reads of {read_length:,.0f} "
            f"bases; taken as {stranded}, {library.reason}."
        )
    elif sample.has_reads:
        region = " in --region" if sample.options.region else ""
        report.notice(f"{path} has no mapped reads{region}, so it gives no genes.")
    if library.has_primaries:
        report.notice(f"{path}: reads have several primary alignments, so each counts as 1/NH.")
    if n_unstranded := totals[runs.UNSTRANDED]:
        report.notice(
            f"{path}: {n_unstranded:,} spliced fragments have no known strand, and their "
            "genes have the strand '.'. --genome, --guide or --library would give them one."
        )
    report.skip("fragments that lie in no graph", -(-totals[runs.UNPLACED] // UNIT), first_unplaced)
    notes = {
        "reads": "long" if library.is_long else "short",
        "paired": library.is_paired,
        "library": library.strandedness,
        "sense": library.sense,
        "alignments": sample.n_reads,
        "read_length": round(read_length, 1),
        "fragment_length": round(fragment_length, 1),
        "fragments": float(sample.n_fragments),
        **noise_notes(*totals[runs.N_DEEP_SITES :]),
    }
    fates = {"in_graphs": totals[runs.PLACED] / UNIT, **unplaced_fates(totals), **sample.fates}
    return notes | {"fates": fates} if sample.has_reads else notes


def sample_files(
    inputs: Sequence[Input], read_options: ReadOptions, options: ImportOptions
) -> list[SampleFile]:
    """Each sample's reads, or its junctions and its bedGraph."""
    others = {
        "--abundance": options.abundance,
        "--measure": options.measure,
        "--id-column": options.id_column,
        "--truth": options.truth,
        "--constraints": options.constraints,
        "--parallel-edges": options.parallel_edges,
        "--min-transcripts": options.min_transcripts,
    }
    for flag in (flag for flag, given in others.items() if given):
        raise UsageError(f"{flag} is not for reads. To use an annotation, give it as --guide.")
    depths = [source for source in inputs if source.form is Form.BEDGRAPH]
    has_bed_reads = read_options.reads != "auto" and not depths
    readable = (*ALIGNMENTS, Form.BED12) if has_bed_reads else ALIGNMENTS
    junctions = [s for s in inputs if s.form is Form.STAR or (depths and s.form is Form.BED12)]
    for source in inputs:
        if source.form not in readable and source not in (*junctions, *depths):
            raise UsageError(
                f"{source.path} holds no alignments, junctions or depth: its first row is "
                f"{quoted(source.first_row)}. An annotation goes to --guide, and reads in BED12 "
                "need --reads long."
            )
    if len(depths) != len(junctions):
        raise UsageError(
            "give one bedGraph for each file of junctions, in the same order. "
            f"There are {len(depths)} for {len(junctions)}."
        )
    if read_options.pool and depths:
        raise UsageError(
            f"--pool needs each sample's alignments, and {depths[0].path} holds only their depth."
        )
    partners = dict(zip(junctions, depths, strict=True))
    sources = [source for source in inputs if source not in depths]
    return list(map(SampleFile, sample_names(sources), sources, map(partners.get, sources)))
