"""The `assemble` task, from top to bottom. docs/assembly-method.md says what each step computes."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from threading import Event
from typing import Any, ClassVar

import numpy as np
import polars as pl

from flowbatch.abundance.counting import count_fragments
from flowbatch.assembly import fates, output, pooling
from flowbatch.assembly.candidates import Candidates, propose
from flowbatch.assembly.confidence.rating import rate, screen
from flowbatch.assembly.ends import with_read_ends
from flowbatch.assembly.evidence import totals
from flowbatch.assembly.reading import Libraries, read_evidence
from flowbatch.assembly.sample_fates import sample_fates
from flowbatch.assembly.selection import select
from flowbatch.errors import InputError, UsageError
from flowbatch.options import check_number
from flowbatch.tables.batch import Batch, Parts, Task, Work
from flowbatch.tables.table import Table

_NO_OPTIONS = ("libraries", "known", "is_whole")

_PREFIX = re.compile(r"[\w.:-]{1,64}", re.ASCII)


@dataclass(frozen=True)
class Assemble(Task):
    """See `flowbatch.assemble`."""

    name: ClassVar[str] = "assemble"
    side_tables: ClassVar[tuple[str, ...]] = ("nodes", "fragments", "guide", "sequences")
    own_files: ClassVar[tuple[str, ...]] = (output.GTF,)
    own_tables: ClassVar[tuple[str, ...]] = ("fates",)
    least_rows: ClassVar[int] = 1 << 15  # Each batch holds the GIL for as long as 8,000 rows take.

    min_confidence: float | None = None
    pool: bool = False
    libraries: Libraries = field(default_factory=dict)
    """What `import` noted of each sample's reads."""
    id_prefix: str | None = None
    known: Table | None = None
    """The whole guide, if the dataset has it."""
    is_whole: bool = True
    """Whether it runs on all loci that the reads gave."""

    def __post_init__(self) -> None:
        check_number("min_confidence", self.min_confidence, 0)
        if (self.min_confidence or 0) > 1:
            raise UsageError(f"--min-confidence is a chance up to 1, not {self.min_confidence!r}.")
        prefix = self.id_prefix
        if prefix is not None and not (isinstance(prefix, str) and _PREFIX.fullmatch(prefix)):
            raise UsageError(
                f"--id-prefix takes 1 to 64 letters, digits and signs of _-.: and not {prefix!r}."
            )

    @property
    def pools_samples(self) -> bool:
        return self.pool

    @property
    def options(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in _NO_OPTIONS}

    def accept(self, schemas: Mapping[str, pl.Schema]) -> None:
        if not ({"flow", "kind"} <= {*schemas["edges"]} and "flow" in schemas.get("nodes", ())):
            raise InputError(
                "assemble needs alignments, or a dataset that import made of them. "
                "For other graphs, use decompose."
            )

    def run(self, batch: Batch, stop: Event) -> Work:
        pool = self.read(batch)
        evidence = pool.summed
        proposed, is_full = propose(evidence)
        rated = rate(evidence, screen(evidence, proposed))
        chosen = select(evidence, rated, self.min_confidence)
        if self.pool or len(self.libraries) == 1:  # Samples apart are matched by introns alone.
            chosen = with_read_ends(evidence, chosen)
        verdicts = fates.judge(evidence, chosen, proposed, is_full)
        verdicts = fates.Verdicts(*(values[pool.fragment] for values in verdicts))
        found = self._counted(pool, chosen, verdicts)
        bugs: list[str] = []
        tables = output.transcript_tables(pool.own, found, is_full[pool.lead], self.libraries, bugs)
        is_sound = (tables["genes"]["status"] == "feasible").to_numpy()
        tables["gene_fates"] = fates.fate_table(pool.own, verdicts, is_sound)
        tables = {name: output.with_sample(rows, self.libraries) for name, rows in tables.items()}
        return Work(lambda: tables, bugs=bugs, events={"full_loci": int(is_full.sum())})

    def finish(self, parts: Parts) -> dict[str, Any]:
        notes = output.finish(parts, self.libraries, self.pool, self.id_prefix, self.known)
        loci = parts.read("gene_fates", "sample", "fate", "fragments")
        parts.added["fates"], is_old = sample_fates(loci, notes["samples"], self.is_whole)
        return notes | {"unknown_fates": is_old}

    def read(self, batch: Batch) -> pooling.Pool:
        """Each gene's own evidence, and that which it is assembled from."""
        evidence = read_evidence(batch, self.libraries, self.pool)
        return pooling.pooled(evidence) if self.pool else pooling.apart(evidence)

    def _counted(
        self, pool: pooling.Pool, chosen: Candidates, verdicts: fates.Verdicts
    ) -> Candidates:
        """Each gene's copy of its lead's transcripts, which share all that `verdicts` counts."""
        own, (found, original) = pool.own, pooling.copies(pool, chosen)
        tuned, facts, gene, size = own.parameters, found.facts, found.gene, len(pool.lead)
        is_pooled = self.pool and len(self.libraries) != 1
        lean = 0.0 if is_pooled else tuned.counting_prior[gene]
        start = (
            facts["expected"]
            * np.maximum(facts["confidence"], 0.01) ** tuned.confidence_power[gene]
        )
        reads = fates.counted_reads(own, verdicts)
        counts = count_fragments(own.graphs, reads, found.paths, start, lean)
        count, has_row = counts.count, counts.count >= tuned.least_count[gene]
        for group in (gene, original):  # Neither a gene nor a transcript loses its last row.
            most = np.zeros(group.max(initial=0) + 1)
            np.maximum.at(most, group, count)
            has_row |= (count == most[group]) & (count > 0)
        is_counted = verdicts.fate == fates.COUNTED
        due = totals(own.fragment_gene, own.reads.fragments.number * is_counted, size)
        count = count * (due / totals(gene, count * has_row, size).clip(1e-300))[gene]
        return found.with_facts(count=count, effective_length=counts.effective_length).where(
            has_row
        )
