"""The samples of a pool as one stream of alignments, as if their files had been merged.

Each is read once and packed into pages on disk. Taking those in the order of their first positions
merges any number of samples, with at most a page of each left over.
"""

import os
from collections.abc import Iterable, Iterator
from pathlib import Path
from tempfile import mkstemp

import numpy as np
import polars as pl

from flowbatch.errors import FlowbatchError, InputError
from flowbatch.formats.report import Report, quoted
from flowbatch.kernels.jit import Ints, Matrix
from flowbatch.kernels.reads.layout import CHROM_SHIFT, LEFT, Alignments
from flowbatch.kernels.reads.pages import (
    PAGE_LEFT,
    PAGE_SAMPLE,
    PAGE_START,
    PAGE_WORDS,
    Words,
    pack,
    reorder,
    unpack,
)
from flowbatch.reads.axis import BASE_MASK, Axis
from flowbatch.reads.bundles import in_chunks, joined, split
from flowbatch.tables.sorting import Sorter

PAGE = 512
"""The most alignments in a page. With many samples it has fewer, so that they all fit one step."""
STEP = 1 << 16
"""So many alignments are merged at a time."""
_LEAST_PAGE = 32
_PAGE = ["left", "sample", "start", "n_words", "n_rows"]


class Merge:
    """Samples that have been put aside in a file, and the chromosomes of them all."""

    def __init__(self, scratch: Path, report: Report, n_samples: int) -> None:
        handle, self._file = mkstemp(dir=scratch)
        os.close(handle)
        self._pages = Sorter(scratch, _PAGE[PAGE_LEFT], compress=False)
        self._page_rows = min(PAGE, max(STEP // n_samples, _LEAST_PAGE))
        self._report, self._n_samples = report, 0
        self._lengths: dict[str, int] = {}
        self.axis: Axis

    def add(self, axis: Axis, chunks: Iterable[Alignments]) -> None:
        """Take the next sample."""

        def packed(chunk: Alignments) -> pl.DataFrame:
            words, pages = pack(chunk, self._page_rows)
            left = pages[:, PAGE_LEFT]
            pages[:, PAGE_LEFT] = numbers[left >> CHROM_SHIFT] << CHROM_SHIFT | left & BASE_MASK
            pages[:, PAGE_SAMPLE] = self._n_samples
            pages[:, PAGE_START] += file.tell() // words.itemsize
            file.write(words.data)
            return pl.from_numpy(pages, _PAGE, orient="row")

        numbers = self._numbers(axis)
        with open(self._file, "ab") as file:
            self._pages.add(map(packed, chunks))
        self._n_samples += 1

    def _numbers(self, own: Axis) -> Ints:
        """The number of each of a sample's chromosomes. Those that are new come last."""
        if not self._n_samples or not self.axis.names:
            self.axis = own
        known, lengths = self.axis, self._lengths
        # A file without a header names only the chromosomes that it has reads on.
        must_share = bool(own.lengths and lengths) and own.aliases.keys().isdisjoint(known.names)
        numbers = known.match(own.path, own.names, self._report, must_share=must_share)
        spare = set(known.names) - {known.names[number] for number in numbers.values()}
        for alias, name in own.aliases.items():
            if alias in spare and name not in numbers:
                numbers[name] = known.names.index(alias)
        new = [name for name in own.names if name not in numbers]
        numbers |= {name: number for number, name in enumerate(new, len(known.names))}
        names = [*known.names, *new]
        for name, length in zip(own.names, own.lengths or (), strict=False):
            if (other := lengths.setdefault(names[numbers[name]], length)) != length:
                raise InputError(
                    f"{own.path} cannot be pooled: its {quoted(name)} has {length:,} bases, and "
                    f"that of another sample {other:,}. Align all samples to one assembly."
                )
        self.axis = Axis(
            known.path,
            names,
            [lengths[name] for name in names] if len(lengths) == len(names) else None,
            {
                **{alias: names[numbers[name]] for alias, name in own.aliases.items()},
                **known.aliases,
            },
        )
        return np.array([numbers[name] for name in own.names], np.int64)

    def __iter__(self) -> Iterator[Alignments]:
        """The alignments of all samples by position. Their blocks say whose they are."""
        n_pages, held = max(STEP // self._page_rows, self._n_samples), list[Alignments]()
        for frame in (part for whole in self._pages for part in whole.iter_slices(n_pages)):
            pages = frame.to_numpy(order="c", writable=True)
            found = joined([*held, unpack(self._words(pages), pages)])
            found = reorder(found, np.argsort(found.rows[:, LEFT], kind="stable"))
            n_ready = np.searchsorted(found.rows[:, LEFT], pages[-1, PAGE_LEFT], "right")
            ready, *held = split(found, int(n_ready))
            yield from in_chunks(ready, 16 * PAGE)  # A batch can end only once in a chunk.
        self._pages.discard()
        os.unlink(self._file)
        if held and len(held[0].rows):
            yield from in_chunks(held[0], 16 * PAGE)

    def _words(self, pages: Matrix) -> Words:
        """Those of some pages, end to end."""
        words, at = np.empty(pages[:, PAGE_WORDS].sum(), np.uint32), 0
        with open(self._file, "rb", buffering=0) as file:
            for start, size in pages[:, [PAGE_START, PAGE_WORDS]].tolist():
                file.seek(start * words.itemsize)
                if file.readinto(words[at : at + size].data) != size * words.itemsize:
                    raise FlowbatchError(f"the temporary file {self._file} was cut short.")
                at += size
        return words
