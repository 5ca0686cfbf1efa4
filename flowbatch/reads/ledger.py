"""How many fragments a sample has, and why some were not handed on to be counted.

The records of one fragment may lie in any regions. So every region notes the names that it meets,
and these are sorted at the end.
"""

from collections.abc import Iterable, Iterator
from pathlib import Path
from threading import Lock

import numpy as np
import polars as pl

from flowbatch.kernels.jit import Ints
from flowbatch.kernels.reads import names
from flowbatch.kernels.reads.layout import NAME, UNIT, Alignments
from flowbatch.reads.labels import Labeller, Labels
from flowbatch.tables.files import reading
from flowbatch.tables.folder import temporary_folder
from flowbatch.tables.sorting import Sorter, sorted_rows
from flowbatch.tables.threads import ordered_map
from flowbatch.tables.writer import TableWriter

TABLE = "names"
PART_ENTRIES = 1 << 19
_RUN_BYTES = 16 << 20

FATES = {
    names.SHARED: "aligned_elsewhere",
    names.DUPLICATE: "duplicate",
    names.FAILED: "failed_qc",
    names.UNUSABLE: "unusable_alignment",
    names.UNPAIRED: "ambiguous_pair",
    names.HALVED: "mate_missing",
    names.SECONDARY: "secondary_only",
    names.SUPPLEMENTARY: "supplementary_only",
}


class Ledger:
    """One region's entries, which any threads may add. In a pool each has its sample's number."""

    def __init__(self, writer: TableWriter, is_pool: bool, labels: Labels | None = None) -> None:
        self._writer, self.is_pool, self._lock = writer, is_pool, Lock()
        self._held: list[tuple[Ints, Ints | int]] = []
        self._size = 0
        self.labeller = Labeller(labels, writer) if labels else None

    def add(self, entries: Ints, sample: Ints | int = 0) -> None:
        """Note entries."""
        with self._lock:
            self._held.append((entries, sample))
            self._size += len(entries)
        if self._size >= PART_ENTRIES:
            self.flush()

    def taken(self, chunk: Alignments) -> Alignments:
        """Note that a task has got these alignments, and give them on."""
        self.add(chunk.rows[:, NAME] >> names.NAME_SHIFT << names.NAME_SHIFT)
        return chunk

    def flush(self) -> None:
        """Write what is held."""
        with self._lock:
            held, self._held, self._size = self._held, [], 0
        if not held:
            return
        with self._writer.open_part(TABLE) as part:
            part.writelines(entries.data for entries, _ in held)
            if self.is_pool:
                samples = [np.broadcast_to(sample, len(entries)) for entries, sample in held]
                part.write(np.concatenate(samples, dtype=np.int32).data)


def name_sums(parts: Iterable[Path], n_samples: int, scratch: Path, workers: int) -> list[Ints]:
    """For each sample that the parts hold, the sums that `names` numbers."""

    def added_up(frames: Iterable[pl.DataFrame]) -> Ints:
        sums, name = np.zeros(names.N_SUMS, np.int64), np.zeros(names.N_OPEN, np.int64)
        for rows in sorted_rows((rows.select("entry") for rows in frames), "entry", scratch):
            names.add_names(rows["entry"].to_numpy(), name, sums)
        names.close_name(name, sums)
        return sums

    if n_samples == 1:
        return [added_up(entries_in(parts))]
    with temporary_folder(scratch) as folder:
        pool = Sorter(folder, "sample", _RUN_BYTES, compress=False)
        pool.add(entries_in(parts, is_pool=True), workers)
        apart = (pool.between(sample, sample) for sample in range(n_samples))
        return list(ordered_map(added_up, apart, workers))


def fates_of(sums: Ints) -> dict[str, float]:
    """The fragments of one sample that were not handed on, by the reason."""
    return {fate: int(sums[kind]) / UNIT for kind, fate in FATES.items() if sums[kind]}


def entries_in(parts: Iterable[Path], is_pool: bool = False) -> Iterator[pl.DataFrame]:
    """The rows of these parts of `TABLE`, which are bare numbers, as hashes do not compress."""
    for part in parts:
        with reading(str(part)):
            content = part.read_bytes()
        size = len(content) // (8 + 4 * is_pool)
        rows = pl.DataFrame({"entry": np.frombuffer(content, np.int64, size)})
        samples = np.frombuffer(content, np.int32, offset=8 * size)
        yield rows.with_columns(sample=samples) if is_pool else rows
