"""Files of reads as samples of one dataset."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from flowbatch.errors import UsageError
from flowbatch.formats.annotations import read_annotation
from flowbatch.formats.importing import keyed, sample_names
from flowbatch.formats.options import ImportOptions
from flowbatch.formats.report import Report
from flowbatch.formats.text import open_text
from flowbatch.reads.bam import Bam
from flowbatch.reads.genome import Fasta
from flowbatch.reads.htslib import as_bam
from flowbatch.reads.inputs import Form, Input
from flowbatch.reads.options import ReadOptions
from flowbatch.reads.sample import Sample, Setting
from flowbatch.tables.batch import Tables
from flowbatch.tables.threads import count_workers


class ReadImport:
    """An import of reads, as `formats.importing.import_into` runs it."""

    filters_genes = False

    def __init__(
        self,
        inputs: Sequence[Input],
        read_options: ReadOptions,
        options: ImportOptions,
        report: Report,
        scratch: Path,
    ) -> None:
        _check(inputs, options)
        self.inputs, self.report = inputs, report
        self.samples = sample_names(inputs)
        self.notes: dict[str, Any] = {"samples": {}}
        fasta = read_options.genome and Fasta(read_options.genome, scratch)
        guide = read_options.guide and open_text(
            read_options.guide, report, scratch, options.encoding
        )
        annotation = guide and read_annotation(guide, options.skip_invalid)
        self.setting = Setting(read_options, report, scratch, fasta, annotation)
        if len(self.samples) > 1:
            report.count("samples", len(self.samples))

    def tables(self) -> Iterator[Tables]:
        """All rows, piece by piece, with `sample` if there are several."""
        for name, source in zip(self.samples, self.inputs, strict=True):
            for piece in self._sample(name, source):
                self.report.count("genes", piece["nodes"]["gene"].n_unique())
                if len(self.samples) > 1:
                    piece = {table: keyed(rows, name) for table, rows in piece.items()}
                yield piece

    def _sample(self, name: str, source: Input) -> Iterator[Tables]:
        setting = self.setting
        with ExitStack() as stack:
            stream: Any = stack.enter_context(source.open())
            if source.form is not Form.BAM:
                fasta = setting.fasta and setting.fasta.plain
                stream = stack.enter_context(as_bam(source.path, stream, fasta, setting.scratch))
            bam = Bam(source.path, stream, self.report, count_workers(setting.options.workers))
            sample = Sample(setting, bam.axis)
            yield from sample.tables(bam)
        self.notes["samples"][name] = sample.notes()
        sample.tell()


def _check(inputs: Sequence[Input], options: ImportOptions) -> None:
    for source in inputs:
        if source.form not in (Form.BAM, Form.SAM, Form.CRAM):
            raise UsageError(f"{source.path} is {source.form.value}. Import it apart.")
